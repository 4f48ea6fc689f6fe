//! `/api/v1/phone-numbers/`: the account's numbers, and each one's default routing.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;

use super::routing::{RequestedMode, WassistRoutingRequest};
use super::views::{WassistNumber, WassistViews};
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{KeyCaller, PathPart};
use crate::api::http::input::RequestBody;
use crate::api::http::paging::Paging;
use crate::domain::failure::{Code, Failure};
use crate::domain::identity::{alias_key, phone_digits};
use crate::domain::ids::AccountId;
use crate::domain::routing::Mode;
use crate::numbers::Number;

/// What a number's routing request has beyond a conversation's.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct NumberRoutingOptions {
    apply_to_existing: Option<bool>,
}

pub async fn list(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    paging: Paging,
) -> ApiResult<Response> {
    let account = &caller.scope.account;
    let views = WassistViews::load(&app, account).await?;
    let mut numbers = Vec::new();
    for number in app.relay.numbers.of(account) {
        let view = views.number(&number).await?;
        numbers.push(view);
    }
    Ok(Json(paging.linked_page_of(numbers.into_iter())).into_response())
}

pub async fn show(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(name): PathPart,
) -> ApiResult<Json<WassistNumber>> {
    current_view(&app, &caller.scope.account, &name).await
}

pub async fn subscribe(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(name): PathPart,
    body: RequestBody,
) -> ApiResult<Json<WassistNumber>> {
    set_routing(
        &app,
        &caller.scope.account,
        &name,
        &body,
        RequestedMode::Webhook,
    )
    .await
}

pub async fn connect_agent(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(name): PathPart,
    body: RequestBody,
) -> ApiResult<Json<WassistNumber>> {
    set_routing(
        &app,
        &caller.scope.account,
        &name,
        &body,
        RequestedMode::Agent,
    )
    .await
}

pub async fn unsubscribe(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(name): PathPart,
    body: RequestBody,
) -> ApiResult<Json<WassistNumber>> {
    set_routing(
        &app,
        &caller.scope.account,
        &name,
        &body,
        RequestedMode::Unset,
    )
    .await
}

/// Finds one of the account's numbers by its phone number, or else by our id for it.
pub fn find(app: &App, account: &AccountId, name: &str) -> ApiResult<Arc<Number>> {
    let numbers = &app.relay.numbers;
    let digits = phone_digits(name).unwrap_or_default();
    numbers
        .of(account)
        .find(|number| alias_key(&number.phone[1..]) == alias_key(&digits))
        .or_else(|| numbers.get(account, name))
        .ok_or_else(|| Failure::new(Code::NotFound, "No such phone number in this account."))
}

async fn set_routing(
    app: &App,
    account: &AccountId,
    name: &str,
    body: &RequestBody,
    implied: RequestedMode,
) -> ApiResult<Json<WassistNumber>> {
    let number = find(app, account, name)?;
    let request: WassistRoutingRequest = body.parse()?;
    let routing = request.check(Some(implied))?;
    if implied == RequestedMode::Agent && routing.agent.is_none() && !request.has_null_agent() {
        return Err(Failure::invalid(
            "`agentId` is missing; give null for the account's own bots.",
        ));
    }
    let options: NumberRoutingOptions = body.parse()?;
    let applies_to_existing = options.apply_to_existing.unwrap_or(true);
    let mode = routing.mode.unwrap_or(Mode::Off);
    app.relay
        .routing
        .route_number(&number, (mode, routing.agent), applies_to_existing)
        .await?;
    current_view(app, account, name).await
}

async fn current_view(
    app: &App,
    account: &AccountId,
    name: &str,
) -> ApiResult<Json<WassistNumber>> {
    let views = WassistViews::load(app, account).await?;
    let number = find(app, account, name)?;
    Ok(Json(views.number(&number).await?))
}
