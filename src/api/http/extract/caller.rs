//! Who is calling: finding a request's credential, and the extractors that require a kind of caller.

use std::marker::PhantomData;

use axum::extract::FromRequestParts;
use axum::http::HeaderMap;
use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use axum::response::IntoResponse;
use base64::prelude::{BASE64_STANDARD, Engine};

use crate::accounts::Traffic;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::input::QueryString;
use crate::domain::access::Caller;
use crate::domain::credential::Secret;
use crate::domain::failure::{Code, Failure};

/// The parameters that may hold a credential. The first that is given counts.
const CREDENTIAL_PARAMETERS: [&str; 3] = ["token", "apiKey", "access_token"];

/// A key or a widget token, within its rate.
pub struct AnyCaller(pub Caller);

impl FromRequestParts<App> for AnyCaller {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        let caller = identify(app, &QueryString::of(parts), &parts.headers).await?;
        app.relay.throttle.admit(&caller, Traffic::Request)?;
        Ok(Self(caller))
    }
}

/// A key of the account or of one of its agents, within its rate.
pub struct SenderCaller(pub Caller);

impl FromRequestParts<App> for SenderCaller {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        let AnyCaller(caller) = AnyCaller::from_request_parts(parts, app).await?;
        caller.require_key()?;
        Ok(Self(caller))
    }
}

/// One of the account's own keys, within its rate.
pub struct KeyCaller(pub Caller);

impl FromRequestParts<App> for KeyCaller {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        let AnyCaller(caller) = AnyCaller::from_request_parts(parts, app).await?;
        caller.require_account_key()?;
        Ok(Self(caller))
    }
}

/// The extractor `T`, with its refusal in a dialect's own shape `E`.
pub struct AsError<T, E>(pub T, pub PhantomData<E>);

impl<T, E> FromRequestParts<App> for AsError<T, E>
where
    T: FromRequestParts<App, Rejection = Failure>,
    E: From<Failure> + IntoResponse,
{
    type Rejection = E;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, E> {
        Ok(Self(T::from_request_parts(parts, app).await?, PhantomData))
    }
}

/// Finds out who is calling, by a credential in the query or else in the headers. This counts against no rate.
pub async fn identify(app: &App, query: &QueryString, headers: &HeaderMap) -> ApiResult<Caller> {
    let Some(credential) = credential_in_query(query).or_else(|| credential_in_headers(headers))
    else {
        let message = "No key was given. Send `Authorization: Bearer <key>`, or `?apiKey=<key>`.";
        return Err(Failure::new(Code::Unauthorized, message));
    };
    let secret = Secret::from(credential);
    app.relay.authenticator.identify(&secret).await
}

/// `X-API-Key`, or else `Authorization` with a Bearer token, a Token, or the password of Basic.
pub fn credential_in_headers(headers: &HeaderMap) -> Option<String> {
    let plain = header(headers, "x-api-key")
        .or_else(|| authorization(headers, "bearer"))
        .or_else(|| authorization(headers, "token"));
    if let Some(credential) = plain {
        return Some(credential.into());
    }
    let (_user, password) = basic_credentials(headers)?;
    Some(password)
}

/// The user and the password of `Authorization: Basic`.
pub fn basic_credentials(headers: &HeaderMap) -> Option<(String, String)> {
    let encoded = authorization(headers, "basic")?;
    let pair = String::from_utf8(BASE64_STANDARD.decode(encoded).ok()?).ok()?;
    let (user, password) = pair.split_once(':')?;
    Some((user.into(), password.into()))
}

fn credential_in_query(query: &QueryString) -> Option<String> {
    let credential = CREDENTIAL_PARAMETERS
        .iter()
        .find_map(|name| query.get(name))?;
    Some(credential.to_owned())
}

fn authorization<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a str> {
    let (given_scheme, value) = header(headers, AUTHORIZATION.as_str())?.split_once(' ')?;
    if !given_scheme.eq_ignore_ascii_case(scheme) {
        return None;
    }
    Some(value.trim())
}

fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    Some(headers.get(name)?.to_str().ok()?.trim())
}
