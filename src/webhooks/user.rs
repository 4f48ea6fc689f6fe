//! A user's own webhook: what it may be told, and what a delivery marks as received.

use super::rules::{Definition, Kind, Outcome};
use crate::api::getchat::news::Wants;
use crate::domain::event::{Event, Topics};
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::UserId;
use crate::routing::Viewer;
use crate::wiring::Relay;

pub fn wants(definition: &Definition) -> Wants {
    Wants {
        incoming: definition.events.contains(&Kind::Received),
        assigned: definition.events.contains(&Kind::Routed),
    }
}

/// It is judged by the user's permissions now, and by who had the chat at the event.
pub async fn reason_not_to_tell(
    relay: &Relay,
    user: UserId,
    event: &Event,
) -> Option<(Outcome, String)> {
    let (outcome, why) = match relay.users.scope_of(event.account.clone(), user).await {
        Ok(scope) if scope.hears(event, Topics::INBOX) => return None,
        Ok(_) => (Outcome::Succeeded, "They may not read the chat.".into()),
        Err(Failure {
            code: Code::Unavailable,
            message,
            ..
        }) => (Outcome::Failed, message),
        Err(Failure { message, .. }) => (Outcome::Succeeded, message),
    };
    Some((outcome, format!("The user was not told. {why}")))
}

/// Returns what went wrong. The delivery stands either way.
pub async fn mark_received(
    relay: &Relay,
    user: UserId,
    definition: &Definition,
    event: &Event,
) -> Option<String> {
    let marking = async {
        let scope = relay.users.scope_of(event.account.clone(), user).await?;
        if let Some(chat) = event
            .conversation
            .filter(|_| wants(definition).brings_messages(&scope, event))
        {
            relay
                .chats
                .mark_received(&Viewer::of(&scope), vec![(chat, event.seq)])
                .await?;
        }
        Ok::<_, Failure>(())
    };
    marking
        .await
        .err()
        .map(|failure| format!("It was not marked as received. {}", failure.message))
}
