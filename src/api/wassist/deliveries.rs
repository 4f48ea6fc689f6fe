//! `/api/v1/webhook-deliveries/`: the log of attempts, and replay.

use axum::Json;
use axum::extract::State;
use serde_json::{Value, json};

use super::webhooks;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{KeyCaller, PathPart, Query};
use crate::api::http::paging::Paging;
use crate::domain::access::Caller;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::WebhookId;
use crate::webhooks::rules::{Attempt, Kind, Outcome};
use crate::webhooks::{AttemptFilter, AttemptId, Subject};

pub fn view(((webhook, number), attempt): &(AttemptId, Attempt)) -> Value {
    let mut view = json!(attempt);
    (view["id"], view["webhookId"]) = (format!("{webhook}-{number}").into(), json!(webhook));
    view
}

async fn find(app: &App, caller: &Caller, id: &str) -> ApiResult<(AttemptId, Attempt)> {
    let unknown = || {
        Failure::new(
            Code::NotFound,
            "No such delivery in this account's log of attempts.",
        )
    };
    let parsed = id
        .split_once('-')
        .and_then(|(webhook, number)| WebhookId::parse(webhook).zip(number.parse().ok()));
    let (webhook, number) = parsed.ok_or_else(unknown)?;
    let filter = AttemptFilter {
        webhook: Some(webhook),
        number: Some(number),
        outcome: None,
    };
    app.relay
        .webhook_records
        .attempts(&caller.scope.account, filter, (1, 0))
        .await?
        .1
        .pop()
        .ok_or_else(unknown)
}

pub async fn list(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    query: Query,
    paging: Paging,
) -> ApiResult<Json<Value>> {
    let filter = AttemptFilter {
        webhook: query
            .get("webhookId")
            .or(query.get("webhook"))
            .map(|id| WebhookId::parse(id).unwrap_or(WebhookId(0))),
        number: None,
        outcome: query
            .choice("status", Outcome::NAMES.map(|name| (name, name)))?
            .map(Into::into),
    };
    let (count, page) = app
        .relay
        .webhook_records
        .attempts(&caller.scope.account, filter, paging.slice)
        .await?;
    Ok(paging.page(count, page.iter().map(view)))
}

pub async fn show(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<Value>> {
    Ok(Json(view(&find(&app, &caller, &id).await?)))
}

pub async fn replay(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<Value>> {
    let (id @ (webhook, _), earlier) = find(&app, &caller, &id).await?;
    let webhook = webhooks::find(&app, &caller, Some(webhook)).await?.webhook;
    let event = match earlier.seq {
        Some(seq) => {
            app.relay
                .webhook_records
                .event(&caller.scope.account, seq)
                .await?
        }
        None => None,
    };
    let subject = match (Kind::parse(&earlier.event), &event) {
        (Some(kind), Some(event)) => Subject::Event(kind, event),
        _ if earlier.event == Subject::Ping.name() => Subject::Ping,
        _ => {
            return Err(Failure::new(
                Code::NotFound,
                "That delivery's event is not in the log, so it cannot be replayed.",
            ));
        }
    };
    let replayed = app.webhooks.send_once(webhook, subject).await?;
    // What stays listed as abandoned is what still needs a replay.
    if (earlier.status, replayed.1.status) == (Outcome::Abandoned, Outcome::Succeeded) {
        app.relay.webhook_records.forget_attempt(id).await?;
    }
    Ok(Json(view(&replayed)))
}
