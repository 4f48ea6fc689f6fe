//! The dialect of Sinch's Conversation API.
//!
//! Sinch's project is our account, and its app is one of our numbers. A contact has the id of its conversation.

mod auth;
pub mod callbacks;
mod error;
mod messages;
mod recipient;
mod send;
pub mod views;
pub mod webhook_format;
mod webhooks;

use axum::routing::{get, post};

use self::error::SinchError;
use super::http::routes::Routes;
use crate::domain::failure::{Code, Failure};

/// Whether a request for `path` goes to this dialect's router, which has its own fallbacks.
pub fn serves(path: &str) -> bool {
    path.starts_with("/v1/projects/") || path == "/oauth2/token"
}

pub fn routes() -> Routes {
    Routes::new()
        .route("/oauth2/token", post(auth::token))
        .route("/v1/projects/{project}/messages:send", post(send::message))
        .route(
            "/v1/projects/{project}/messages:transcode",
            post(send::transcode),
        )
        .route("/v1/projects/{project}/events:send", post(send::event))
        .route("/v1/projects/{project}/messages", get(messages::list))
        .route("/v1/projects/{project}/messages/{id}", get(messages::show))
        .route("/v1/projects/{project}/webhooks", post(webhooks::create))
        .route(
            "/v1/projects/{project}/webhooks/{id}",
            get(webhooks::show)
                .patch(webhooks::change)
                .delete(webhooks::delete),
        )
        .route(
            "/v1/projects/{project}/apps/{id}/webhooks",
            get(webhooks::list),
        )
        .fallback(async || unsupported(Code::NotFound))
        .method_not_allowed_fallback(async || unsupported(Code::MethodNotAllowed))
}

fn unsupported(code: Code) -> SinchError {
    let message = "Of the Conversation API, this relay serves sending, transcoding, reading messages, \
                   and webhooks.";
    Failure::new(code, message).into()
}
