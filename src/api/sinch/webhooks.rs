//! An app's webhooks. They are the relay's own, in the format `sinch`.

use axum::Json;
use axum::extract::State;
use serde_json::{Value, json};

use super::auth::Project;
use super::error::{Answer, SinchError};
use super::send::{Body, app_named};
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{AsError, Fields, Query};
use crate::domain::access::Scope;
use crate::domain::failure::Failure;
use crate::domain::ids::WebhookId;
use crate::webhooks::rules::{AppFilter, Definition, Format, Webhook, new_secret};

const MAX_PER_APP: usize = 5;
const MAX_TARGET_CHARS: usize = 742;

/// The first four can fire. The rest are taken so that set-up code written for Sinch runs.
const TRIGGERS: &str = "MESSAGE_INBOUND MESSAGE_DELIVERY CHANNEL_EVENT UNSUPPORTED MESSAGE_SUBMIT EVENT_DELIVERY EVENT_INBOUND \
    SMART_CONVERSATIONS MESSAGE_INBOUND_SMART_CONVERSATION_REDACTION CONVERSATION_START CONVERSATION_STOP CONVERSATION_DELETE \
    CONTACT_CREATE CONTACT_DELETE CONTACT_MERGE CONTACT_UPDATE CONTACT_IDENTITIES_DUPLICATION OPT_IN OPT_OUT CAPABILITY RECORD_NOTIFICATION";

fn view(Webhook { id, definition, .. }: &Webhook) -> Value {
    let app = definition.app.as_ref();
    json!({
        "id": id,
        "app_id": app.map(|app| &app.number),
        "target": definition.url,
        "target_type": if app.is_some_and(|app| app.is_dismissed) { "DISMISS" } else { "HTTP" },
        "triggers": app.map(|app| &app.triggers),
    })
}

async fn all(app: &App, scope: &Scope) -> ApiResult<Vec<Webhook>> {
    let all = app
        .relay
        .webhook_records
        .list(&scope.account, None)
        .await?
        .into_iter()
        .map(|state| state.webhook);
    Ok(all
        .filter(|webhook| webhook.definition.app.is_some())
        .collect())
}

async fn find(app: &App, scope: &Scope, id: &str) -> ApiResult<Webhook> {
    all(app, scope)
        .await?
        .into_iter()
        .find(|webhook| Some(webhook.id) == WebhookId::parse(id))
        .ok_or_else(Failure::no_such_webhook)
}

/// `old` with the members that the body gives, of those in `mask` if there is one.
async fn edited(
    app: &App,
    scope: &Scope,
    old: Option<&Webhook>,
    fields: Fields<'_>,
    mask: Option<&str>,
) -> ApiResult<Definition> {
    let gives = |name: &str| {
        mask.map_or(fields.0.get(name).is_some(), |mask| {
            mask.split(',').any(|listed| listed.trim() == name)
        })
    };
    let needs = |name| old.is_none() || gives(name);
    if fields.0.get("client_credentials").is_some() {
        return Err(Failure::invalid(
            "`client_credentials` is not supported; check callbacks with `secret`.",
        ));
    }
    let mut definition = old.map_or_else(
        || Definition::new(String::new(), Format::Sinch),
        |old| old.definition.clone(),
    );
    let mut filter = definition.app.take().unwrap_or(AppFilter {
        number: "".into(),
        triggers: Vec::new(),
        is_dismissed: false,
    });
    if needs("app_id") {
        filter.number = app_named(app, scope, &fields.required_label("app_id")?)?
            .id
            .clone();
    }
    if needs("target") {
        let url = fields.required_string("target")?;
        app.relay
            .guard
            .check(&url)
            .map_err(|why| Failure::invalid(format!("`target` {why}.")))?;
        if url.chars().count() > MAX_TARGET_CHARS {
            return Err(Failure::invalid(format!(
                "`target` is longer than {MAX_TARGET_CHARS} characters."
            )));
        }
        definition.move_to(url.trim().into());
    }
    if gives("triggers") {
        let known = |name: &str| {
            TRIGGERS
                .split(' ')
                .find(|known| *known == name)
                .map(str::to_owned)
        };
        let triggers: Option<Vec<_>> = fields
            .list("triggers")?
            .iter()
            .map(|name| known(&name.as_string()?))
            .collect();
        filter.triggers = triggers.ok_or_else(|| {
            Failure::invalid(format!(
                "Each of `triggers` must be one of: {}.",
                TRIGGERS.replace(' ', ", ")
            ))
        })?;
        filter
            .triggers
            .sort_by_key(|name| TRIGGERS.split(' ').position(|known| known == name));
        filter.triggers.dedup();
    }
    if gives("target_type") {
        filter.is_dismissed = match fields.label("target_type")?.as_deref() {
            Some("DISMISS") => true,
            Some("HTTP") | None => false,
            Some(_) => return Err(Failure::invalid("`target_type` must be HTTP or DISMISS.")),
        };
    }
    if gives("secret") {
        definition.secret = fields.label("secret")?.map_or_else(new_secret, Into::into);
    }
    let mut siblings = all(app, scope).await?;
    siblings.retain(|other| {
        Some(other.id) != old.map(|old| old.id)
            && other
                .definition
                .app
                .iter()
                .any(|own| own.number == filter.number)
    });
    if siblings
        .iter()
        .any(|other| other.definition.url == definition.url)
    {
        return Err(Failure::invalid(
            "The app has a webhook with that `target` already.",
        ));
    }
    if siblings.len() >= MAX_PER_APP {
        return Err(Failure::invalid(format!(
            "An app may have {MAX_PER_APP} webhooks; delete one first."
        )));
    }
    Ok(Definition {
        app: Some(filter),
        ..definition
    })
}

pub async fn create(
    State(app): State<App>,
    Project(scope, _): Project,
    AsError(body, _): Body,
) -> Answer {
    let definition = edited(&app, &scope, None, Fields(body.parse()?.root()), None).await?;
    let made = app
        .webhooks
        .create(scope.account, definition)
        .await?
        .webhook;
    let mut shown = view(&made);
    shown["secret"] = made.definition.secret.expose().into();
    Ok(Json(shown))
}

pub async fn list(State(app): State<App>, Project(scope, id): Project) -> Answer {
    let number = app_named(&app, &scope, &id)?;
    let mut own = all(&app, &scope).await?;
    own.retain(|webhook| {
        webhook
            .definition
            .app
            .iter()
            .any(|app| app.number == number.id)
    });
    Ok(Json(
        json!({ "webhooks": own.iter().map(view).collect::<Value>() }),
    ))
}

pub async fn show(State(app): State<App>, Project(scope, id): Project) -> Answer {
    Ok(Json(view(&find(&app, &scope, &id).await?)))
}

/// Sinch's API cannot switch a webhook on, so any change does.
pub async fn change(
    State(app): State<App>,
    Project(scope, id): Project,
    AsError(query, _): AsError<Query, SinchError>,
    AsError(body, _): Body,
) -> Answer {
    let old = find(&app, &scope, &id).await?;
    let mask = query.all("update_mask").collect::<Vec<_>>().join(",");
    let mut new = edited(
        &app,
        &scope,
        Some(&old),
        Fields(body.parse()?.root()),
        Some(&*mask).filter(|mask| !mask.is_empty()),
    )
    .await?;
    new.switch_on();
    let changed = app
        .webhooks
        .change(scope.account, old.id, move |definition| {
            definition.clone_from(&new)
        })
        .await?;
    Ok(Json(view(&changed.webhook)))
}

pub async fn delete(State(app): State<App>, Project(scope, id): Project) -> Answer {
    let id = find(&app, &scope, &id).await?.id;
    app.webhooks.delete(scope.account, id).await?;
    Ok(Json(json!({})))
}
