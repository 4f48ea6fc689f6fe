//! The Pipes.bot dialect: the socket at `/ws`, and the routes for sending and for numbers.

mod app_error;
mod frames;
mod incoming;
mod numbers;
mod outcome;
mod send;
mod socket;
mod tapping;
pub mod webhook_format;

use axum::routing::{get, post};

pub use self::frames::PipesFrames;
use super::http::routes::Routes;

pub fn routes() -> Routes {
    Routes::new()
        .route("/ws", get(socket::connect))
        .route("/v1/messages/send", post(send::send))
        .route("/v1/messages/passthrough", post(send::send_as_app))
        .route("/v1/messages/app/send", post(send::send_as_app))
        .route("/v1/messages/{id}/resend", post(send::resend))
        .route("/v1/pool-numbers", get(numbers::list))
        .route(
            "/v1/pool-numbers/{id}/templates",
            get(numbers::templates).post(numbers::create_template),
        )
        .route(
            "/v1/pool-numbers/{id}/templates/{name}",
            get(numbers::template).delete(numbers::delete_template),
        )
        .route(
            "/v1/pool-numbers/{id}/profile",
            get(numbers::profile).post(numbers::update_profile),
        )
        .route("/v1/pool-numbers/{id}/health", get(numbers::health))
}
