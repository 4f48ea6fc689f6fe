//! `/api/v1/webhooks/`: making, changing and deleting the account's webhooks.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};

use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{KeyCaller, PathPart};
use crate::api::http::input::{
    AnyAsText, Bounded, EmptyAsNone, OptionalShortText, RequestBody, ShortText, invalid_member,
    missing_member,
};
use crate::api::http::paging::Paging;
use crate::domain::credential::Secret;
use crate::domain::failure::Failure;
use crate::domain::ids::{AccountId, WebhookId};
use crate::domain::time::Timestamp;
use crate::webhooks::WebhookState;
use crate::webhooks::{Definition, Kind, WebhookFormat, new_secret};

const MIN_SECRET_CHARS: usize = 16;
const MAX_OVERLAP_SECONDS: i64 = 7 * 24 * 60 * 60;

#[derive(Deserialize)]
struct WassistWebhookRequest {
    events: Option<Vec<AnyAsText>>,
    secret: EmptyAsNone<RequestedSecret>,
    name: OptionalShortText,
    url: Option<String>,
    format: EmptyAsNone<RequestedFormat>,
    active: Option<bool>,
}

#[derive(Deserialize)]
#[serde(try_from = "ShortText")]
struct RequestedSecret(Secret);

impl TryFrom<ShortText> for RequestedSecret {
    type Error = &'static str;

    fn try_from(ShortText(secret): ShortText) -> Result<Self, Self::Error> {
        if secret.len() < MIN_SECRET_CHARS || !secret.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err("needs 16 to 255 characters of ASCII, without spaces");
        }
        Ok(Self(secret.into()))
    }
}

/// One of the formats that a caller may choose. The others belong to agents and to the inbox.
#[derive(Deserialize)]
#[serde(try_from = "ShortText")]
struct RequestedFormat(WebhookFormat);

impl TryFrom<ShortText> for RequestedFormat {
    type Error = &'static str;

    fn try_from(ShortText(given): ShortText) -> Result<Self, Self::Error> {
        match WebhookFormat::NAMES
            .into_iter()
            .find(|(_, name)| *name == given)
        {
            Some((format, _)) => Ok(Self(format)),
            None => Err("must be wassist, pipes, meta or sinch"),
        }
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct SecretRotationRequest {
    /// For how long the old secret signs too.
    overlap_seconds: Option<Bounded<0, MAX_OVERLAP_SECONDS>>,
}

/// A request that has been checked. What is `None` stays as it is.
#[derive(Clone)]
struct WassistWebhookChange {
    name: Option<String>,
    url: Option<String>,
    format: Option<WebhookFormat>,
    events: Option<Vec<Kind>>,
    secret: Option<Secret>,
    is_active: Option<bool>,
}

impl WassistWebhookChange {
    fn read(app: &App, body: &RequestBody) -> ApiResult<Self> {
        let request: WassistWebhookRequest = body.parse()?;
        let events = match request.events {
            Some(names) if !names.is_empty() => Some(event_kinds(names)?),
            _ => None,
        };
        let url = match request.url {
            Some(url) => Some(checked_url(app, "url", &url)?),
            None => None,
        };
        Ok(Self {
            name: request.name.0,
            url,
            format: request.format.0.map(|format| format.0),
            events,
            secret: request.secret.0.map(|secret| secret.0),
            is_active: request.active,
        })
    }

    /// Applies everything but the format, which is fixed when a webhook is made.
    fn apply(self, definition: &mut Definition) {
        if let Some(name) = self.name {
            definition.name = name;
        }
        if let Some(events) = self.events {
            definition.events = events;
        }
        if let Some(secret) = self.secret {
            definition.secret = secret;
        }
        if let Some(url) = self.url {
            definition.move_to(url);
        }
        match self.is_active {
            Some(true) => definition.switch_on(),
            Some(false) if definition.disabled.is_none() => {
                let reason = "It was switched off through the API.";
                definition.disabled = Some((Timestamp::now(), reason.into()));
            }
            Some(false) | None => {}
        }
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct WassistWebhook {
    id: WebhookId,
    name: String,
    url: String,
    events: Vec<Kind>,
    format: &'static str,
    active: bool,
    disabled_at: Option<Timestamp>,
    disabled_reason: Option<String>,
    consecutive_failures: u64,
    paused_until: Option<Timestamp>,
    lag: i64,
    waiting: i64,
    created_at: Timestamp,
    /// It is shown only when the webhook is made and when its secret is rotated.
    #[serde(skip_serializing_if = "Option::is_none")]
    secret: Option<String>,
}

impl WassistWebhook {
    fn new(state: WebhookState) -> Self {
        let definition = state.webhook.definition;
        let (disabled_at, disabled_reason) = definition.disabled.unzip();
        Self {
            id: state.webhook.id,
            name: definition.name,
            url: definition.url,
            events: definition.events,
            format: definition.format.name(),
            active: disabled_at.is_none(),
            disabled_at,
            disabled_reason,
            consecutive_failures: state.health.consecutive_failures,
            paused_until: state
                .health
                .paused_until
                .filter(|until| *until > Timestamp::now()),
            lag: state.lag,
            waiting: state.waiting,
            created_at: state.created_at,
            secret: None,
        }
    }

    fn with_secret(state: WebhookState) -> Self {
        let secret = state.webhook.definition.secret.expose().to_owned();
        Self {
            secret: Some(secret),
            ..Self::new(state)
        }
    }
}

pub async fn list(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    paging: Paging,
) -> ApiResult<Response> {
    let records = &app.relay.webhook_records;
    let webhooks = records.list(&caller.scope.account, None).await?;
    let results = webhooks.into_iter().map(WassistWebhook::new);
    Ok(Json(paging.linked_page_of(results)).into_response())
}

pub async fn show(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<WassistWebhook>> {
    let state = find(&app, &caller.scope.account, parse_id(&id)?).await?;
    Ok(Json(WassistWebhook::new(state)))
}

pub async fn create(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    body: RequestBody,
) -> ApiResult<(StatusCode, Json<WassistWebhook>)> {
    let change = WassistWebhookChange::read(&app, &body)?;
    let url = change.url.clone().ok_or_else(|| missing_member("url"))?;
    let mut definition = Definition::new(url, change.format.unwrap_or(WebhookFormat::Wassist));
    change.apply(&mut definition);
    let state = app
        .webhooks
        .create(caller.scope.account, definition)
        .await?;
    Ok((
        StatusCode::CREATED,
        Json(WassistWebhook::with_secret(state)),
    ))
}

pub async fn change(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
    body: RequestBody,
) -> ApiResult<Json<WassistWebhook>> {
    let account = caller.scope.account;
    let change = WassistWebhookChange::read(&app, &body)?;
    let id = parse_id(&id)?;
    let current = find(&app, &account, id).await?.webhook.definition;
    if change.format.is_some_and(|format| format != current.format) {
        return Err(Failure::invalid(
            "`format` cannot be changed, since what waits may have no shape in another; \
             make a new webhook.",
        ));
    }
    let apply = move |definition: &mut Definition| change.clone().apply(definition);
    let state = app.webhooks.change(account, id, apply).await?;
    Ok(Json(WassistWebhook::new(state)))
}

pub async fn rotate_secret(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
    body: RequestBody,
) -> ApiResult<Json<WassistWebhook>> {
    let request: SecretRotationRequest = body.parse()?;
    let overlap = request
        .overlap_seconds
        .map(|seconds| Duration::from_secs(seconds.0.unsigned_abs()));
    let id = parse_id(&id)?;
    let rotate = move |definition: &mut Definition| {
        let old_secret = std::mem::replace(&mut definition.secret, new_secret());
        definition.old_secret = overlap.map(|overlap| (old_secret, Timestamp::now() + overlap));
    };
    let state = app
        .webhooks
        .change(caller.scope.account, id, rotate)
        .await?;
    Ok(Json(WassistWebhook::with_secret(state)))
}

pub async fn delete(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
) -> ApiResult<StatusCode> {
    let id = parse_id(&id)?;
    app.webhooks.delete(caller.scope.account, id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Reads the id in a path. A malformed id is refused like an unknown one.
pub fn parse_id(id: &str) -> ApiResult<WebhookId> {
    WebhookId::parse(id).ok_or_else(Failure::no_such_webhook)
}

pub async fn find(app: &App, account: &AccountId, id: WebhookId) -> ApiResult<WebhookState> {
    let mut found = app.relay.webhook_records.list(account, Some(id)).await?;
    found.pop().ok_or_else(Failure::no_such_webhook)
}

/// Returns the trimmed URL if the relay may post to it. A refusal names it as `member`.
pub fn checked_url(app: &App, member: &str, url: &str) -> ApiResult<String> {
    match app.relay.guard.check(url) {
        Ok(_) => Ok(url.trim().to_owned()),
        Err(complaint) => Err(invalid_member(member, complaint)),
    }
}

/// The kinds that `events` names, in order and each once.
fn event_kinds(names: Vec<AnyAsText>) -> ApiResult<Vec<Kind>> {
    let mut kinds = Vec::new();
    for AnyAsText(name) in names {
        // Pings are sent on request, but Wassist's clients may list them.
        if name == "test.ping" {
            continue;
        }
        let Some(kind) = Kind::ALL.into_iter().find(|kind| kind.name() == name) else {
            let choices = Kind::ALL.map(Kind::name).join(", ");
            return Err(Failure::invalid(format!(
                "Each of `events` must be one of: {choices}."
            )));
        };
        kinds.push(kind);
    }
    kinds.sort_unstable();
    kinds.dedup();
    Ok(kinds)
}
