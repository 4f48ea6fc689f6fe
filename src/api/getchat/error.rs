//! A failure in the inbox's shape.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use crate::api::http::error::respond;
use crate::domain::failure::{Code, Failure};

/// The status by which the inbox's clients know a closed window.
const WINDOW_CLOSED: u16 = 453;

pub type Outcome<T> = Result<T, InboxError>;
pub type Answer = Outcome<Json<Value>>;
pub type Created = Outcome<(StatusCode, Json<Value>)>;

pub fn created(body: Value) -> Created {
    Ok((StatusCode::CREATED, Json(body)))
}

pub struct InboxError(Failure);

impl<T: Into<Failure>> From<T> for InboxError {
    fn from(failure: T) -> Self {
        Self(failure.into())
    }
}

impl IntoResponse for InboxError {
    fn into_response(self) -> Response {
        let Failure {
            code,
            message,
            provider_code,
            ..
        } = self.0;
        let mut body = json!({ "detail": message, "reason": message, "code": code });
        if let Some(code) = provider_code {
            body["waba_response"] =
                json!({ "errors": [{ "code": code, "title": message, "details": message }] });
        }
        let mut response = respond(code, body);
        if let (Code::ServiceWindowExpired, Ok(status)) =
            (code, StatusCode::from_u16(WINDOW_CLOSED))
        {
            *response.status_mut() = status;
        }
        response
    }
}
