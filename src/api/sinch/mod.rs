//! Sinch's Conversation API. The project is the account, an app is a number, and a contact has its
//! conversation's id.

mod auth;
pub mod callbacks;
mod error;
mod messages;
mod send;
pub mod views;
pub mod webhook_format;
mod webhooks;

use axum::Router;
use axum::routing::{get, post};

use self::error::SinchError;
use super::App;
use crate::domain::failure::{Code, Failure};

pub fn serves(path: &str) -> bool {
    path.starts_with("/v1/projects/") || path == "/oauth2/token"
}

pub fn router() -> Router<App> {
    let unsupported = async |code| {
        let message = "Of the Conversation API, this relay serves sending, transcoding, reading messages, and webhooks.";
        SinchError::from(Failure::new(code, message))
    };
    Router::new()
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
        .fallback(move || unsupported(Code::NotFound))
        .method_not_allowed_fallback(move || unsupported(Code::MethodNotAllowed))
}
