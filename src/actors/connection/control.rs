//! How other tasks reach a connection: they leave answers for it to write, and commands to drain or to close.

use std::collections::VecDeque;
use std::task::Waker;

use futures_util::task::AtomicWaker;
use parking_lot::Mutex;

use crate::actors::close::Close;

pub struct SocketControl {
    state: Mutex<ControlState>,
    connection: AtomicWaker,
}

#[derive(Default)]
struct ControlState {
    answers: VecDeque<String>,
    unread_bytes: usize,
    max_unread_bytes: usize,
    commands: SocketCommands,
}

#[derive(Clone, Copy, Default)]
pub struct SocketCommands {
    /// Replies that have been passed on and not yet answered.
    pub unanswered: usize,
    /// Deliver no more events, and close once the replies are answered.
    pub drain: bool,
    pub close: Option<Close>,
}

impl SocketCommands {
    pub fn is_drained(self) -> bool {
        self.drain && self.unanswered == 0
    }
}

impl SocketControl {
    /// Answers cannot be read again from the log, so a peer that leaves too many unread is closed.
    pub fn new(max_unread_bytes: usize) -> Self {
        Self {
            state: Mutex::new(ControlState {
                max_unread_bytes,
                ..ControlState::default()
            }),
            connection: AtomicWaker::new(),
        }
    }

    /// Returns the commands as they stand. Any change after this call wakes `connection`.
    pub fn commands(&self, connection: &Waker) -> SocketCommands {
        self.connection.register(connection);
        self.state.lock().commands
    }

    fn change(&self, change: impl FnOnce(&mut ControlState)) {
        change(&mut self.state.lock());
        self.connection.wake();
    }

    pub fn drain(&self) {
        self.change(|state| state.commands.drain = true);
    }

    pub fn close(&self, why: Close) {
        self.change(|state| state.close(why));
    }

    pub fn expect_answer(&self) {
        self.state.lock().commands.unanswered += 1;
    }

    /// Settles one `expect_answer`.
    pub fn answer(&self, frame: Option<String>) {
        self.change(|state| {
            state.commands.unanswered -= 1;
            if let Some(frame) = frame {
                state.push(frame);
            }
        });
    }

    pub fn send_frame(&self, frame: String) {
        self.change(|state| state.push(frame));
    }

    pub fn next_answer(&self) -> Option<String> {
        let mut state = self.state.lock();
        let Some(frame) = state.answers.pop_front() else {
            // An idle socket keeps no buffer.
            state.answers = VecDeque::new();
            return None;
        };
        state.unread_bytes -= frame.len();
        Some(frame)
    }
}

impl ControlState {
    fn close(&mut self, why: Close) {
        self.commands.close.get_or_insert(why);
    }

    fn push(&mut self, frame: String) {
        if self.unread_bytes > self.max_unread_bytes {
            return self.close(Close::NotReading);
        }
        self.unread_bytes += frame.len();
        self.answers.push_back(frame);
    }
}
