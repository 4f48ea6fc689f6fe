//! What an operator looks at and manages: traffic, bots, a message's trail, keys, metrics and people's data.

mod archive;
mod connections;
mod export;
mod keys;
mod metrics;
mod names;
mod people;
mod traffic;
mod trail;
mod usage_metrics;

use axum::routing::{delete, get};

use crate::api::http::routes::Routes;

pub fn routes() -> Routes {
    Routes::new()
        .route("/v1/messages/{id}/trail", get(trail::show))
        .route("/v1/traffic", get(traffic::show))
        .route("/v1/connections", get(connections::list))
        .route("/v1/keys", get(keys::list).post(keys::create))
        .route("/v1/keys/{id}", delete(keys::revoke))
        .route("/v1/people/{who}", delete(people::erase))
        .route("/v1/people/{who}/export", get(people::export))
        .route("/metrics", get(metrics::show))
}
