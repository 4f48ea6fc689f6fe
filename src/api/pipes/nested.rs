//! Errors as Pipes.bot's app routes and `send_result` have them: `error` is an object, and a
//! provider's refusal is handed on as it came.

use axum::Json;
use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use crate::api::App;
use crate::api::http::error;
use crate::api::http::extract::SenderCaller;
use crate::domain::access::Caller;
use crate::domain::failure::Failure;
use crate::domain::ids::MessageId;

pub type AppResult = Result<Json<Value>, Nested>;

/// With the send, if one was recorded.
pub struct Nested(pub Failure, pub Option<MessageId>);

impl From<Failure> for Nested {
    fn from(failure: Failure) -> Self {
        Self(failure, None)
    }
}

impl Nested {
    pub fn body(&self) -> Value {
        let Self(failure, send) = self;
        let error = match &failure.refusal {
            Some(refusal) if refusal.code().is_some() => refusal.error.clone(),
            _ => {
                json!({ "code": failure.provider_code.map_or(json!(failure.code), Value::from), "message": failure.message })
            }
        };
        let mut body = json!({ "success": false, "code": failure.code, "error": error });
        send.inspect(|send| body["sendId"] = json!(send));
        body
    }
}

impl IntoResponse for Nested {
    fn into_response(self) -> Response {
        let mut response = error::respond(self.0.code, self.body());
        let providers = self
            .0
            .refusal
            .filter(|refusal| refusal.code().is_some() && refusal.http_status >= 400);
        if let Some(status) =
            providers.and_then(|refusal| StatusCode::from_u16(refusal.http_status).ok())
        {
            *response.status_mut() = status;
        }
        response
    }
}

/// A key of the account or of one of its agents, within its rate.
pub struct AppCaller(pub Caller);

impl FromRequestParts<App> for AppCaller {
    type Rejection = Nested;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self, Nested> {
        Ok(Self(SenderCaller::from_request_parts(parts, app).await?.0))
    }
}
