//! `/api/v1/phone-numbers/`: each number's default routing.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use serde_json::Value;

use super::views::Views;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{Fields, JsonBody, KeyCaller, PathPart};
use crate::api::http::paging::Paging;
use crate::domain::access::Caller;
use crate::domain::failure::{Code, Failure};
use crate::domain::identity::{alias_key, phone_digits};
use crate::domain::ids::{AccountId, UserId, WebhookId};
use crate::domain::routing::Mode;
use crate::numbers::Number;

/// By its phone number, or by our id for it.
pub fn find(app: &App, account: &AccountId, named: &str) -> ApiResult<Arc<Number>> {
    let digits = phone_digits(named).unwrap_or_default();
    let by_phone = app
        .relay
        .numbers
        .of(account)
        .find(|number| alias_key(&number.phone[1..]) == alias_key(&digits));
    let found = by_phone.or_else(|| app.relay.numbers.get(account, named));
    found.ok_or_else(|| Failure::new(Code::NotFound, "No such phone number in this account."))
}

/// The mode and the agent that a body names. `implied` is the route's own mode, if it has one.
pub fn read_routing(
    fields: Fields<'_>,
    implied: Option<Option<&str>>,
) -> ApiResult<(Option<Mode>, Option<UserId>)> {
    let named = fields.string("mode")?;
    let mode = match (named.as_deref(), implied) {
        (Some("sandbox"), _) => {
            return Err(Failure::invalid(
                "The mode `sandbox` is set by the system only.",
            ));
        }
        (None, Some(implied)) => implied,
        (None, None) if fields.0.has_null("mode") => None,
        (Some(named @ ("agent" | "webhook")), _)
            if implied.is_none_or(|implied| implied == Some(named)) =>
        {
            Some(named)
        }
        (_, None) => {
            return Err(Failure::invalid(
                "`mode` must be \"agent\", \"webhook\" or null.",
            ));
        }
        (_, Some(_)) => {
            return Err(Failure::invalid(
                "`mode` is not the one that this route sets.",
            ));
        }
    };
    // An id in any other form is nobody's, and is refused as that.
    let webhook = fields
        .label("webhookId")?
        .map(|id| WebhookId::parse(&id).unwrap_or(WebhookId(0)));
    let agent = fields
        .label("agentId")?
        .map(|id| UserId::parse(&id).unwrap_or(UserId(0)));
    match (mode, webhook, agent) {
        (Some("webhook"), None, _) => Err(Failure::invalid(
            "`webhookId` is missing; the mode `webhook` needs it.",
        )),
        (Some("webhook"), Some(id), None) => Ok((Some(Mode::Webhook(id)), None)),
        (Some("agent"), None, agent) => Ok((Some(Mode::Agent), agent)),
        (None, None, None) => Ok((None, None)),
        (_, Some(_), None) => Err(Failure::invalid(
            "`webhookId` is allowed only with the mode `webhook`.",
        )),
        _ => Err(Failure::invalid(
            "`agentId` is allowed only with the mode `agent`, and `webhookId` only with `webhook`.",
        )),
    }
}

pub async fn list(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    paging: Paging,
) -> ApiResult<Json<Value>> {
    let views = Views::load(&app, &caller.scope.account).await?;
    let mut all = Vec::new();
    for number in app.relay.numbers.of(&caller.scope.account) {
        all.push(views.number(&number).await?);
    }
    Ok(paging.page_of(all.into_iter()))
}

pub async fn show(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(number): PathPart,
) -> ApiResult<Json<Value>> {
    let account = &caller.scope.account;
    Views::load(&app, account)
        .await?
        .number(&*find(&app, account, &number)?)
        .await
        .map(Json)
}

async fn route(
    app: App,
    caller: Caller,
    named: String,
    body: JsonBody,
    implied: Option<&str>,
) -> ApiResult<Json<Value>> {
    let number = find(&app, &caller.scope.account, &named)?;
    let document = body.parse()?;
    let fields = Fields(document.root());
    let (mode, agent) = read_routing(fields, Some(implied))?;
    if implied == Some("agent") && agent.is_none() && !fields.0.has_null("agentId") {
        return Err(Failure::invalid(
            "`agentId` is missing; give null for the account's own bots.",
        ));
    }
    let applies_to_existing = fields.flag("applyToExisting")?.unwrap_or(true);
    app.relay
        .routing
        .route_number(
            &number,
            (mode.unwrap_or(Mode::Off), agent),
            applies_to_existing,
        )
        .await?;
    show(State(app), KeyCaller(caller), PathPart(named)).await
}

pub async fn subscribe(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(number): PathPart,
    body: JsonBody,
) -> ApiResult<Json<Value>> {
    route(app, caller, number, body, Some("webhook")).await
}

pub async fn connect_agent(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(number): PathPart,
    body: JsonBody,
) -> ApiResult<Json<Value>> {
    route(app, caller, number, body, Some("agent")).await
}

pub async fn unsubscribe(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(number): PathPart,
    body: JsonBody,
) -> ApiResult<Json<Value>> {
    route(app, caller, number, body, None).await
}
