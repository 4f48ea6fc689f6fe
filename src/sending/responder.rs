//! The way back to whoever asked for a reply to be sent.

use tokio::sync::{OwnedSemaphorePermit, oneshot};

use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{ConversationId, MessageId, Seq};
use crate::domain::message::SendOutcome;
use crate::domain::reply::ReplyResult;

/// Answers exactly once. If it is dropped unused, as in a crash, it says so rather than nothing.
pub struct Responder {
    deliver: Option<Box<dyn FnOnce(ReplyResult) + Send + Sync>>,
    /// Tells a caller that does not wait for the outcome that the send is recorded.
    pub on_record: Option<oneshot::Sender<MessageId>>,
    pub request_bytes: usize,
    /// What the recorded reply says that it answers, which its result repeats.
    pub(super) in_answer_to: Option<Seq>,
    /// Counts this reply among its account's unanswered ones.
    permit: Option<OwnedSemaphorePermit>,
}

impl Responder {
    pub fn new(
        request_bytes: usize,
        deliver: impl FnOnce(ReplyResult) + Send + Sync + 'static,
    ) -> Self {
        Self {
            deliver: Some(Box::new(deliver)),
            request_bytes,
            in_answer_to: None,
            permit: None,
            on_record: None,
        }
    }

    pub fn note_recorded(&mut self, send: MessageId) {
        if let Some(caller) = self.on_record.take() {
            // The caller may have gone away, which changes nothing for the send.
            let _ = caller.send(send);
        }
    }

    pub fn has_permit(&self) -> bool {
        self.permit.is_some()
    }

    pub fn hold(&mut self, permit: OwnedSemaphorePermit) {
        self.permit = Some(permit);
    }

    pub(super) fn take_permit(&mut self) -> Option<OwnedSemaphorePermit> {
        self.permit.take()
    }

    pub fn answer(mut self, result: impl Into<ReplyResult>) {
        // The permit is freed first, so that a caller who has its answer can send the next reply at once.
        self.permit = None;
        if let Some(deliver) = self.deliver.take() {
            deliver(ReplyResult {
                in_answer_to: self.in_answer_to,
                ..result.into()
            });
        }
    }
}

/// Answers all who wait for a send.
pub(super) fn answer_all(
    responders: Vec<Responder>,
    send: (ConversationId, MessageId),
    outcome: &SendOutcome,
) {
    for responder in responders {
        responder.answer(ReplyResult::new(Some(send), outcome.clone()));
    }
}

impl Drop for Responder {
    fn drop(&mut self) {
        if let Some(deliver) = self.deliver.take() {
            let message = "The relay failed while handling this reply. \
                           Repeat it with the same idempotency key.";
            deliver(Failure::new(Code::InternalError, message).into());
        }
    }
}
