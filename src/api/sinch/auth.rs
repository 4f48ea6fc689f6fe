//! Signing in: the key id is the account's id, and the secret is one of its keys.

use std::collections::HashMap;

use axum::Json;
use axum::body::Body;
use axum::extract::{FromRequestParts, Path, State};
use axum::http::HeaderMap;
use axum::http::header::CACHE_CONTROL;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use serde_json::json;

use super::error::SinchError;
use crate::accounts::Traffic;
use crate::api::App;
use crate::api::http::error::{self, ApiResult};
use crate::api::http::extract::{
    MAX_JSON_BYTES, Query, basic_credentials, credential_in_headers, read_body,
};
use crate::domain::access::{Caller, Scope};
use crate::domain::credential::ACCESS_TOKEN_PREFIX;
use crate::domain::failure::{Code, Failure};
use crate::links::ACCESS_TOKEN_LASTS;

async fn sign_in(app: &App, key_id: Option<&str>, secret: String) -> ApiResult<Caller> {
    let caller = app.relay.authenticator.identify(&secret.into()).await?;
    if key_id.is_some_and(|id| *id != *caller.scope.account) {
        return Err(Failure::new(
            Code::Unauthorized,
            "The key id must be the id of the account that the key belongs to.",
        ));
    }
    caller.require_account_key().map(|()| caller)
}

pub async fn token(State(app): State<App>, headers: HeaderMap, body: Body) -> Response {
    let grant = async {
        let form = Query::of_form(&read_body(body, MAX_JSON_BYTES).await?);
        let in_form = || {
            Some((
                form.get("client_id")?.to_owned(),
                form.get("client_secret")?.to_owned(),
            ))
        };
        let missing = || {
            Failure::new(
                Code::Unauthorized,
                "Give the account's id and a key, by Basic authentication.",
            )
        };
        let (id, secret) = basic_credentials(&headers)
            .or_else(in_form)
            .ok_or_else(missing)?;
        let caller = sign_in(&app, Some(&id), secret).await?;
        app.relay.throttle.admit(&caller, Traffic::Request)?;
        match form.get("grant_type") {
            Some("client_credentials") => Ok(app.relay.links.access_token(caller.key)),
            _ => Err(Failure::invalid(
                "`grant_type` must be `client_credentials`.",
            )),
        }
    };
    match grant.await {
        Ok(token) => {
            let granted = json!({ "access_token": token, "token_type": "bearer", "expires_in": ACCESS_TOKEN_LASTS.as_secs(), "scope": "" });
            ([(CACHE_CONTROL, "no-store")], Json(granted)).into_response()
        }
        Err(Failure { code, message, .. }) => {
            let error = match code {
                Code::Unauthorized | Code::Forbidden => "invalid_client",
                Code::InvalidRequest | Code::PayloadTooLarge => "unsupported_grant_type",
                _ => "temporarily_unavailable",
            };
            error::respond(
                code,
                json!({ "error": error, "error_description": message }),
            )
        }
    }
}

/// A caller of the project that the path names, within its rate, and the path's `id` if it has one.
pub struct Project(pub Scope, pub String);

impl FromRequestParts<App> for Project {
    type Rejection = SinchError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, SinchError> {
        let missing = || {
            Failure::new(
                Code::Unauthorized,
                "Give a token from `/oauth2/token`, or the account's id and a key by Basic authentication.",
            )
        };
        let presented = credential_in_headers(&parts.headers).ok_or_else(missing)?;
        let caller = if presented.starts_with(ACCESS_TOKEN_PREFIX) {
            let identified = app
                .relay
                .authenticator
                .identify_access_token(&presented)
                .await;
            identified.map_err(|failure| SinchError {
                has_token_expired: failure.code == Code::Unauthorized,
                failure,
            })?
        } else {
            sign_in(
                app,
                basic_credentials(&parts.headers)
                    .as_ref()
                    .map(|(id, _)| &**id),
                presented,
            )
            .await?
        };
        caller.require_account_key()?;
        app.relay.throttle.admit(&caller, Traffic::Request)?;
        let path = Path::<HashMap<String, String>>::from_request_parts(parts, app).await;
        let Path(mut path) = path.map_err(|_| Failure::invalid("The path is not UTF-8."))?;
        if path
            .get("project")
            .is_none_or(|project| **project != *caller.scope.account)
        {
            return Err(Failure::new(
                Code::Forbidden,
                "The project in the path must be the id of the key's account.",
            )
            .into());
        }
        Ok(Self(caller.scope, path.remove("id").unwrap_or_default()))
    }
}
