//! `/api/v1/webhook-deliveries/`: the log of attempts, and the replays and pings that a caller asks for.

use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};

use super::routing::webhook_id_or_unknown;
use super::webhooks;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{KeyCaller, PathPart};
use crate::api::http::input::QueryString;
use crate::api::http::paging::Paging;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{AccountId, WebhookId};
use crate::webhooks::{AttemptFilter, AttemptId, Subject};
use crate::webhooks::{AttemptOutcome, DeliveryAttempt, Kind};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct WassistDeliveryQuery {
    webhook_id: Option<String>,
    /// Another name for `webhookId`.
    webhook: Option<String>,
    status: Option<AttemptOutcome>,
}

/// What Wassist calls a delivery is one attempt.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct WassistDelivery {
    /// The webhook's id, a hyphen, and the attempt's number in that webhook's log.
    id: String,
    webhook_id: WebhookId,
    #[serde(flatten)]
    attempt: DeliveryAttempt,
}

impl WassistDelivery {
    fn new(id: AttemptId, attempt: DeliveryAttempt) -> Self {
        let (webhook_id, number) = id;
        Self {
            id: format!("{webhook_id}-{number}"),
            webhook_id,
            attempt,
        }
    }
}

pub async fn list(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    query: QueryString,
    paging: Paging,
) -> ApiResult<Response> {
    let query: WassistDeliveryQuery = query.parse()?;
    let webhook = query.webhook_id.or(query.webhook);
    let filter = AttemptFilter {
        webhook: webhook.as_deref().map(webhook_id_or_unknown),
        number: None,
        outcome: query.status.map(|outcome| outcome.name().into()),
    };
    let records = &app.relay.webhook_records;
    let (count, attempts) = records
        .attempts(&caller.scope.account, filter, paging.slice)
        .await?;
    let results = attempts
        .into_iter()
        .map(|(id, attempt)| WassistDelivery::new(id, attempt));
    Ok(Json(paging.linked_page(count, results)).into_response())
}

pub async fn show(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<WassistDelivery>> {
    let (id, attempt) = find(&app, &caller.scope.account, &id).await?;
    Ok(Json(WassistDelivery::new(id, attempt)))
}

/// Sends an earlier attempt's event once more, and answers with the new attempt.
pub async fn replay(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<WassistDelivery>> {
    let account = &caller.scope.account;
    let records = &app.relay.webhook_records;
    let (earlier_id, earlier) = find(&app, account, &id).await?;
    let (webhook_id, _) = earlier_id;
    let webhook = webhooks::find(&app, account, webhook_id).await?.webhook;
    let event = match earlier.seq {
        Some(seq) => records.event(account, seq).await?,
        None => None,
    };
    let subject = match (Kind::parse(&earlier.event), &event) {
        (Some(kind), Some(event)) => Subject::Event(kind, event),
        _ if earlier.event == Subject::Ping.name() => Subject::Ping,
        _ => {
            let message = "That delivery's event is not in the log, so it cannot be replayed.";
            return Err(Failure::new(Code::NotFound, message));
        }
    };
    let (id, attempt) = app.webhooks.send_once(webhook, subject).await?;
    // Only the attempts that still need a replay stay listed as abandoned.
    if earlier.status == AttemptOutcome::Abandoned && attempt.status == AttemptOutcome::Succeeded {
        records.forget_attempt(earlier_id).await?;
    }
    Ok(Json(WassistDelivery::new(id, attempt)))
}

/// Sends a ping to the webhook that the path names, and answers with the attempt.
pub async fn ping(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(webhook_id): PathPart,
) -> ApiResult<Json<WassistDelivery>> {
    let webhook_id = webhooks::parse_id(&webhook_id)?;
    let state = webhooks::find(&app, &caller.scope.account, webhook_id).await?;
    let (id, attempt) = app.webhooks.send_once(state.webhook, Subject::Ping).await?;
    Ok(Json(WassistDelivery::new(id, attempt)))
}

async fn find(app: &App, account: &AccountId, id: &str) -> ApiResult<(AttemptId, DeliveryAttempt)> {
    let (webhook, number) = parse_id(id).ok_or_else(no_such_delivery)?;
    let filter = AttemptFilter {
        webhook: Some(webhook),
        number: Some(number),
        outcome: None,
    };
    let records = &app.relay.webhook_records;
    let (_, mut found) = records.attempts(account, filter, (1, 0)).await?;
    found.pop().ok_or_else(no_such_delivery)
}

fn parse_id(id: &str) -> Option<AttemptId> {
    let (webhook, number) = id.split_once('-')?;
    Some((WebhookId::parse(webhook)?, number.parse().ok()?))
}

fn no_such_delivery() -> Failure {
    Failure::new(
        Code::NotFound,
        "No such delivery in this account's log of attempts.",
    )
}
