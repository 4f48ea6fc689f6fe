//! Errors as Pipes.bot's app routes and `send_result` have them: `error` is an object, and a
//! provider's refusal is handed on as it came.

use axum::Json;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::{Value, json};

use crate::api::http::error;
use crate::api::http::extract::{AsError, SenderCaller};
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::MessageId;

pub type AppResult<T> = Result<Json<T>, AppError>;

/// A key of the account or of one of its agents, within its rate.
pub type AppCaller = AsError<SenderCaller, AppError>;

pub struct AppError {
    pub failure: Failure,
    /// The send, if one was recorded.
    pub send: Option<MessageId>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct AppErrorBody {
    success: bool,
    code: Code,
    error: Value,
    #[serde(skip_serializing_if = "Option::is_none")]
    send_id: Option<MessageId>,
}

impl From<Failure> for AppError {
    fn from(failure: Failure) -> Self {
        Self {
            failure,
            send: None,
        }
    }
}

impl AppError {
    pub fn body(&self) -> AppErrorBody {
        let failure = &self.failure;
        let error = match (&failure.refusal, failure.provider_code) {
            (Some(refusal), _) if refusal.code().is_some() => refusal.error.clone(),
            (_, Some(code)) => json!({ "code": code, "message": failure.message }),
            (_, None) => json!({ "code": failure.code, "message": failure.message }),
        };
        AppErrorBody {
            success: false,
            code: failure.code,
            error,
            send_id: self.send,
        }
    }
}

impl IntoResponse for AppError {
    fn into_response(self) -> Response {
        let mut response = error::respond(self.failure.code, self.body());
        if let Some(refusal) = self.failure.refusal
            && refusal.code().is_some()
            && refusal.http_status >= 400
            && let Ok(status) = StatusCode::from_u16(refusal.http_status)
        {
            *response.status_mut() = status;
        }
        response
    }
}
