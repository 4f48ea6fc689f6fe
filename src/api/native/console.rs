//! The console's and the widget's files, which are in the binary.

use axum::body::Body;
use axum::http::header::{
    ACCESS_CONTROL_ALLOW_ORIGIN, CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, ETAG,
    IF_NONE_MATCH, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS,
};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};

use crate::api::http::error::ApiResult;
use crate::api::http::extract::PathParts;
use crate::domain::failure::{Code, Failure};

/// With no Trusted Types policy, no string can become markup or code.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; \
    media-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

const TYPES: [(&str, &str); 4] = [
    (".html", "text/html; charset=utf-8"),
    (".js", "text/javascript; charset=utf-8"),
    (".css", "text/css; charset=utf-8"),
    (".svg", "image/svg+xml"),
];

/// A debug build reads them from the checkout, so that a change needs no rebuild.
#[derive(rust_embed::Embed)]
#[folder = "web"]
struct Web;

fn serve(path: &str, request: &HeaderMap) -> ApiResult<Response> {
    let unknown = || Failure::new(Code::NotFound, "No such file.");
    if path.contains("..") {
        return Err(unknown());
    }
    let (_, kind) = TYPES
        .iter()
        .find(|(end, _)| path.ends_with(end))
        .ok_or_else(unknown)?;
    let file = Web::get(path).ok_or_else(unknown)?;
    let tag = format!("\"{}\"", hex::encode(&file.metadata.sha256_hash()[..12]));
    // A proxy that compresses makes the tag a weak one.
    let known = request
        .get(IF_NONE_MATCH)
        .and_then(|known| known.to_str().ok());
    let (status, body) = if known.is_some_and(|known| known.contains(&tag)) {
        (StatusCode::NOT_MODIFIED, Body::empty())
    } else {
        (StatusCode::OK, file.data.into())
    };
    let fixed = [
        (CONTENT_TYPE, *kind),
        (CACHE_CONTROL, "no-cache"),
        (CONTENT_SECURITY_POLICY, POLICY),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (REFERRER_POLICY, "no-referrer"),
    ];
    Ok((status, fixed, [(ETAG, tag)], body).into_response())
}

pub fn page(request: &HeaderMap) -> ApiResult<Response> {
    serve("index.html", request)
}

pub async fn widget(request: HeaderMap) -> ApiResult<Response> {
    serve("widget.js", &request)
}

pub async fn file(PathParts(folder, name): PathParts, request: HeaderMap) -> ApiResult<Response> {
    serve(&format!("{folder}/{name}"), &request)
}

/// Lets any page read the answer, as a widget must from its host's page. These routes take no cookie, so a page learns
/// only what its own token opens.
pub async fn for_any_origin(mut response: Response) -> Response {
    response
        .headers_mut()
        .insert(ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
    response
}
