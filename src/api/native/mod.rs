//! The relay's own routes under `/v1/`, the console's files, and the routes that monitors call.

mod account_events;
mod activations;
mod console;
mod conversations;
mod handoffs;
mod health;
mod kept_items;
mod media;
mod operations;
mod sandbox;
mod sends;
mod worker_groups;

use axum::middleware::map_response;
use axum::routing::{delete, get, post};

pub use self::console::page as console_page;
use super::http::routes::Routes;

pub fn routes() -> Routes {
    Routes::new()
        .route("/v1/messages/{id}", get(conversations::message))
        .route("/v1/messages/{id}/cancel", post(sends::cancel))
        .route("/v1/messages/pending", get(sends::pending))
        .route("/v1/messages/resend", post(sends::resend_failed))
        .route("/v1/media/upload", post(media::upload))
        .route("/v1/media/download/{id}", get(media::download))
        .route(
            "/v1/pool-numbers/{id}/activations",
            get(activations::list).post(activations::create),
        )
        .route(
            "/v1/pool-numbers/{id}/activations/{activation}",
            delete(activations::release),
        )
        .route("/v1/account-events", get(account_events::list))
        .route("/v1/conversations", get(conversations::list))
        .route(
            "/v1/conversations/{id}/token",
            post(conversations::create_token),
        )
        .route("/v1/conversations/{id}/handoff", post(handoffs::hand_off))
        .route("/v1/conversations/{id}/handback", post(handoffs::hand_back))
        .route("/v1/groups", get(worker_groups::list))
        .route("/v1/groups/{name}", delete(worker_groups::delete))
        .route("/v1/groups/{name}/parked", get(worker_groups::parked))
        .route("/v1/groups/{name}/replay", post(worker_groups::replay))
        .route("/v1/kept-items", get(kept_items::list))
        .route("/healthz", get(health::alive))
        .route("/readyz", get(health::ready))
        .merge(sandbox::routes())
        .merge(operations::routes())
        .merge(widget_routes())
}

/// A widget calls these from its host's page, so they answer any origin.
fn widget_routes() -> Routes {
    Routes::new()
        .route("/widget.js", get(console::widget))
        .route("/web/{folder}/{file}", get(console::file))
        .route("/v1/conversations/{id}", get(conversations::show))
        .route(
            "/v1/conversations/{id}/messages",
            get(conversations::messages),
        )
        .layer(|router| router.layer(map_response(console::for_any_origin)))
}
