//! What a connection needs from a wire format. A dialect only translates.

use crate::domain::access::Scope;
use crate::domain::event::Event;
use crate::domain::failure::Failure;
use crate::domain::ids::Seq;
use crate::domain::reply::{Reply, ReplyResult};

pub trait Dialect: Send + Sync {
    /// `None` when the dialect has no frame for this event. `attempt` is given in a group.
    fn event(&self, event: &Event, attempt: Option<u32>) -> Option<String>;
    fn notice(&self, notice: Notice<'_>) -> String;
    fn read(&self, frame: &str) -> Incoming;
}

/// Frames that are not events.
pub enum Notice<'a> {
    Connected(&'a Scope),
    CaughtUp(Seq),
    /// The events from `from` through `to` are no longer in the log.
    Gap {
        from: Seq,
        to: Seq,
    },
    Error(&'a Failure),
}

pub enum Incoming {
    Reply {
        conversation: String,
        /// Bad content is refused only after scope and ownership have been checked.
        reply: Result<Reply, Failure>,
        /// Makes the answering frame, if the dialect answers this result.
        answer: Box<dyn FnOnce(ReplyResult) -> Option<String> + Send + Sync>,
    },
    Ack(Seq),
    /// A frame that the dialect has refused by itself; this is its answer.
    Refused(String),
}
