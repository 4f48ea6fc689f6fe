//! `/api/v1/webhooks/`.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde_json::{Value, json};

use super::deliveries;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{Fields, JsonBody, KeyCaller, PathPart};
use crate::api::http::paging::Paging;
use crate::domain::access::Caller;
use crate::domain::credential::Secret;
use crate::domain::failure::Failure;
use crate::domain::ids::WebhookId;
use crate::domain::time::Timestamp;
use crate::webhooks::rules::{Definition, Format, Kind, new_secret};
use crate::webhooks::{Subject, WebhookState};

const MAX_OVERLAP_SECONDS: i64 = 7 * 24 * 60 * 60;

fn view(state: &WebhookState) -> Value {
    let definition = &state.webhook.definition;
    json!({
        "id": state.webhook.id,
        "name": definition.name,
        "url": definition.url,
        "events": definition.events,
        "format": definition.format.name(),
        "active": definition.disabled.is_none(),
        "disabledAt": definition.disabled.as_ref().map(|(at, _)| at),
        "disabledReason": definition.disabled.as_ref().map(|(_, why)| why),
        "consecutiveFailures": state.health.consecutive_failures,
        "pausedUntil": state.health.paused_until.filter(|until| *until > Timestamp::now()),
        "lag": state.lag,
        "waiting": state.waiting,
        "createdAt": state.created_at,
    })
}

fn with_secret(state: &WebhookState) -> Json<Value> {
    let mut view = view(state);
    view["secret"] = state.webhook.definition.secret.expose().into();
    Json(view)
}

pub fn read_url(app: &App, fields: Fields<'_>, name: &str) -> ApiResult<Option<String>> {
    let check = |url: std::borrow::Cow<'_, str>| match app.relay.guard.check(&url) {
        Ok(_) => Ok(url.trim().to_owned()),
        Err(why) => Err(Failure::invalid(format!("`{name}` {why}."))),
    };
    fields.string(name)?.map(check).transpose()
}

/// The members that a body gives.
#[derive(Clone)]
struct Edit {
    name: Option<String>,
    url: Option<String>,
    format: Option<Format>,
    events: Option<Vec<Kind>>,
    secret: Option<Secret>,
    is_active: Option<bool>,
}

impl Edit {
    fn read(app: &App, body: &JsonBody) -> ApiResult<Self> {
        let document = body.parse()?;
        let fields = Fields(document.root());
        let format = |given: String| {
            let found = Format::NAMES.into_iter().find(|(_, name)| *name == given);
            found
                .map(|(format, _)| format)
                .ok_or_else(|| Failure::invalid("`format` must be wassist, pipes, meta or sinch."))
        };
        let mut events = Vec::new();
        // Pings are sent on request, but Wassist's clients may list them.
        for name in fields
            .list("events")?
            .iter()
            .map(|name| name.as_string().unwrap_or_default())
            .filter(|name| name != "test.ping")
        {
            let choices = || Kind::ALL.map(Kind::name).join(", ");
            events.push(
                Kind::parse(&name)
                    .filter(|kind| Kind::ALL.contains(kind))
                    .ok_or_else(|| {
                        Failure::invalid(format!("Each of `events` must be one of: {}.", choices()))
                    })?,
            );
        }
        events.sort_unstable();
        events.dedup();
        let secret = fields.label("secret")?;
        if secret.as_ref().is_some_and(|secret| {
            secret.len() < 16 || !secret.bytes().all(|b| b.is_ascii_graphic())
        }) {
            return Err(Failure::invalid(
                "`secret` needs 16 to 255 characters of ASCII, without spaces.",
            ));
        }
        Ok(Self {
            name: fields.label("name")?,
            url: read_url(app, fields, "url")?,
            format: fields.label("format")?.map(format).transpose()?,
            events: (!fields.list("events")?.is_empty()).then_some(events),
            secret: secret.map(Secret::from),
            is_active: fields.flag("active")?,
        })
    }

    fn apply(self, definition: &mut Definition) {
        let Definition {
            name,
            events,
            secret,
            ..
        } = definition;
        self.name.into_iter().for_each(|new| *name = new);
        self.events.into_iter().for_each(|new| *events = new);
        self.secret.into_iter().for_each(|new| *secret = new);
        self.url.into_iter().for_each(|new| definition.move_to(new));
        match self.is_active {
            Some(true) => definition.switch_on(),
            Some(false) => drop(definition.disabled.get_or_insert((
                Timestamp::now(),
                "It was switched off through the API.".into(),
            ))),
            None => {}
        }
    }
}

pub async fn find(app: &App, caller: &Caller, id: Option<WebhookId>) -> ApiResult<WebhookState> {
    app.relay
        .webhook_records
        .list(
            &caller.scope.account,
            Some(id.ok_or_else(Failure::no_such_webhook)?),
        )
        .await?
        .pop()
        .ok_or_else(Failure::no_such_webhook)
}

pub async fn list(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    paging: Paging,
) -> ApiResult<Json<Value>> {
    Ok(paging.page_of(
        app.relay
            .webhook_records
            .list(&caller.scope.account, None)
            .await?
            .iter()
            .map(view),
    ))
}

pub async fn show(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<Value>> {
    Ok(Json(view(
        &find(&app, &caller, WebhookId::parse(&id)).await?,
    )))
}

pub async fn create(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    body: JsonBody,
) -> ApiResult<(StatusCode, Json<Value>)> {
    let edit = Edit::read(&app, &body)?;
    let url = edit
        .url
        .clone()
        .ok_or_else(|| Failure::invalid("`url` is missing."))?;
    let mut definition = Definition::new(url, edit.format.unwrap_or(Format::Wassist));
    edit.apply(&mut definition);
    let made = app
        .webhooks
        .create(caller.scope.account, definition)
        .await?;
    Ok((StatusCode::CREATED, with_secret(&made)))
}

async fn redefine(
    app: &App,
    caller: Caller,
    id: &str,
    change: impl Fn(&mut Definition) + Send + 'static,
) -> ApiResult<WebhookState> {
    let id = WebhookId::parse(id).ok_or_else(Failure::no_such_webhook)?;
    app.webhooks.change(caller.scope.account, id, change).await
}

pub async fn change(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
    body: JsonBody,
) -> ApiResult<Json<Value>> {
    let edit = Edit::read(&app, &body)?;
    let format = find(&app, &caller, WebhookId::parse(&id))
        .await?
        .webhook
        .definition
        .format;
    if edit.format.is_some_and(|new| new != format) {
        return Err(Failure::invalid(
            "`format` cannot be changed, since what waits may have no shape in another; make a new webhook.",
        ));
    }
    Ok(Json(view(
        &redefine(&app, caller, &id, move |definition| {
            edit.clone().apply(definition)
        })
        .await?,
    )))
}

pub async fn rotate_secret(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
    body: JsonBody,
) -> ApiResult<Json<Value>> {
    let overlap = Fields(body.parse()?.root()).number("overlapSeconds", 0..=MAX_OVERLAP_SECONDS)?;
    let rotate = move |definition: &mut Definition| {
        let old = std::mem::replace(&mut definition.secret, new_secret());
        definition.old_secret = overlap.map(|seconds| {
            (
                old,
                Timestamp::now() + Duration::from_secs(seconds.unsigned_abs()),
            )
        });
    };
    Ok(with_secret(&redefine(&app, caller, &id, rotate).await?))
}

pub async fn delete(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
) -> ApiResult<StatusCode> {
    app.webhooks
        .delete(
            caller.scope.account,
            WebhookId::parse(&id).ok_or_else(Failure::no_such_webhook)?,
        )
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

pub async fn ping(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<Value>> {
    let webhook = find(&app, &caller, WebhookId::parse(&id)).await?.webhook;
    Ok(Json(deliveries::view(
        &app.webhooks.send_once(webhook, Subject::Ping).await?,
    )))
}
