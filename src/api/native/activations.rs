//! `/v1/pool-numbers/{id}/activations`: the codes by which people join an account on a shared number.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use serde_json::{Value, json};

use super::views;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{
    Fields, KeyCaller, MAX_JSON_BYTES, PathPart, PathParts, Query, json_body, read_body,
};
use crate::domain::access::Caller;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::ActivationId;
use crate::domain::time::Timestamp;
use crate::numbers::Number;
use crate::people::{Activation, CODE_LASTS};

fn shared_number(app: &App, caller: &Caller, id: &str) -> ApiResult<Arc<Number>> {
    let number = Some(app.relay.numbers.in_scope(&caller.scope, Some(id))?)
        .filter(|number| number.is_shared);
    number.ok_or_else(|| {
        Failure::invalid("Only a number with `shared = true` in the settings has activations.")
    })
}

fn view(number: &Number, activation: &Activation) -> Value {
    let expires_at = activation.created_at + CODE_LASTS;
    json!({
        "id": activation.id,
        "code": activation.code,
        "link": format!("https://wa.me/{}?text={}", &number.phone[1..], activation.code),
        "label": activation.label,
        "status": match (activation.released_at, activation.joined_at) {
            (Some(_), _) => "released",
            (None, Some(_)) => "joined",
            (None, None) if expires_at <= Timestamp::now() => "expired",
            (None, None) => "waiting",
        },
        "fromNumber": activation.contact.as_ref().map(|who| who.shown()),
        "expiresAt": expires_at,
        "joinedAt": activation.joined_at,
    })
}

pub async fn create(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
    body: Body,
) -> ApiResult<Json<Value>> {
    let body = read_body(body, MAX_JSON_BYTES).await?;
    let number = shared_number(&app, &caller, &id)?;
    let label = Fields(json_body(&body)?.root()).label("label")?;
    let made = app
        .relay
        .shared_numbers
        .create_activation(caller.scope.account, number.id.clone(), label)
        .await?;
    let made = made.ok_or_else(|| {
        Failure::invalid("An account may have 1,000 unused codes; delete one first.")
    })?;
    Ok(Json(view(&number, &made)))
}

pub async fn list(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
    query: Query,
) -> ApiResult<Json<Value>> {
    let number = shared_number(&app, &caller, &id)?;
    let page = app
        .relay
        .shared_numbers
        .activations(caller.scope.account, number.id.clone(), query.page()?)
        .await?;
    let items: Vec<_> = page
        .items
        .iter()
        .map(|activation| view(&number, activation))
        .collect();
    Ok(Json(
        json!({ "activations": items, "nextCursor": views::cursor(page.next) }),
    ))
}

pub async fn release(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathParts(id, activation): PathParts,
) -> ApiResult<Json<Value>> {
    let number = shared_number(&app, &caller, &id)?.id.clone();
    let unknown = || Failure::new(Code::NotFound, "No such activation in this account.");
    let activation = ActivationId::parse(&activation).ok_or_else(unknown)?;
    let was_own = app
        .relay
        .shared_numbers
        .release_activation(caller.scope.account, number, activation)
        .await?;
    was_own
        .then(|| Json(json!({ "success": true })))
        .ok_or_else(unknown)
}
