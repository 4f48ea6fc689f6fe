//! `/v1/messages/{id}/trail`: received, stored, delivered, answered, and what the provider said.

use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::Value;

use super::names::Names;
use crate::accounts::KeyRecord;
use crate::api::App;
use crate::api::common::views::{MessageView, MessageViews, status_errors};
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{KeyCaller, PathPart};
use crate::diagnostics::Trail;
use crate::domain::event::{Event, EventBody, Topic};
use crate::domain::message::{Direction, Message};
use crate::domain::routing::Audience;
use crate::domain::time::Timestamp;

const MAX_BOTS: usize = 100;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct TrailView<'a> {
    message: MessageView<'a>,
    stored_at: Option<Timestamp>,
    sent_by: Option<String>,
    routed_to: Option<&'static str>,
    deliveries: Vec<TrailDelivery<'a>>,
    statuses: Vec<TrailStatus<'a>>,
    answer: Option<Box<Self>>,
}

#[derive(Serialize)]
struct TrailDelivery<'a> {
    kind: &'static str,
    name: String,
    state: &'static str,
    /// Only a delivery to a webhook has this.
    #[serde(flatten)]
    attempt: Option<TrailAttempt<'a>>,
}

#[derive(Serialize)]
struct TrailAttempt<'a> {
    timestamp: Timestamp,
    error: Option<&'a str>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct TrailStatus<'a> {
    status: &'a str,
    timestamp: Timestamp,
    stored_at: Timestamp,
    errors: &'a Value,
}

impl TrailDelivery<'_> {
    fn new(kind: &'static str, name: String, state: &'static str) -> Self {
        Self {
            kind,
            name,
            state,
            attempt: None,
        }
    }
}

/// Returns whether the key has confirmed the event, or `None` if the event is not the key's to confirm.
///
/// A key's position speaks for the messages that were routed to it since it first connected.
fn has_confirmed(key: &KeyRecord, event: &Event) -> Option<bool> {
    let is_its_own = event.topic() == Some(Topic::Messages)
        && event.audience == key.user.map_or(Audience::Bots, Audience::Agent)
        && key.first_position? < event.seq;
    let is_confirmed = key.position >= Some(event.seq);
    if !is_its_own || (key.revoked_at.is_some() && !is_confirmed) {
        return None;
    }
    Some(is_confirmed)
}

fn bot_deliveries(app: &App, names: &Names, event: &Event) -> Vec<TrailDelivery<'static>> {
    let keys = names
        .keys
        .iter()
        .filter_map(|key| Some((key.id, key.user, has_confirmed(key, event)?)));
    let bots = app.actors.sockets.bots(&event.account);
    let sockets = bots
        .iter()
        .filter_map(|bot| Some((bot.key, bot.scope.user_id(), bot.has_confirmed(event)?)));
    // Each key is shown once, and as confirmed if its position or any of its sockets says so.
    let mut all: Vec<_> = keys.chain(sockets).collect();
    all.sort_unstable_by_key(|(key, _, is_confirmed)| (*key, !is_confirmed));
    all.dedup_by_key(|(key, ..)| *key);
    let view = |(key, user, is_confirmed)| {
        let state = if is_confirmed { "confirmed" } else { "waiting" };
        TrailDelivery::new("bot", names.holder(key, user), state)
    };
    all.into_iter().take(MAX_BOTS).map(view).collect()
}

fn deliveries<'a>(
    app: &App,
    names: &Names,
    trail: &'a Trail,
    event: &Event,
) -> Vec<TrailDelivery<'a>> {
    let mut all = bot_deliveries(app, names, event);
    for (name, handling) in &trail.groups {
        all.push(TrailDelivery::new("group", name.clone(), handling.name()));
    }
    for (webhook, attempt) in &trail.attempts {
        let definition = &webhook.definition;
        let name = if definition.name.is_empty() {
            &definition.url
        } else {
            &definition.name
        };
        let mut delivery = TrailDelivery::new("webhook", name.clone(), attempt.status.name());
        delivery.attempt = Some(TrailAttempt {
            timestamp: attempt.created_at,
            error: attempt.error.as_deref(),
        });
        all.push(delivery);
    }
    if event.topic() == Some(Topic::Messages) {
        for name in trail.readers.iter().filter_map(|user| names.user(*user)) {
            all.push(TrailDelivery::new("user", name, "received"));
        }
    }
    all
}

fn status(event: &Event) -> Option<TrailStatus<'_>> {
    let EventBody::Status { report, .. } = &event.body else {
        return None;
    };
    Some(TrailStatus {
        status: &report.status,
        timestamp: Timestamp::from_millis(report.at_millis),
        stored_at: event.at,
        errors: status_errors(report),
    })
}

fn view<'a>(
    app: &App,
    names: &Names,
    views: &'a MessageViews<'a>,
    message: &'a Message,
    trail: &'a Trail,
) -> TrailView<'a> {
    let event = trail.event.as_ref();
    let routed = event.filter(|event| event.topic() == Some(Topic::Messages));
    let sender = message
        .content
        .notes
        .as_ref()
        .and_then(|notes| notes.sender);
    TrailView {
        message: views.of(event.map(|event| event.seq), message),
        stored_at: event.map(|event| event.at),
        sent_by: sender.and_then(|user| names.user(user)),
        routed_to: routed.map(|event| match event.audience {
            Audience::Bots => "bots",
            Audience::Agent(_) => "agent",
            Audience::Webhook(_) => "webhook",
            Audience::Nobody | Audience::Blocked => "nobody",
        }),
        deliveries: event
            .map(|event| deliveries(app, names, trail, event))
            .unwrap_or_default(),
        statuses: trail.statuses.iter().filter_map(status).collect(),
        answer: None,
    }
}

pub async fn show(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
) -> ApiResult<Response> {
    let relay = &app.relay;
    let account = &caller.scope.account;
    let (message, conversation) = relay.access.message_called(&caller.scope, &id).await?;
    let names = Names::load(&app, account).await?;
    let trail = relay
        .diagnostics
        .trail(account.clone(), conversation.id, message.id)
        .await?;
    let mut answer = None;
    if let Direction::Inbound { .. } = message.direction
        && let Some(id) = trail.answer
        && let Some((send, _)) = relay.messages.message_in(account.clone(), id).await?
    {
        let its_trail = relay
            .diagnostics
            .trail(account.clone(), conversation.id, id)
            .await?;
        answer = Some((send, its_trail));
    }

    let views = MessageViews::new(&app, account, &conversation);
    let mut whole = view(&app, &names, &views, &message, &trail);
    if let Some((send, its_trail)) = &answer {
        whole.answer = Some(Box::new(view(&app, &names, &views, send, its_trail)));
    }
    Ok(Json(whole).into_response())
}
