//! Following the assignments in a rule engine's answer.

use super::report::DeliveryProblem;
use crate::domain::access::Scope;
use crate::domain::conversation::Conversation;
use crate::domain::event::Event;
use crate::domain::failure::Failure;
use crate::webhooks::dependencies::WebhookDependencies;
use crate::webhooks::formats::{AssignedChat, ChatAssignment};

/// Follows each assignment that can be followed, and reports the first one that cannot.
pub async fn take_answer(
    deps: &WebhookDependencies,
    event: &Event,
    answer: &[u8],
) -> Result<(), DeliveryProblem> {
    let Err(failure) = follow_all(deps, event, answer).await else {
        return Ok(());
    };
    tracing::warn!(account = %event.account, why = failure.message, "the rule engine's answer could not be followed");
    let message = format!("The answer could not be followed. {}", failure.message);
    Err(DeliveryProblem::settle(message))
}

async fn follow_all(
    deps: &WebhookDependencies,
    event: &Event,
    answer: &[u8],
) -> Result<(), Failure> {
    let mut outcome = Ok(());
    for assignment in deps.answers.assignments(answer)? {
        let followed = match assignment {
            Ok(assignment) => follow(deps, event, assignment).await,
            Err(unreadable) => Err(unreadable),
        };
        if outcome.is_ok() {
            outcome = followed;
        }
    }
    outcome
}

async fn follow(
    deps: &WebhookDependencies,
    event: &Event,
    assignment: ChatAssignment,
) -> Result<(), Failure> {
    let chat = find_chat(deps, event, &assignment.chat).await?;
    let directive = assignment.directive;
    deps.assignments
        .follow_directive(&event.account, chat.id, directive)
        .await
}

async fn find_chat(
    deps: &WebhookDependencies,
    event: &Event,
    chat: &AssignedChat,
) -> Result<Conversation, Failure> {
    let scope = Scope::whole(event.account.clone());
    match chat {
        AssignedChat::OfMessage(id) => {
            let (_, chat) = deps.access.message_called(&scope, id).await?;
            Ok(chat)
        }
        AssignedChat::WithCustomer(customer) => {
            // A customer may have chats on several numbers. The one that the engine was asked about comes first.
            let asked_about = event.number.as_deref();
            if let Ok(chat) = deps.chats.chat_with(&scope, customer, asked_about).await {
                return Ok(chat);
            }
            deps.chats.chat_with(&scope, customer, None).await
        }
    }
}
