//! A route's answer, and a failure in get.chat's shape.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::{Value, json};

use crate::api::http::error::respond;
use crate::domain::failure::{Code, Failure};

/// The status by which get.chat's clients know a closed window.
const WINDOW_CLOSED: u16 = 453;

pub type InboxResult<T = Response> = Result<T, InboxError>;

/// The body `{}`.
#[derive(Serialize)]
pub struct EmptyObject {}

pub fn ok(body: impl Serialize) -> InboxResult {
    Ok(Json(body).into_response())
}

pub fn created(body: impl Serialize) -> InboxResult {
    Ok((StatusCode::CREATED, Json(body)).into_response())
}

pub fn no_content() -> InboxResult {
    Ok(StatusCode::NO_CONTENT.into_response())
}

pub struct InboxError(Failure);

impl<T: Into<Failure>> From<T> for InboxError {
    fn from(failure: T) -> Self {
        Self(failure.into())
    }
}

/// Some clients read `detail` and some read `reason`.
#[derive(Serialize)]
struct InboxErrorBody<'a> {
    detail: &'a str,
    reason: &'a str,
    code: Code,
    /// The provider's refusal, in the shape of the On-Premises API.
    #[serde(skip_serializing_if = "Option::is_none")]
    waba_response: Option<Value>,
}

impl IntoResponse for InboxError {
    fn into_response(self) -> Response {
        let Failure {
            code,
            message,
            provider_code,
            ..
        } = &self.0;
        let refusal =
            |code| json!({ "errors": [{ "code": code, "title": message, "details": message }] });
        let body = InboxErrorBody {
            detail: message,
            reason: message,
            code: *code,
            waba_response: provider_code.map(refusal),
        };
        let mut response = respond(*code, body);
        if *code == Code::ServiceWindowExpired
            && let Ok(status) = StatusCode::from_u16(WINDOW_CLOSED)
        {
            *response.status_mut() = status;
        }
        response
    }
}
