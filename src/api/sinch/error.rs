//! Our failures in Sinch's shape.

use axum::Json;
use axum::http::HeaderValue;
use axum::http::header::WWW_AUTHENTICATE;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use crate::api::http::error;
use crate::domain::failure::{Code, Failure};

pub type Answer = Result<Json<Value>, SinchError>;

pub struct SinchError {
    pub failure: Failure,
    /// Sinch's library gets a new token only when it is told this.
    pub has_token_expired: bool,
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
        let status = match code {
            Code::Unauthorized => "UNAUTHENTICATED",
            Code::Forbidden => "PERMISSION_DENIED",
            Code::NotFound => "NOT_FOUND",
            Code::MethodNotAllowed => "UNIMPLEMENTED",
            Code::InvalidRequest | Code::PayloadTooLarge => "INVALID_ARGUMENT",
            Code::ServiceWindowExpired => "FAILED_PRECONDITION",
            Code::RateLimited => "RESOURCE_EXHAUSTED",
            Code::Unavailable | Code::MetaUnreachable => "UNAVAILABLE",
            Code::InternalError => "INTERNAL",
            Code::SendFailed | Code::MetaError | Code::SendOutcomeUnknown | Code::SendPending => {
                "UNKNOWN"
            }
        };
        let error = json!({ "code": error::status(code).as_u16(), "message": message, "status": status, "details": [] });
        let mut response = error::respond(code, json!({ "error": error }));
        if self.has_token_expired {
            let challenge =
                r#"Bearer error="invalid_token", error_description="The token has expired""#;
            response
                .headers_mut()
                .insert(WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
        }
        response
    }
}
