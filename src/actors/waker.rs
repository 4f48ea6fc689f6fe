//! Turns anything that can wake a task, such as a socket, a timer or a queue, into one actor message.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Wake, Waker};

use ractor::ActorRef;

/// The only message that our actors take. It tells an actor to look at its queues.
pub struct WakeUp;

pub struct ActorWaker {
    actor: ActorRef<WakeUp>,
    /// A `WakeUp` is in the mailbox, so no other needs to be sent.
    is_pending: AtomicBool,
}

impl ActorWaker {
    /// Wakes the actor at once, so that it takes its first step.
    pub fn new(actor: ActorRef<WakeUp>) -> Arc<Self> {
        let waker = Arc::new(Self {
            actor,
            is_pending: AtomicBool::new(false),
        });
        waker.wake_by_ref();
        waker
    }

    /// An actor calls this at the start of each step, before it looks at anything that may wake it.
    pub fn rearm(self: &Arc<Self>) -> Waker {
        self.is_pending.swap(false, Ordering::AcqRel);
        self.clone().into()
    }
}

impl Wake for ActorWaker {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if !self.is_pending.swap(true, Ordering::AcqRel) {
            // An actor that has ended has nothing left to look at.
            let _ = self.actor.cast(WakeUp);
        }
    }
}
