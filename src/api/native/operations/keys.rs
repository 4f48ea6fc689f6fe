//! `/v1/keys`, for admins.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde_json::{Value, json};

use crate::accounts::{KeyOrigin, KeyRecord, NewKey};
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{AnyCaller, Fields, JsonBody, PathPart};
use crate::domain::access::Caller;
use crate::domain::credential::{APP_KEY_PREFIX, KEY_PREFIX, Secret, is_key_name};
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::KeyId;

const MAX_ACTIVE_KEYS: usize = 1000;

async fn own(app: &App, caller: &Caller) -> ApiResult<Vec<KeyRecord>> {
    caller.require_admin()?;
    let mut keys = app
        .relay
        .keys
        .list(Some(caller.scope.account.clone()))
        .await?;
    keys.retain(|key| key.user.is_none());
    Ok(keys)
}

fn find<'a>(keys: &'a [KeyRecord], id: &str) -> ApiResult<&'a KeyRecord> {
    let found = keys.iter().find(|key| Some(key.id) == KeyId::parse(id));
    found.ok_or_else(|| Failure::new(Code::NotFound, "No such key in this account."))
}

pub async fn list(State(app): State<App>, AnyCaller(caller): AnyCaller) -> ApiResult<Json<Value>> {
    let view = |key: KeyRecord| {
        json!({
            "id": key.id,
            "name": key.name,
            "hint": key.hint,
            "origin": key.origin,
            "position": key.position,
            "createdAt": key.created_at,
            "revokedAt": key.revoked_at,
        })
    };
    let keys: Vec<_> = own(&app, &caller).await?.into_iter().map(view).collect();
    Ok(Json(json!({ "keys": keys })))
}

pub async fn create(
    State(app): State<App>,
    AnyCaller(caller): AnyCaller,
    body: JsonBody,
) -> ApiResult<(StatusCode, Json<Value>)> {
    let keys = own(&app, &caller).await?;
    let document = body.parse()?;
    let fields = Fields(document.root());
    let name = fields.label("name")?.unwrap_or_default();
    if !is_key_name(&name) {
        return Err(Failure::invalid(
            "`name` takes one line of at most 64 characters.",
        ));
    }
    if keys.iter().filter(|key| key.revoked_at.is_none()).count() >= MAX_ACTIVE_KEYS {
        return Err(Failure::invalid(
            "An account may have 1,000 keys; revoke one first.",
        ));
    }
    let predecessor = fields
        .label("inherit")?
        .map(|id| find(&keys, &id))
        .transpose()?;
    let is_app = fields.flag("app")? == Some(true);
    let secret = Secret::generate(if is_app { APP_KEY_PREFIX } else { KEY_PREFIX });
    let key = NewKey {
        account: caller.scope.account,
        name,
        secret: secret.clone(),
        origin: KeyOrigin::Command,
        position: predecessor.and_then(|key| key.position),
    };
    let id = app.relay.keys.create(key).await?;
    Ok((
        StatusCode::CREATED,
        Json(json!({ "id": id, "key": secret.expose() })),
    ))
}

pub async fn revoke(
    State(app): State<App>,
    AnyCaller(caller): AnyCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<Value>> {
    let id = find(&own(&app, &caller).await?, &id)?.id;
    app.relay.keys.revoke(id).await?;
    Ok(Json(json!({ "success": true })))
}
