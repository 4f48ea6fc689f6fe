//! `/v1/conversations/{id}/handoff` and `handback`: passing a conversation between its bot and the team.

use axum::Json;
use axum::extract::State;
use serde::{Deserialize, Serialize};

use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{PathPart, SenderCaller};
use crate::api::http::input::{OptionalShortText, OptionalWords, RequestBody};
use crate::domain::control::InCharge;
use crate::inbox::Handoff;

const MAX_REASON_CHARS: usize = 500;

#[derive(Deserialize)]
struct HandoffRequest {
    reason: OptionalWords<MAX_REASON_CHARS>,
    team: OptionalShortText,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ControlAnswer {
    success: bool,
    in_charge: InCharge,
}

pub async fn hand_off(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
    body: RequestBody,
) -> ApiResult<Json<ControlAnswer>> {
    let id = caller.scope.target(&id)?;
    let request: HandoffRequest = body.parse()?;
    let handoff = Handoff {
        reason: request.reason.0,
        team: request.team.0,
    };
    let assignments = &app.relay.assignments;
    assignments.hand_off(caller.scope, id, handoff).await?;
    Ok(Json(ControlAnswer {
        success: true,
        in_charge: InCharge::Human,
    }))
}

pub async fn hand_back(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<ControlAnswer>> {
    let id = caller.scope.target(&id)?;
    let control = app.relay.assignments.hand_back(caller.scope, id).await?;
    Ok(Json(ControlAnswer {
        success: true,
        in_charge: control.in_charge,
    }))
}
