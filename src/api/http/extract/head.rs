//! What a request's path and headers say, apart from its credential.

use axum::extract::{FromRequestParts, Path};
use axum::http::HeaderMap;
use axum::http::header::HOST;
use axum::http::request::Parts;

use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::forwarded::OverTls;
use crate::domain::failure::Failure;

/// The one variable part of a route's path.
pub struct PathPart(pub String);

impl FromRequestParts<App> for PathPart {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        match Path::from_request_parts(parts, app).await {
            Ok(Path(part)) => Ok(Self(part)),
            Err(_) => Err(unreadable_path()),
        }
    }
}

/// The two variable parts of a route's path.
pub struct PathParts(pub String, pub String);

impl FromRequestParts<App> for PathParts {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        match Path::from_request_parts(parts, app).await {
            Ok(Path((first, second))) => Ok(Self(first, second)),
            Err(_) => Err(unreadable_path()),
        }
    }
}

/// Where the caller finds us: at `public_url`, or else the way that this request came.
pub fn own_url(app: &App, parts: &Parts) -> String {
    if app.relay.settings.public_url.is_none()
        && let Some(host) = parts.headers.get(HOST)
        && let Ok(host) = host.to_str()
    {
        let is_over_tls = parts.extensions.get::<OverTls>().is_some();
        let scheme = if is_over_tls { "https" } else { "http" };
        return format!("{scheme}://{host}");
    }
    app.relay.links.base().to_owned()
}

/// The `Idempotency-Key` header, which has not been checked yet.
pub fn idempotency_key(headers: &HeaderMap) -> Option<String> {
    let key = headers.get("idempotency-key")?;
    Some(String::from_utf8_lossy(key.as_bytes()).into_owned())
}

fn unreadable_path() -> Failure {
    Failure::invalid("The path is not UTF-8.")
}
