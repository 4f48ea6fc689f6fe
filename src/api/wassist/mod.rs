//! The dialect of Wassist's routing API, under `/api/v1/`.
//!
//! Each path ends in a slash, which the server adds if it is missing. Refusals have the native API's shape.

pub mod agent_answer;
mod agents;
mod callback;
mod conversations;
mod deliveries;
mod drafts;
mod message_view;
mod messages;
mod numbers;
mod routing;
mod template;
mod views;
pub mod webhook_format;
mod webhooks;

use axum::routing::{get, post, put};

use super::http::routes::Routes;

pub fn routes() -> Routes {
    Routes::new()
        .route("/api/v1/phone-numbers/", get(numbers::list))
        .route("/api/v1/phone-numbers/{number}/", get(numbers::show))
        .route(
            "/api/v1/phone-numbers/{number}/subscribe/",
            post(numbers::subscribe),
        )
        .route(
            "/api/v1/phone-numbers/{number}/connect-agent/",
            post(numbers::connect_agent),
        )
        .route(
            "/api/v1/phone-numbers/{number}/unsubscribe/",
            post(numbers::unsubscribe),
        )
        .route(
            "/api/v1/conversations/",
            get(conversations::list).post(conversations::start),
        )
        .route("/api/v1/conversations/{id}/", get(conversations::show))
        .route(
            "/api/v1/conversations/{id}/subscribe/",
            post(conversations::subscribe),
        )
        .route(
            "/api/v1/conversations/{id}/unsubscribe/",
            post(conversations::unsubscribe),
        )
        .route(
            "/api/v1/conversations/{id}/routing/",
            put(conversations::set_routing),
        )
        .route(
            "/api/v1/conversations/{id}/takeover/",
            post(conversations::take_over),
        )
        .route(
            "/api/v1/conversations/{id}/handback/",
            post(conversations::hand_back),
        )
        .route(
            "/api/v1/conversations/{id}/messages/",
            get(messages::list).post(messages::send),
        )
        .route(
            "/api/v1/conversations/{id}/read/",
            post(messages::mark_read),
        )
        .route(
            "/api/v1/conversations/{id}/typing/",
            post(messages::show_typing),
        )
        .route("/api/v1/conversations/{id}/prompt/", post(messages::prompt))
        .route("/api/v1/agents/", get(agents::list).post(agents::create))
        .route("/api/v1/agents/byoa/", post(agents::create_with_webhook))
        .route(
            "/api/v1/agents/{id}/",
            get(agents::show)
                .patch(agents::change)
                .delete(agents::delete),
        )
        .route("/api/v1/agents/{id}/rotate-key/", post(agents::rotate_key))
        .route("/api/callback/{token}", post(callback::reply))
        .route(
            "/api/v1/webhooks/",
            get(webhooks::list).post(webhooks::create),
        )
        .route(
            "/api/v1/webhooks/{id}/",
            get(webhooks::show)
                .patch(webhooks::change)
                .put(webhooks::change)
                .delete(webhooks::delete),
        )
        .route("/api/v1/webhooks/{id}/test/", post(deliveries::ping))
        .route(
            "/api/v1/webhooks/{id}/rotate-secret/",
            post(webhooks::rotate_secret),
        )
        .route("/api/v1/webhook-deliveries/", get(deliveries::list))
        .route("/api/v1/webhook-deliveries/{id}/", get(deliveries::show))
        .route(
            "/api/v1/webhook-deliveries/{id}/replay/",
            post(deliveries::replay),
        )
}
