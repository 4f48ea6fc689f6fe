//! One listener's bounded queue of events.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Waker;

use futures_util::task::AtomicWaker;
use parking_lot::Mutex;

use super::Published;
use crate::domain::event::{Event, Topic};

/// About 4,000 short messages. Past this the queue is emptied and marked as lagging.
const MAX_WEIGHT: usize = 2 * 1024 * 1024;

#[derive(Default)]
pub struct ListenerQueue {
    queue: Mutex<QueuedEvents>,
    listener: AtomicWaker,
    skips_sends: AtomicBool,
}

#[derive(Default)]
struct QueuedEvents {
    events: Vec<Arc<Published>>,
    weight: usize,
    lagging: bool,
}

pub enum Delivery {
    Events(Vec<Arc<Published>>),
    /// Events were left out. They are in the store.
    Lagged,
}

impl ListenerQueue {
    /// Spares a conversation's listener the events of outgoing messages and their statuses, or stops doing so.
    pub fn skip_sends(&self, skips: bool) {
        self.skips_sends.store(skips, Ordering::SeqCst);
    }

    pub(super) fn wants(&self, event: &Event) -> bool {
        let is_about_a_send = matches!(event.topic(), Some(Topic::Outgoing | Topic::Statuses));
        !(is_about_a_send && self.skips_sends.load(Ordering::SeqCst))
    }

    pub fn push(&self, events: &[Arc<Published>]) {
        let mut queue = self.queue.lock();
        if queue.lagging {
            return;
        }
        queue.weight += events.iter().map(|event| event.weight).sum::<usize>();
        if queue.weight > MAX_WEIGHT {
            drop(queue);
            return self.mark_lagging();
        }
        queue.events.extend_from_slice(events);
        drop(queue);
        self.wake();
    }

    pub fn mark_lagging(&self) {
        *self.queue.lock() = QueuedEvents {
            lagging: true,
            ..QueuedEvents::default()
        };
        self.wake();
    }

    /// Takes what has come. The queue collects anew from this moment.
    pub fn take(&self) -> Delivery {
        match std::mem::take(&mut *self.queue.lock()) {
            QueuedEvents { lagging: true, .. } => Delivery::Lagged,
            QueuedEvents { events, .. } => Delivery::Events(events),
        }
    }

    pub fn is_empty(&self) -> bool {
        let queue = self.queue.lock();
        queue.events.is_empty() && !queue.lagging
    }

    /// Asks for one wake-up at the next push. Call it before `take`.
    pub fn notify(&self, listener: &Waker) {
        self.listener.register(listener);
    }

    pub fn wake(&self) {
        self.listener.wake();
    }
}
