//! `/v1/messages/{id}/trail`: received, stored, delivered, answered, and what the provider said.

use axum::Json;
use axum::extract::State;
use serde_json::{Value, json};

use super::bots::Names;
use crate::accounts::KeyRecord;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{KeyCaller, PathPart};
use crate::api::native::conversations::Thread;
use crate::diagnostics::Trail;
use crate::domain::conversation::Conversation;
use crate::domain::event::{Event, EventBody, Topic};
use crate::domain::ids::{AccountId, KeyId};
use crate::domain::message::{Direction, Message};
use crate::domain::routing::Audience;
use crate::domain::time::Timestamp;

const MAX_SOCKETS: usize = 100;

fn delivery(kind: &str, name: &str, state: &str) -> Value {
    json!({ "kind": kind, "name": name, "state": state })
}

/// A key's position speaks for the messages that were routed to it since it first connected.
fn has_confirmed(key: &KeyRecord, event: &Event) -> Option<bool> {
    let is_its_own = event.topic() == Some(Topic::Messages)
        && event.audience == key.user.map_or(Audience::Bots, Audience::Agent)
        && key.first_position? < event.seq;
    let is_confirmed = key.position >= Some(event.seq);
    (is_its_own && (is_confirmed || key.revoked_at.is_none())).then_some(is_confirmed)
}

fn to_bots(app: &App, names: &Names, event: &Event) -> Vec<Value> {
    let keys =
        (names.keys.iter()).filter_map(|key| Some((key.id, key.user, has_confirmed(key, event)?)));
    let bots = app.actors.sockets.bots(&event.account);
    let sockets = (bots.iter())
        .filter_map(|bot| Some((bot.key, bot.scope.user_id(), bot.has_confirmed(event)?)));
    let mut all: Vec<(KeyId, _, bool)> = keys.chain(sockets).collect();
    all.sort_unstable_by_key(|(key, _, is_confirmed)| (*key, !is_confirmed));
    all.dedup_by_key(|(key, ..)| *key);
    let view = |(key, user, is_confirmed)| {
        delivery(
            "bot",
            &names.holder(key, user),
            if is_confirmed { "confirmed" } else { "waiting" },
        )
    };
    all.into_iter().take(MAX_SOCKETS).map(view).collect()
}

fn deliveries(app: &App, names: &Names, trail: &Trail, event: &Event) -> Vec<Value> {
    let mut all = to_bots(app, names, event);
    all.extend(
        (trail.groups.iter()).map(|(name, handling)| delivery("group", name, handling.name())),
    );
    for (webhook, attempt) in &trail.attempts {
        let definition = &webhook.definition;
        let name = Some(&definition.name).filter(|name| !name.is_empty());
        let mut view = delivery(
            "webhook",
            name.unwrap_or(&definition.url),
            attempt.status.name(),
        );
        (view["timestamp"], view["error"]) = (json!(attempt.created_at), json!(attempt.error));
        all.push(view);
    }
    let readers = trail
        .readers
        .iter()
        .filter(|_| event.topic() == Some(Topic::Messages));
    all.extend(readers.filter_map(|user| Some(delivery("user", &names.user(*user)?, "received"))));
    all
}

fn status(event: &Event) -> Option<Value> {
    let EventBody::Status { report, .. } = &event.body else {
        return None;
    };
    Some(json!({
        "status": report.status,
        "timestamp": Timestamp::from_millis(report.at_millis),
        "storedAt": event.at,
        "errors": report.errors.as_ref().unwrap_or(&json!([])),
    }))
}

fn view(
    app: &App,
    (account, names): (&AccountId, &Names),
    (message, conversation): &(Message, Conversation),
    trail: &Trail,
) -> Value {
    let event = trail.event.as_ref();
    let routed = event.filter(|event| event.topic() == Some(Topic::Messages));
    let sender = message
        .content
        .notes
        .as_ref()
        .and_then(|notes| notes.sender);
    let thread = Thread::new(app, account, &conversation.number, conversation.id);
    json!({
        "message": thread.view(event.map(|event| event.seq), message),
        "storedAt": event.map(|event| event.at),
        "sentBy": sender.and_then(|user| names.user(user)),
        "routedTo": routed.map(|event| match event.audience {
            Audience::Bots => "bots",
            Audience::Agent(_) => "agent",
            Audience::Webhook(_) => "webhook",
            Audience::Nobody => "nobody",
        }),
        "deliveries": event.map(|event| deliveries(app, names, trail, event)).unwrap_or_default(),
        "statuses": trail.statuses.iter().filter_map(status).collect::<Vec<_>>(),
        "answer": null,
    })
}

pub async fn show(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<Value>> {
    let relay = &app.relay;
    let account = &caller.scope.account;
    let found = app.relay.access.message_called(&caller.scope, &id).await?;
    let conversation = found.1.id;
    let names = Names::load(&app, account).await?;
    let trail = relay
        .diagnostics
        .trail(account.clone(), conversation, found.0.id)
        .await?;
    let mut whole = view(&app, (account, &names), &found, &trail);
    if let (Direction::Inbound { .. }, Some(id)) = (&found.0.direction, trail.answer)
        && let Some(answer) = relay.messages.message_in(account.clone(), id).await?
    {
        let trail = relay
            .diagnostics
            .trail(account.clone(), conversation, id)
            .await?;
        whole["answer"] = view(&app, (account, &names), &answer, &trail);
    }
    Ok(Json(whole))
}
