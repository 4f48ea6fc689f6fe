//! `/v1/keys`, for admins.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};

use crate::accounts::KeyRequest;
use crate::api::App;
use crate::api::common::views::{SUCCESS, SuccessAnswer};
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{AnyCaller, PathPart};
use crate::api::http::input::{OptionalShortText, RequestBody};
use crate::domain::ids::{KeyId, Seq};
use crate::domain::time::Timestamp;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct KeyView {
    id: KeyId,
    name: String,
    hint: String,
    origin: String,
    position: Option<Seq>,
    created_at: Timestamp,
    revoked_at: Option<Timestamp>,
}

#[derive(Serialize)]
pub struct KeyList {
    keys: Vec<KeyView>,
}

#[derive(Deserialize)]
struct NewKeyBody {
    name: OptionalShortText,
    inherit: OptionalShortText,
    app: Option<bool>,
}

#[derive(Serialize)]
pub struct NewKeyAnswer {
    id: KeyId,
    key: String,
}

pub async fn list(
    State(app): State<App>,
    AnyCaller(caller): AnyCaller,
) -> ApiResult<Json<KeyList>> {
    caller.require_admin()?;
    let records = app.relay.keys.account_keys(&caller.scope.account).await?;
    let keys = records.into_iter().map(|key| KeyView {
        id: key.id,
        name: key.name,
        hint: key.hint,
        origin: key.origin,
        position: key.position,
        created_at: key.created_at,
        revoked_at: key.revoked_at,
    });
    Ok(Json(KeyList {
        keys: keys.collect(),
    }))
}

pub async fn create(
    State(app): State<App>,
    AnyCaller(caller): AnyCaller,
    body: RequestBody,
) -> ApiResult<(StatusCode, Json<NewKeyAnswer>)> {
    caller.require_admin()?;
    let new: NewKeyBody = body.parse()?;
    let request = KeyRequest {
        name: new.name.0.unwrap_or_default(),
        predecessor: new.inherit.0,
        is_for_app: new.app.unwrap_or(false),
    };
    let (id, secret) = app.relay.keys.issue(caller.scope.account, request).await?;
    Ok((
        StatusCode::CREATED,
        Json(NewKeyAnswer {
            id,
            key: secret.expose().into(),
        }),
    ))
}

pub async fn revoke(
    State(app): State<App>,
    AnyCaller(caller): AnyCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<SuccessAnswer>> {
    caller.require_admin()?;
    app.relay
        .keys
        .revoke_account_key(&caller.scope.account, &id)
        .await?;
    Ok(Json(SUCCESS))
}
