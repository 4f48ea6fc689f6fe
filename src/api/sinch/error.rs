//! Our failures in Sinch's shape.

use axum::Json;
use axum::http::HeaderValue;
use axum::http::header::WWW_AUTHENTICATE;
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use crate::api::http::error;
use crate::api::http::input::{BodyRules, RequestBody};
use crate::domain::failure::{Code, Failure};

const EXPIRED_TOKEN_CHALLENGE: &str =
    r#"Bearer error="invalid_token", error_description="The token has expired""#;

/// What a route answers: `T` as JSON, or a refusal in Sinch's shape.
pub type SinchAnswer<T> = Result<Json<T>, SinchError>;

/// A body of strict JSON that is refused in Sinch's shape if it cannot be received.
pub type SinchBody = RequestBody<SinchBodyRules>;

pub struct SinchBodyRules;

impl BodyRules for SinchBodyRules {
    type Rejection = SinchError;
}

pub struct SinchError {
    pub failure: Failure,
    /// Sinch's library gets a new token only when it is told that the old one has expired.
    pub has_token_expired: bool,
}

#[derive(Serialize)]
struct SinchErrorBody {
    error: SinchErrorStatus,
}

#[derive(Serialize)]
struct SinchErrorStatus {
    /// The HTTP status.
    code: u16,
    message: String,
    status: &'static str,
    /// The relay gives no details, so this is always empty.
    details: Vec<String>,
}

impl From<Failure> for SinchError {
    fn from(failure: Failure) -> Self {
        Self {
            failure,
            has_token_expired: false,
        }
    }
}

impl IntoResponse for SinchError {
    fn into_response(self) -> Response {
        let Failure { code, message, .. } = self.failure;
        let body = SinchErrorBody {
            error: SinchErrorStatus {
                code: error::status(code).as_u16(),
                message,
                status: status_name(code),
                details: Vec::new(),
            },
        };
        let mut response = error::respond(code, body);
        if self.has_token_expired {
            let challenge = HeaderValue::from_static(EXPIRED_TOKEN_CHALLENGE);
            response.headers_mut().insert(WWW_AUTHENTICATE, challenge);
        }
        response
    }
}

/// Sinch names its errors by gRPC's status codes.
fn status_name(code: Code) -> &'static str {
    match code {
        Code::Unauthorized => "UNAUTHENTICATED",
        Code::Forbidden => "PERMISSION_DENIED",
        Code::NotFound => "NOT_FOUND",
        Code::MethodNotAllowed => "UNIMPLEMENTED",
        Code::InvalidRequest | Code::PayloadTooLarge => "INVALID_ARGUMENT",
        Code::ServiceWindowExpired | Code::Conflict | Code::Superseded | Code::TakenOver => {
            "FAILED_PRECONDITION"
        }
        Code::SendCancelled => "CANCELLED",
        Code::RateLimited => "RESOURCE_EXHAUSTED",
        Code::Unavailable | Code::MetaUnreachable => "UNAVAILABLE",
        Code::InternalError => "INTERNAL",
        Code::SendFailed | Code::MetaError | Code::SendOutcomeUnknown | Code::SendPending => {
            "UNKNOWN"
        }
    }
}
