//! What other tasks leave for a connection: answers to write, and orders to obey.

use std::collections::VecDeque;
use std::task::Waker;

use futures_util::task::AtomicWaker;
use parking_lot::Mutex;

use super::close::Close;

pub struct Link {
    state: Mutex<State>,
    connection: AtomicWaker,
}

#[derive(Default)]
struct State {
    answers: VecDeque<String>,
    unread_bytes: usize,
    max_unread_bytes: usize,
    orders: Orders,
}

#[derive(Clone, Copy, Default)]
pub struct Orders {
    /// Replies that have been passed on and not yet answered.
    pub unanswered: usize,
    /// Deliver no more events, and close once the replies are answered.
    pub drain: bool,
    pub close: Option<Close>,
}

impl Orders {
    pub fn is_drained(self) -> bool {
        self.drain && self.unanswered == 0
    }
}

impl Link {
    /// Answers cannot be read again from the log, so a peer that leaves too many unread is closed.
    pub fn new(max_unread_bytes: usize) -> Self {
        Self {
            state: Mutex::new(State {
                max_unread_bytes,
                ..State::default()
            }),
            connection: AtomicWaker::new(),
        }
    }

    /// The orders as they stand. Any change after this call wakes `connection`.
    pub fn orders(&self, connection: &Waker) -> Orders {
        self.connection.register(connection);
        self.state.lock().orders
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.state.lock());
        self.connection.wake();
    }

    pub fn drain(&self) {
        self.change(|state| state.orders.drain = true);
    }

    pub fn close(&self, why: Close) {
        self.change(|state| state.close(why));
    }

    pub fn expect_answer(&self) {
        self.state.lock().orders.unanswered += 1;
    }

    /// Settles one `expect_answer`.
    pub fn answer(&self, frame: Option<String>) {
        self.change(|state| {
            state.orders.unanswered -= 1;
            frame.into_iter().for_each(|frame| state.push(frame));
        });
    }

    pub fn say(&self, frame: String) {
        self.change(|state| state.push(frame));
    }

    pub fn next_answer(&self) -> Option<String> {
        let mut state = self.state.lock();
        let Some(frame) = state.answers.pop_front() else {
            state.answers = VecDeque::new();
            return None;
        };
        state.unread_bytes -= frame.len();
        Some(frame)
    }
}

impl State {
    fn close(&mut self, why: Close) {
        self.orders.close.get_or_insert(why);
    }

    fn push(&mut self, frame: String) {
        if self.unread_bytes > self.max_unread_bytes {
            return self.close(Close::NotReading);
        }
        self.unread_bytes += frame.len();
        self.answers.push_back(frame);
    }
}
