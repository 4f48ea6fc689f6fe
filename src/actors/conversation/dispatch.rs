//! Bringing a caller's requests to their conversations, in the order in which they were made.

use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use super::active::{ActiveConversations, ReplyRequest};
use crate::domain::access::Scope;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{ConversationId, MessageId};
use crate::domain::message::Accepted;
use crate::domain::reply::{Receipt, Reply, ReplyResult, Request, Target};
use crate::sending::Responder;
use crate::webhooks::ReplySubmitter;
use crate::wiring::Relay;

/// A request to send a message or a read receipt, with who makes it and whom it is for.
pub struct Submission {
    pub scope: Scope,
    pub target: Target,
    /// Bad content is refused only after scope and ownership have been checked.
    pub request: Result<Request, Failure>,
}

/// Keeps one caller's submissions in order. Finding a person's conversation takes a moment, and no later
/// submission may overtake the one that waits for it.
#[derive(Default)]
pub struct Dispatcher {
    /// The task of the latest submission that had to wait. Each such task waits for the one before it.
    latest: Option<JoinHandle<()>>,
}

impl Dispatcher {
    pub fn submit(
        &mut self,
        conversations: &Arc<ActiveConversations>,
        submission: Submission,
        responder: Responder,
    ) {
        let Submission {
            scope,
            target,
            request,
        } = submission;
        self.latest.take_if(|task| task.is_finished());
        let reply = match request {
            Ok(Request::Send(reply)) => Ok(reply),
            Ok(Request::Receipt(receipt)) => {
                return send_receipt(&conversations.relay, scope, target, receipt, responder);
            }
            Err(failure) => Err(failure),
        };
        let mut request = ReplyRequest {
            scope,
            reply,
            responder,
        };
        if self.latest.is_none()
            && let Target::Conversation(id) = &target
        {
            return conversations.reply(id, request);
        }

        if let Err(full) = request.admit(&conversations.relay.outbox) {
            return request.responder.answer(full);
        }
        let conversations = conversations.clone();
        let earlier = self.latest.take();
        self.latest = Some(tokio::spawn(async move {
            let found = find_conversation(&conversations.relay, target, &mut request).await;
            if let Some(earlier) = earlier {
                let _ = earlier.await;
            }
            match found {
                Ok(id) => conversations.reply(&id, request),
                Err(failure) => request.responder.answer(failure),
            }
        }));
    }
}

/// A read receipt is no message, so it does not wait for the conversation's replies.
fn send_receipt(
    relay: &Arc<Relay>,
    scope: Scope,
    target: Target,
    receipt: Receipt,
    mut responder: Responder,
) {
    if let Err(full) = relay.outbox.admit(&scope.account, &mut responder) {
        return responder.answer(full);
    }
    let relay = relay.clone();
    tokio::spawn(async move {
        let marked = relay.receipts.mark_read(&scope, target, receipt).await;
        responder.answer(ReplyResult::new(None, marked.map(Into::into)));
    });
}

/// Returns the id of the target's conversation. A template to a new person starts one.
async fn find_conversation(
    relay: &Relay,
    target: Target,
    request: &mut ReplyRequest,
) -> Result<String, Failure> {
    let (number, who) = match target {
        Target::Conversation(id) => return Ok(id),
        Target::Person { number, who } => (number, who),
    };
    let Some(who) = who else {
        if let Err(failure) = &request.reply {
            return Err(failure.clone());
        }
        return Err(Failure::invalid(
            "`conversationId` is missing, and so is `to`; one must name the customer.",
        ));
    };
    let may_start = match &request.reply {
        Ok(reply) if reply.is_refused_by_a_closed_window() => Err(Failure::new(
            Code::ServiceWindowExpired,
            "This person has not written to this number, so only a template can be sent.",
        )),
        Ok(_) => Ok(()),
        Err(failure) => Err(failure.clone()),
    };
    let found = relay
        .people
        .conversation_to(&request.scope, (number.as_deref(), who), may_start);
    let person = found.await?;
    if let Ok(reply) = &mut request.reply {
        person.address(reply);
    }
    Ok(person.conversation.to_string())
}

fn no_answer() -> Failure {
    Failure::new(Code::InternalError, "No answer.")
}

impl ActiveConversations {
    /// Answers when the submission has its outcome. A caller that gives up earlier does not cancel it.
    pub async fn ask(
        self: &Arc<Self>,
        submission: Submission,
        request_bytes: usize,
    ) -> ReplyResult {
        let result = self.submit_alone(submission, request_bytes, None);
        result.await.unwrap_or_else(|_| no_answer().into())
    }

    /// Answers as soon as the send is on disk, or is refused.
    pub async fn until_recorded(
        self: &Arc<Self>,
        submission: Submission,
        request_bytes: usize,
    ) -> Result<MessageId, Failure> {
        let (on_record, recorded) = oneshot::channel();
        let result = self.submit_alone(submission, request_bytes, Some(on_record));
        if let Ok(send) = recorded.await {
            return Ok(send);
        }
        match result.await {
            Ok(ReplyResult {
                outcome: Err(refusal),
                ..
            }) => Err(refusal),
            _ => Err(no_answer()),
        }
    }

    /// Submits a request that need not keep its order with any other, as an HTTP request need not.
    fn submit_alone(
        self: &Arc<Self>,
        submission: Submission,
        request_bytes: usize,
        on_record: Option<oneshot::Sender<MessageId>>,
    ) -> oneshot::Receiver<ReplyResult> {
        let (sender, result) = oneshot::channel();
        let mut responder = Responder::new(request_bytes, |result| {
            // The caller may have given up waiting.
            let _ = sender.send(result);
        });
        responder.on_record = on_record;
        Dispatcher::default().submit(self, submission, responder);
        result
    }
}

impl ReplySubmitter for ActiveConversations {
    fn submit(
        self: Arc<Self>,
        scope: Scope,
        conversation: ConversationId,
        reply: Reply,
    ) -> BoxFuture<'static, Result<Accepted, Failure>> {
        let target = Target::Conversation(conversation.to_string());
        let submission = Submission {
            scope,
            target,
            request: Ok(Request::Send(reply)),
        };
        async move { self.ask(submission, 0).await.outcome }.boxed()
    }
}
