//! An app's webhooks. They are ordinary webhooks of the relay, in the format `sinch` and narrowed to one number.

use axum::Json;
use axum::extract::State;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use super::auth::ProjectCaller;
use super::error::{SinchAnswer, SinchBody};
use super::recipient::number_of_app;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::json_body;
use crate::api::http::input::{
    AnyAsText, JsonObject, OptionalShortText, QueryString, ShortText, Unchecked, invalid_member,
};
use crate::domain::access::Scope;
use crate::domain::failure::Failure;
use crate::domain::ids::{NumberId, WebhookId};
use crate::webhooks::{AppFilter, Definition, Webhook, WebhookFormat, new_secret};

const MAX_PER_APP: usize = 5;
const MAX_TARGET_CHARS: usize = 742;

/// Only the first four can fire. The rest are accepted so that set-up code written for Sinch runs.
const TRIGGERS: [&str; 21] = [
    "MESSAGE_INBOUND",
    "MESSAGE_DELIVERY",
    "CHANNEL_EVENT",
    "UNSUPPORTED",
    "MESSAGE_SUBMIT",
    "EVENT_DELIVERY",
    "EVENT_INBOUND",
    "SMART_CONVERSATIONS",
    "MESSAGE_INBOUND_SMART_CONVERSATION_REDACTION",
    "CONVERSATION_START",
    "CONVERSATION_STOP",
    "CONVERSATION_DELETE",
    "CONTACT_CREATE",
    "CONTACT_DELETE",
    "CONTACT_MERGE",
    "CONTACT_UPDATE",
    "CONTACT_IDENTITIES_DUPLICATION",
    "OPT_IN",
    "OPT_OUT",
    "CAPABILITY",
    "RECORD_NOTIFICATION",
];

/// A member is checked only if the request sets it, which `update_mask` may decide.
#[derive(Deserialize)]
struct SinchWebhookRequest {
    client_credentials: Option<IgnoredAny>,
    app_id: Unchecked<ShortText>,
    target: Unchecked<String>,
    triggers: Unchecked<Option<Vec<AnyAsText>>>,
    target_type: Unchecked<OptionalShortText>,
    secret: Unchecked<OptionalShortText>,
}

#[derive(Deserialize)]
struct SinchUpdateQuery {
    /// It may be repeated, and each value may list several members with commas between them.
    update_mask: Option<Vec<String>>,
}

#[derive(Serialize)]
pub struct SinchWebhook {
    id: WebhookId,
    app_id: Option<NumberId>,
    target: String,
    target_type: &'static str,
    triggers: Option<Vec<String>>,
    /// It is shown only when the webhook is made.
    #[serde(skip_serializing_if = "Option::is_none")]
    secret: Option<String>,
}

#[derive(Serialize)]
pub struct SinchWebhookList {
    webhooks: Vec<SinchWebhook>,
}

/// An object with no members.
#[derive(Serialize)]
pub struct SinchEmptyAnswer {}

impl SinchWebhook {
    fn new(webhook: &Webhook) -> Self {
        let filter = webhook.definition.app.as_ref();
        let is_dismissed = filter.is_some_and(|filter| filter.is_dismissed);
        Self {
            id: webhook.id,
            app_id: filter.map(|filter| filter.number.clone()),
            target: webhook.definition.url.clone(),
            target_type: if is_dismissed { "DISMISS" } else { "HTTP" },
            triggers: filter.map(|filter| filter.triggers.clone()),
            secret: None,
        }
    }
}

pub async fn list(State(app): State<App>, caller: ProjectCaller) -> SinchAnswer<SinchWebhookList> {
    let number = number_of_app(&app, &caller.scope, &caller.path_id)?;
    let webhooks = webhooks_of_number(&app, &caller.scope, &number.id).await?;
    Ok(Json(SinchWebhookList {
        webhooks: webhooks.iter().map(SinchWebhook::new).collect(),
    }))
}

pub async fn show(State(app): State<App>, caller: ProjectCaller) -> SinchAnswer<SinchWebhook> {
    let webhook = find(&app, &caller.scope, &caller.path_id).await?;
    Ok(Json(SinchWebhook::new(&webhook)))
}

pub async fn create(
    State(app): State<App>,
    ProjectCaller { scope, .. }: ProjectCaller,
    body: SinchBody,
) -> SinchAnswer<SinchWebhook> {
    let definition = requested_definition(&app, &scope, None, &body, "").await?;
    let state = app.webhooks.create(scope.account, definition).await?;
    let mut view = SinchWebhook::new(&state.webhook);
    view.secret = Some(state.webhook.definition.secret.expose().to_owned());
    Ok(Json(view))
}

/// Sinch's API has no way to switch a webhook on, so any change switches it on.
pub async fn change(
    State(app): State<App>,
    ProjectCaller { scope, path_id }: ProjectCaller,
    query: QueryString,
    body: SinchBody,
) -> SinchAnswer<SinchWebhook> {
    let old = find(&app, &scope, &path_id).await?;
    let query: SinchUpdateQuery = query.parse()?;
    let mask = query.update_mask.unwrap_or_default().join(",");
    let mut new = requested_definition(&app, &scope, Some(&old), &body, &mask).await?;
    new.switch_on();
    let replace = move |definition: &mut Definition| definition.clone_from(&new);
    let state = app.webhooks.change(scope.account, old.id, replace).await?;
    Ok(Json(SinchWebhook::new(&state.webhook)))
}

pub async fn delete(
    State(app): State<App>,
    ProjectCaller { scope, path_id }: ProjectCaller,
) -> SinchAnswer<SinchEmptyAnswer> {
    let webhook = find(&app, &scope, &path_id).await?;
    app.webhooks.delete(scope.account, webhook.id).await?;
    Ok(Json(SinchEmptyAnswer {}))
}

/// The account's webhooks that were made through this dialect. It does not show the others.
async fn app_webhooks(app: &App, scope: &Scope) -> ApiResult<Vec<Webhook>> {
    let states = app.relay.webhook_records.list(&scope.account, None).await?;
    let webhooks = states.into_iter().map(|state| state.webhook);
    Ok(webhooks
        .filter(|webhook| webhook.definition.app.is_some())
        .collect())
}

async fn webhooks_of_number(
    app: &App,
    scope: &Scope,
    number: &NumberId,
) -> ApiResult<Vec<Webhook>> {
    let mut webhooks = app_webhooks(app, scope).await?;
    webhooks.retain(|webhook| {
        let filter = webhook.definition.app.as_ref();
        filter.is_some_and(|filter| filter.number == *number)
    });
    Ok(webhooks)
}

async fn find(app: &App, scope: &Scope, id: &str) -> ApiResult<Webhook> {
    let id = WebhookId::parse(id);
    let webhooks = app_webhooks(app, scope).await?;
    webhooks
        .into_iter()
        .find(|webhook| Some(webhook.id) == id)
        .ok_or_else(Failure::no_such_webhook)
}

/// Returns the definition of `old`, or of a new webhook, with the members that the request sets.
///
/// A request sets the members that `mask` lists, with commas between them. With an empty mask, it sets those that
/// its body has.
async fn requested_definition(
    app: &App,
    scope: &Scope,
    old: Option<&Webhook>,
    body: &SinchBody,
    mask: &str,
) -> ApiResult<Definition> {
    let document = json_body(body.json())?;
    let members = JsonObject::root(&document);
    let request: SinchWebhookRequest = members.parse()?;
    if request.client_credentials.is_some() {
        return Err(Failure::invalid(
            "`client_credentials` is not supported; check callbacks with `secret`.",
        ));
    }
    let sets = |name: &str| {
        if mask.is_empty() {
            return members.has(name);
        }
        mask.split(',').any(|listed| listed.trim() == name)
    };

    let mut definition = match old {
        Some(old) => old.definition.clone(),
        None => Definition::new(String::new(), WebhookFormat::Sinch),
    };
    let mut filter = definition.app.take().unwrap_or(AppFilter {
        number: "".into(),
        triggers: Vec::new(),
        is_dismissed: false,
    });
    if old.is_none() || sets("app_id") {
        let ShortText(app_id) = request.app_id.check()?;
        filter.number = number_of_app(app, scope, &app_id)?.id.clone();
    }
    if old.is_none() || sets("target") {
        let target = request.target.check()?;
        check_target(app, &target)?;
        definition.move_to(target.trim().into());
    }
    if sets("triggers") {
        filter.triggers = known_triggers(&request.triggers.check()?.unwrap_or_default())?;
    }
    if sets("target_type") {
        filter.is_dismissed = match request.target_type.check()?.0.as_deref() {
            Some("DISMISS") => true,
            Some("HTTP") | None => false,
            Some(_) => return Err(Failure::invalid("`target_type` must be HTTP or DISMISS.")),
        };
    }
    if sets("secret") {
        let OptionalShortText(secret) = request.secret.check()?;
        definition.secret = secret.map_or_else(new_secret, Into::into);
    }

    let mut others = webhooks_of_number(app, scope, &filter.number).await?;
    if let Some(old) = old {
        others.retain(|other| other.id != old.id);
    }
    check_app_has_room(&others, &definition.url)?;
    definition.app = Some(filter);
    Ok(definition)
}

fn check_target(app: &App, url: &str) -> ApiResult<()> {
    if let Err(complaint) = app.relay.guard.check(url) {
        return Err(invalid_member("target", complaint));
    }
    if url.chars().count() > MAX_TARGET_CHARS {
        let complaint = format!("is longer than {MAX_TARGET_CHARS} characters");
        return Err(invalid_member("target", complaint));
    }
    Ok(())
}

/// Returns each of the named triggers once, in the order of [`TRIGGERS`].
fn known_triggers(names: &[AnyAsText]) -> ApiResult<Vec<String>> {
    if names
        .iter()
        .any(|name| !TRIGGERS.contains(&name.0.as_str()))
    {
        let choices = TRIGGERS.join(", ");
        return Err(Failure::invalid(format!(
            "Each of `triggers` must be one of: {choices}."
        )));
    }
    let named = TRIGGERS
        .into_iter()
        .filter(|trigger| names.iter().any(|name| name.0 == *trigger));
    Ok(named.map(str::to_owned).collect())
}

/// Checks that an app that has the `others` may also have a webhook to `url`.
fn check_app_has_room(others: &[Webhook], url: &str) -> ApiResult<()> {
    if others.iter().any(|other| other.definition.url == url) {
        return Err(Failure::invalid(
            "The app has a webhook with that `target` already.",
        ));
    }
    if others.len() >= MAX_PER_APP {
        return Err(Failure::invalid(format!(
            "An app may have {MAX_PER_APP} webhooks; delete one first."
        )));
    }
    Ok(())
}
