//! Bringing a caller's requests to their conversations, in the order in which they were made.

use std::sync::Arc;

use tokio::sync::oneshot;
use tokio::task::JoinHandle;

use super::conversations::{ActiveConversations, ReplyRequest};
use crate::domain::access::Scope;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::MessageId;
use crate::domain::reply::{ReplyResult, Request, Target};
use crate::sending::Responder;

pub struct Order {
    pub scope: Scope,
    pub target: Target,
    /// Bad content is refused only after scope and ownership have been checked.
    pub request: Result<Request, Failure>,
}

/// One caller's orders. Finding a person's conversation takes a moment, and no later order may
/// overtake it.
#[derive(Default)]
pub struct Dispatcher {
    latest: Option<JoinHandle<()>>,
}

impl Dispatcher {
    pub fn submit(
        &mut self,
        conversations: &Arc<ActiveConversations>,
        order: Order,
        mut responder: Responder,
    ) {
        let Order {
            scope,
            target,
            request,
        } = order;
        self.latest.take_if(|task| task.is_finished());
        let reply = match request {
            Ok(Request::Send(reply)) => Ok(reply),
            Err(failure) => Err(failure),
            Ok(Request::Receipt(receipt)) => {
                let relay = conversations.relay.clone();
                if let Err(full) = relay.outbox.admit(&scope.account, &mut responder) {
                    return responder.answer(full);
                }
                return drop(tokio::spawn(async move {
                    let outcome = relay
                        .receipts
                        .mark_read(&scope, target, receipt)
                        .await
                        .map(Into::into);
                    responder.answer(ReplyResult {
                        send: None,
                        outcome,
                    });
                }));
            }
        };
        let mut request = ReplyRequest {
            scope,
            reply,
            responder,
        };
        if let (Target::Conversation(id), None) = (&target, &self.latest) {
            return conversations.reply(id, request);
        }
        if let Err(full) = conversations
            .relay
            .outbox
            .admit(&request.scope.account, &mut request.responder)
        {
            return request.responder.answer(full);
        }
        let conversations = conversations.clone();
        let earlier = self.latest.take();
        self.latest = Some(tokio::spawn(async move {
            let found = find(&conversations, target, &request).await;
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

async fn find(
    conversations: &ActiveConversations,
    target: Target,
    request: &ReplyRequest,
) -> Result<String, Failure> {
    let (number, who) = match target {
        Target::Conversation(id) => return Ok(id),
        Target::Person { who: None, .. } => {
            let nobody = Failure::invalid(
                "`conversationId` is missing, and so is `to`; one must name the customer.",
            );
            return Err(request.reply.as_ref().err().cloned().unwrap_or(nobody));
        }
        Target::Person {
            number,
            who: Some(who),
        } => (number, who),
    };
    let may_start = match &request.reply {
        Ok(reply) if reply.is_refused_by_a_closed_window() => Err(Failure::new(
            Code::ServiceWindowExpired,
            "This person has not written to this number, so only a template can be sent.",
        )),
        Ok(_) => Ok(()),
        Err(failure) => Err(failure.clone()),
    };
    let found = conversations.relay.people.conversation_to(
        &request.scope,
        (number.as_deref(), who),
        may_start,
    );
    Ok(found.await?.to_string())
}

fn no_answer() -> Failure {
    Failure::new(Code::InternalError, "No answer.")
}

impl ActiveConversations {
    fn place(
        self: &Arc<Self>,
        order: Order,
        request_bytes: usize,
        on_record: Option<oneshot::Sender<MessageId>>,
    ) -> oneshot::Receiver<ReplyResult> {
        let (caller_end, result) = oneshot::channel();
        let mut responder = Responder::new(request_bytes, |result| drop(caller_end.send(result)));
        responder.on_record = on_record;
        Dispatcher::default().submit(self, order, responder);
        result
    }

    /// Answers when the order has its outcome. A caller that gives up earlier does not cancel it.
    pub async fn ask(self: &Arc<Self>, order: Order, request_bytes: usize) -> ReplyResult {
        self.place(order, request_bytes, None)
            .await
            .unwrap_or_else(|_| no_answer().into())
    }

    /// Answers as soon as the send is on disk, or is refused.
    pub async fn until_recorded(
        self: &Arc<Self>,
        order: Order,
        request_bytes: usize,
    ) -> Result<MessageId, Failure> {
        let (on_record, recorded) = oneshot::channel();
        let result = self.place(order, request_bytes, Some(on_record));
        match recorded.await {
            Ok(send) => Ok(send),
            Err(_) => Err(result
                .await
                .ok()
                .and_then(|result| result.outcome.err())
                .unwrap_or_else(no_answer)),
        }
    }
}
