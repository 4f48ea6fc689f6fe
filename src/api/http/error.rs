//! The one mapping from a failure to HTTP.

use std::time::Duration;

use axum::Json;
use axum::http::header::{RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use crate::domain::failure::{Code, Failure};
use crate::domain::time::Timestamp;

pub type ApiResult<T> = Result<T, Failure>;

/// The status of a failure, in every dialect that does not have statuses of its own.
pub fn status(code: Code) -> StatusCode {
    match code {
        Code::SendPending => StatusCode::ACCEPTED,
        Code::InvalidRequest => StatusCode::BAD_REQUEST,
        Code::Unauthorized => StatusCode::UNAUTHORIZED,
        Code::Forbidden | Code::ServiceWindowExpired => StatusCode::FORBIDDEN,
        Code::NotFound => StatusCode::NOT_FOUND,
        Code::MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
        Code::Conflict | Code::SendCancelled | Code::Superseded | Code::TakenOver => {
            StatusCode::CONFLICT
        }
        Code::PayloadTooLarge => StatusCode::PAYLOAD_TOO_LARGE,
        Code::RateLimited => StatusCode::TOO_MANY_REQUESTS,
        Code::InternalError => StatusCode::INTERNAL_SERVER_ERROR,
        Code::SendFailed | Code::MetaError | Code::MetaUnreachable => StatusCode::BAD_GATEWAY,
        Code::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
        Code::SendOutcomeUnknown => StatusCode::GATEWAY_TIMEOUT,
    }
}

/// A response with the status and headers that go with `code`.
pub fn respond(code: Code, body: impl Serialize) -> Response {
    let mut response = (status(code), Json(body)).into_response();
    let headers = response.headers_mut();
    match code {
        Code::Unauthorized => {
            headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        Code::RateLimited | Code::Unavailable => {
            // Every limit allows at least one a second; the reset is rounded up.
            let reset = Timestamp::now() + Duration::from_secs(2);
            headers.insert(RETRY_AFTER, HeaderValue::from(1));
            headers.insert("x-ratelimit-reset", HeaderValue::from(reset.seconds()));
        }
        _ => {}
    }
    response
}

/// A failure's members on the wire, where `error` is a sentence.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct FlatFailure<'a> {
    code: Code,
    error: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    provider_code: Option<i64>,
}

impl<'a> FlatFailure<'a> {
    pub fn of(failure: &'a Failure) -> Self {
        Self {
            code: failure.code,
            error: &failure.message,
            provider_code: failure.provider_code,
        }
    }
}

#[derive(Serialize)]
struct FailureBody<'a> {
    success: bool,
    #[serde(flatten)]
    failure: FlatFailure<'a>,
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        let body = FailureBody {
            success: false,
            failure: FlatFailure::of(&self),
        };
        respond(self.code, body)
    }
}
