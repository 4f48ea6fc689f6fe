//! Signing in, with an OAuth token or by Basic authentication.
//!
//! Sinch's key id is the account's id, and its key secret is one of the account's own keys.

use std::collections::HashMap;

use axum::Json;
use axum::body::Body;
use axum::extract::{FromRequestParts, Path, State};
use axum::http::HeaderMap;
use axum::http::header::CACHE_CONTROL;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use super::error::SinchError;
use crate::accounts::Traffic;
use crate::api::App;
use crate::api::http::error::{self, ApiResult};
use crate::api::http::extract::{
    MAX_JSON_BYTES, basic_credentials, credential_in_headers, read_body,
};
use crate::api::http::input::QueryString;
use crate::domain::access::{Caller, Scope};
use crate::domain::credential::ACCESS_TOKEN_PREFIX;
use crate::domain::failure::{Code, Failure};
use crate::links::ACCESS_TOKEN_LASTS;

/// A caller that is within its rate, and whose account is the project that the path names.
pub struct ProjectCaller {
    pub scope: Scope,
    /// The path's `{id}`. It is empty on a route that has none.
    pub path_id: String,
}

#[derive(Serialize)]
struct OAuthTokenAnswer {
    access_token: String,
    token_type: &'static str,
    /// In seconds.
    expires_in: u64,
    scope: &'static str,
}

#[derive(Serialize)]
struct OAuthErrorAnswer {
    error: &'static str,
    error_description: String,
}

impl FromRequestParts<App> for ProjectCaller {
    type Rejection = SinchError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, SinchError> {
        let caller = identify(app, &parts.headers).await?;
        caller.require_account_key()?;
        app.relay.throttle.admit(&caller, Traffic::Request)?;

        let path = Path::<HashMap<String, String>>::from_request_parts(parts, app).await;
        let Path(mut path) = path.map_err(|_| Failure::invalid("The path is not UTF-8."))?;
        let project = path.get("project").map(String::as_str);
        if project != Some(&*caller.scope.account) {
            let message = "The project in the path must be the id of the key's account.";
            return Err(Failure::new(Code::Forbidden, message).into());
        }
        Ok(Self {
            scope: caller.scope,
            path_id: path.remove("id").unwrap_or_default(),
        })
    }
}

/// OAuth's client credentials grant. Its refusals have OAuth's shape, not Sinch's.
pub async fn token(State(app): State<App>, headers: HeaderMap, body: Body) -> Response {
    let access_token = match grant_token(&app, &headers, body).await {
        Ok(token) => token,
        Err(failure) => return oauth_refusal(failure),
    };
    let answer = OAuthTokenAnswer {
        access_token,
        token_type: "bearer",
        expires_in: ACCESS_TOKEN_LASTS.as_secs(),
        scope: "",
    };
    ([(CACHE_CONTROL, "no-store")], Json(answer)).into_response()
}

async fn grant_token(app: &App, headers: &HeaderMap, body: Body) -> ApiResult<String> {
    let form = QueryString::from_encoded(&read_body(body, MAX_JSON_BYTES).await?);
    let credentials = basic_credentials(headers).or_else(|| credentials_in_form(&form));
    let Some((key_id, secret)) = credentials else {
        let message = "Give the account's id and a key, by Basic authentication.";
        return Err(Failure::new(Code::Unauthorized, message));
    };
    let caller = sign_in(app, Some(&key_id), secret).await?;
    app.relay.throttle.admit(&caller, Traffic::Request)?;
    if form.get("grant_type") != Some("client_credentials") {
        return Err(Failure::invalid(
            "`grant_type` must be `client_credentials`.",
        ));
    }
    Ok(app.relay.links.access_token(caller.key))
}

/// Returns the key id and the secret.
fn credentials_in_form(form: &QueryString) -> Option<(String, String)> {
    let key_id = form.get("client_id")?;
    let secret = form.get("client_secret")?;
    Some((key_id.to_owned(), secret.to_owned()))
}

fn oauth_refusal(failure: Failure) -> Response {
    let error = match failure.code {
        Code::Unauthorized | Code::Forbidden => "invalid_client",
        Code::InvalidRequest | Code::PayloadTooLarge => "unsupported_grant_type",
        _ => "temporarily_unavailable",
    };
    let answer = OAuthErrorAnswer {
        error,
        error_description: failure.message,
    };
    error::respond(failure.code, answer)
}

async fn identify(app: &App, headers: &HeaderMap) -> Result<Caller, SinchError> {
    let Some(credential) = credential_in_headers(headers) else {
        let message = "Give a token from `/oauth2/token`, or the account's id and a key \
                       by Basic authentication.";
        return Err(Failure::new(Code::Unauthorized, message).into());
    };
    if credential.starts_with(ACCESS_TOKEN_PREFIX) {
        let authenticator = &app.relay.authenticator;
        let identified = authenticator.identify_access_token(&credential).await;
        return identified.map_err(|failure| SinchError {
            has_token_expired: failure.code == Code::Unauthorized,
            failure,
        });
    }
    let key_id = basic_credentials(headers).map(|(key_id, _)| key_id);
    Ok(sign_in(app, key_id.as_deref(), credential).await?)
}

/// `key_id` is `None` for a key that came by itself, such as a bearer credential.
async fn sign_in(app: &App, key_id: Option<&str>, secret: String) -> ApiResult<Caller> {
    let caller = app.relay.authenticator.identify(&secret.into()).await?;
    if key_id.is_some_and(|id| *id != *caller.scope.account) {
        let message = "The key id must be the id of the account that the key belongs to.";
        return Err(Failure::new(Code::Unauthorized, message));
    }
    caller.require_account_key()?;
    Ok(caller)
}
