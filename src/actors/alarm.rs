//! Turns anything that can wake a task (a socket, a timer, a queue) into one actor message.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Waker;

use ractor::ActorRef;

/// "Look at your queues."
pub struct Wake;

pub struct Alarm {
    actor: ActorRef<Wake>,
    /// A `Wake` is in the mailbox, so no other need be sent.
    ringing: AtomicBool,
}

impl Alarm {
    /// Rings at once, which gives the actor its first turn.
    pub fn new(actor: ActorRef<Wake>) -> Arc<Self> {
        let alarm = Arc::new(Self {
            actor,
            ringing: AtomicBool::new(false),
        });
        std::task::Wake::wake_by_ref(&alarm);
        alarm
    }

    /// Call at the start of each turn, before looking at anything that may ring.
    pub fn rearm(self: &Arc<Self>) -> Waker {
        self.ringing.swap(false, Ordering::AcqRel);
        self.clone().into()
    }
}

impl std::task::Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if !self.ringing.swap(true, Ordering::AcqRel) {
            // An actor that has ended has nothing left to look at.
            let _ = self.actor.cast(Wake);
        }
    }
}
