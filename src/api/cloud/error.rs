//! Our failures as Meta would tell them, so that its libraries raise the errors that they know.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::json;

use crate::api::http::error;
use crate::domain::failure::{Code, Failure, REENGAGEMENT_REQUIRED, Refusal};

pub struct GraphError(Failure);

impl From<Failure> for GraphError {
    fn from(failure: Failure) -> Self {
        Self(failure)
    }
}

impl IntoResponse for GraphError {
    fn into_response(self) -> Response {
        let Self(failure) = self;
        let (status, code, title) = match failure.code {
            Code::Unauthorized => (401, 190, "Invalid OAuth access token"),
            Code::Forbidden => (403, 10, "Permission denied"),
            Code::NotFound | Code::InvalidRequest | Code::PayloadTooLarge => {
                (400, 100, "Invalid parameter")
            }
            Code::MethodNotAllowed => (405, 100, "Unsupported request"),
            Code::RateLimited => (400, 130_429, "Rate limit hit"),
            Code::ServiceWindowExpired => (400, REENGAGEMENT_REQUIRED, "Re-engagement message"),
            Code::MetaUnreachable => (500, 131_016, "Service unavailable"),
            Code::Unavailable => (503, 2, "Service temporarily unavailable"),
            Code::InternalError | Code::MetaError => (500, 131_000, "Something went wrong"),
            // The last two may have been sent, so they get a status and a code that nobody retries.
            Code::Conflict
            | Code::SendCancelled
            | Code::Superseded
            | Code::TakenOver
            | Code::SendFailed
            | Code::SendOutcomeUnknown
            | Code::SendPending => (400, 135_000, "Generic user error"),
        };
        // The provider's own refusal is passed on as it came.
        let Refusal {
            http_status,
            mut error,
        } = match failure.refusal {
            Some(refusal) if refusal.code().is_some() && refusal.http_status >= 400 => *refusal,
            _ => Refusal::like_meta(
                status,
                failure.provider_code.unwrap_or(code),
                title,
                &failure.message,
            ),
        };
        error["relay_code"] = json!(failure.code);
        if error["fbtrace_id"].is_null() {
            error["fbtrace_id"] = "".into();
        }
        let mut response = error::respond(failure.code, json!({ "error": error }));
        *response.status_mut() =
            StatusCode::from_u16(http_status).unwrap_or(StatusCode::BAD_GATEWAY);
        response
    }
}
