//! `/v1/pool-numbers/{id}/activations`: the codes by which people join an account on a shared number.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};

use crate::api::App;
use crate::api::common::views::{self, SUCCESS, SuccessAnswer};
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{KeyCaller, PathPart, PathParts};
use crate::api::http::input::{OptionalShortText, QueryString, RequestBody};
use crate::domain::access::Caller;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::ActivationId;
use crate::domain::time::Timestamp;
use crate::numbers::Number;
use crate::people::{Activation, CODE_LASTS};

#[derive(Deserialize)]
struct NewActivation {
    label: OptionalShortText,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ActivationView {
    id: ActivationId,
    code: String,
    link: String,
    label: Option<String>,
    status: &'static str,
    from_number: Option<String>,
    expires_at: Timestamp,
    joined_at: Option<Timestamp>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ActivationPage {
    activations: Vec<ActivationView>,
    next_cursor: Option<String>,
}

impl ActivationView {
    fn new(number: &Number, activation: Activation) -> Self {
        let expires_at = activation.created_at + CODE_LASTS;
        let status = match (activation.released_at, activation.joined_at) {
            (Some(_), _) => "released",
            (None, Some(_)) => "joined",
            (None, None) if expires_at <= Timestamp::now() => "expired",
            (None, None) => "waiting",
        };
        Self {
            id: activation.id,
            link: format!(
                "https://wa.me/{}?text={}",
                &number.phone[1..],
                activation.code
            ),
            code: activation.code,
            label: activation.label,
            status,
            from_number: activation.contact.map(|who| who.shown().into_owned()),
            expires_at,
            joined_at: activation.joined_at,
        }
    }
}

fn shared_number(app: &App, caller: &Caller, id: &str) -> ApiResult<Arc<Number>> {
    let number = app.relay.numbers.in_scope(&caller.scope, Some(id))?;
    if !number.is_shared {
        return Err(Failure::invalid(
            "Only a number with `shared = true` in the settings has activations.",
        ));
    }
    Ok(number)
}

pub async fn create(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
    body: RequestBody,
) -> ApiResult<Json<ActivationView>> {
    let number = shared_number(&app, &caller, &id)?;
    let new: NewActivation = body.parse()?;
    let shared_numbers = &app.relay.shared_numbers;
    let Some(made) = shared_numbers
        .create_activation(caller.scope.account, number.id.clone(), new.label.0)
        .await?
    else {
        return Err(Failure::invalid(
            "An account may have 1,000 unused codes; delete one first.",
        ));
    };
    Ok(Json(ActivationView::new(&number, made)))
}

pub async fn list(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
    query: QueryString,
) -> ApiResult<Json<ActivationPage>> {
    let number = shared_number(&app, &caller, &id)?;
    let shared_numbers = &app.relay.shared_numbers;
    let page = shared_numbers
        .activations(caller.scope.account, number.id.clone(), query.page()?)
        .await?;
    let activations = page
        .items
        .into_iter()
        .map(|activation| ActivationView::new(&number, activation))
        .collect();
    Ok(Json(ActivationPage {
        activations,
        next_cursor: views::cursor(page.next),
    }))
}

pub async fn release(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathParts(id, activation): PathParts,
) -> ApiResult<Json<SuccessAnswer>> {
    let number = shared_number(&app, &caller, &id)?;
    let unknown = || Failure::new(Code::NotFound, "No such activation in this account.");
    let activation = ActivationId::parse(&activation).ok_or_else(unknown)?;
    let shared_numbers = &app.relay.shared_numbers;
    if !shared_numbers
        .release_activation(caller.scope.account, number.id.clone(), activation)
        .await?
    {
        return Err(unknown());
    }
    Ok(Json(SUCCESS))
}
