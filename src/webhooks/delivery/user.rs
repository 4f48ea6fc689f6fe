//! Deliveries to a user's own webhook: what the user may be told, and what a delivery marks as received.

use super::report::DeliveryProblem;
use crate::domain::event::{Event, Topics};
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::UserId;
use crate::routing::Viewer;
use crate::webhooks::definition::Definition;
use crate::webhooks::dependencies::WebhookDependencies;

/// The check uses the user's permissions as they are now, and the chat's assignment as it was at the event.
pub async fn check_may_read(
    deps: &WebhookDependencies,
    user: UserId,
    event: &Event,
) -> Result<(), DeliveryProblem> {
    let not_told = |why: &str| format!("The user was not told. {why}");
    match deps.users.scope_of(event.account.clone(), user).await {
        Ok(scope) if scope.hears(event, Topics::INBOX) => Ok(()),
        Ok(_) => Err(DeliveryProblem::settle(not_told(
            "They may not read the chat.",
        ))),
        Err(failure) if failure.code == Code::Unavailable => {
            Err(DeliveryProblem::retry(not_told(&failure.message)))
        }
        Err(failure) => Err(DeliveryProblem::settle(not_told(&failure.message))),
    }
}

/// Marks the messages that the delivery carried as received by the user. The delivery stands even if this fails.
pub async fn mark_received(
    deps: &WebhookDependencies,
    user: UserId,
    definition: &Definition,
    event: &Event,
) -> Result<(), DeliveryProblem> {
    let Err(failure) = save_mark(deps, user, definition, event).await else {
        return Ok(());
    };
    let message = format!("It was not marked as received. {}", failure.message);
    Err(DeliveryProblem::settle(message))
}

async fn save_mark(
    deps: &WebhookDependencies,
    user: UserId,
    definition: &Definition,
    event: &Event,
) -> Result<(), Failure> {
    let scope = deps.users.scope_of(event.account.clone(), user).await?;
    if let Some(chat) = event.conversation
        && deps.requests.carries_messages(definition, &scope, event)
    {
        let marks = vec![(chat, event.seq)];
        deps.chats.mark_received(&Viewer::of(&scope), marks).await?;
    }
    Ok(())
}
