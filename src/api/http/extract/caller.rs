//! Who is calling.

use std::marker::PhantomData;

use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::HeaderMap;
use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use axum::response::IntoResponse;
use base64::prelude::{BASE64_STANDARD, Engine};

use super::Query;
use super::body::JsonBody;
use crate::accounts::Traffic;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::domain::access::Caller;
use crate::domain::credential::Secret;
use crate::domain::failure::{Code, Failure};

fn header<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    Some(headers.get(name)?.to_str().ok()?.trim())
}

fn authorization<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a str> {
    let (given, value) = header(headers, AUTHORIZATION.as_str())?.split_once(' ')?;
    given.eq_ignore_ascii_case(scheme).then(|| value.trim())
}

/// The user and the password.
pub fn basic_credentials(headers: &HeaderMap) -> Option<(String, String)> {
    let pair = String::from_utf8(
        BASE64_STANDARD
            .decode(authorization(headers, "basic")?)
            .ok()?,
    )
    .ok()?;
    pair.split_once(':')
        .map(|(user, password)| (user.into(), password.into()))
}

pub fn credential_in_headers(headers: &HeaderMap) -> Option<String> {
    let plain = header(headers, "x-api-key")
        .or_else(|| authorization(headers, "bearer"))
        .or_else(|| authorization(headers, "token"));
    plain
        .map(Into::into)
        .or_else(|| Some(basic_credentials(headers)?.1))
}

/// Who is calling. This counts against no rate.
pub async fn identify(app: &App, query: &Query, headers: &HeaderMap) -> ApiResult<Caller> {
    let in_query = query
        .get("token")
        .or(query.get("apiKey"))
        .or(query.get("access_token"))
        .map(str::to_owned);
    let presented = in_query
        .or_else(|| credential_in_headers(headers))
        .ok_or_else(|| {
            let message =
                "No key was given. Send `Authorization: Bearer <key>`, or `?apiKey=<key>`.";
            Failure::new(Code::Unauthorized, message)
        })?;
    app.relay
        .authenticator
        .identify(&Secret::from(presented))
        .await
}

/// A key or a widget token, within its rate.
pub struct AnyCaller(pub Caller);

impl FromRequestParts<App> for AnyCaller {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        let caller = identify(app, &Query::of(parts), &parts.headers).await?;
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
        caller.require_key().map(|()| Self(caller))
    }
}

/// An extractor whose refusal comes in a dialect's own shape.
pub struct AsError<T, E>(pub T, pub PhantomData<E>);

impl<T: FromRequestParts<App, Rejection = Failure>, E: From<Failure> + IntoResponse>
    FromRequestParts<App> for AsError<T, E>
{
    type Rejection = E;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, E> {
        Ok(Self(T::from_request_parts(parts, app).await?, PhantomData))
    }
}

impl<E: From<Failure> + IntoResponse> FromRequest<App> for AsError<JsonBody, E> {
    type Rejection = E;

    async fn from_request(request: Request, app: &App) -> Result<Self, E> {
        Ok(Self(
            JsonBody::from_request(request, app).await?,
            PhantomData,
        ))
    }
}

/// One of the account's own keys, within its rate.
pub struct KeyCaller(pub Caller);

impl FromRequestParts<App> for KeyCaller {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        let AnyCaller(caller) = AnyCaller::from_request_parts(parts, app).await?;
        caller.require_account_key().map(|()| Self(caller))
    }
}
