//! What a connection needs from a wire format. A dialect only translates.

use std::time::Duration;

use tokio::task::JoinHandle;

use crate::domain::access::Scope;
use crate::domain::event::Event;
use crate::domain::failure::Failure;
use crate::domain::ids::Seq;
use crate::domain::reply::{ReplyResult, Request, Target};

/// A frame that a task is still making. If it fails, the socket is closed rather than left with a hole.
pub type PendingFrame = JoinHandle<Result<String, Failure>>;

pub trait Dialect: Send + Sync {
    /// Returns the index of this dialect's frame among a published event's `frames`, which sockets share.
    fn slot(&self) -> usize;
    /// `None` when the dialect has no frame for this event. `attempt` is given in a group.
    fn event(&self, event: &Event, attempt: Option<u32>) -> Option<String>;
    /// A dialect uses this in place of `event` if its frames need the database, or differ between users.
    fn slow_event(&self, _: &Scope, _: &Event) -> Option<PendingFrame> {
        None
    }
    fn notice(&self, notice: Notice<'_>) -> String;
    fn read(&self, frame: &str) -> Incoming;
}

/// Frames that are not events.
pub enum Notice<'a> {
    Connected {
        scope: &'a Scope,
        /// A member of a group is told how long each event may wait for its `ack`.
        ack_timeout: Option<Duration>,
    },
    CaughtUp(Seq),
    /// The events from `from` through `to` are no longer in the log.
    Gap {
        from: Seq,
        to: Seq,
    },
    Error(&'a Failure),
    /// A frame named an event that does not await this socket.
    NotAwaited(Seq, &'a Failure),
}

#[allow(
    clippy::large_enum_variant,
    reason = "the large one is the common one, and is never kept"
)]
pub enum Incoming {
    Request {
        target: Target,
        /// Bad content is refused only after scope and ownership have been checked.
        request: Result<Request, Failure>,
        /// Makes the answering frame, if the dialect answers this result.
        answer: Box<dyn FnOnce(ReplyResult) -> Option<String> + Send + Sync>,
    },
    Ack(Seq),
    /// The peer is still working on an event, and may want its customer to see that.
    Working {
        seq: Seq,
        is_typing: bool,
    },
    /// A frame that the dialect has refused by itself; this is its answer.
    Refused(String),
}
