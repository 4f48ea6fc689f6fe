//! HTTP and WebSocket. Handlers translate; the rules are in the layers below.

mod cloud;
pub mod getchat;
mod hooks;
pub mod http;
pub mod native;
mod pipes;
pub mod sinch;
mod wassist;
pub mod webhook_formats;

use std::sync::Arc;

use axum::extract::State;
use axum::extract::ws::WebSocketUpgrade;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::http::HeaderMap;
use axum::http::header::UPGRADE;
use axum::middleware::map_response;
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, post};
use axum::{Json, Router};
use hyper_util::service::TowerToHyperService;
use serde_json::{Value, json};

use self::http::error::ApiResult;
pub use self::http::server::Api;
use self::native::operations::{bots, keys, metrics, people, traffic, trail};
use self::native::sandbox::{self, phone};
use self::native::{
    account_events, activations, console, conversations, kept_items, media, worker_groups,
};
pub use self::pipes::Frames;
use self::pipes::{numbers, send};
use crate::actors::{Actors, Dialect};
use crate::contacts::Contacts;
use crate::domain::failure::{Code, Failure};
use crate::webhooks::Webhooks;
use crate::wiring::Relay;

pub struct Services {
    relay: Arc<Relay>,
    actors: Arc<Actors>,
    webhooks: Arc<Webhooks>,
    contacts: Contacts,
    pipes: Arc<dyn Dialect>,
    pipes_for_apps: Arc<dyn Dialect>,
}

type App = Arc<Services>;

impl Api {
    pub fn new(relay: Arc<Relay>, actors: Arc<Actors>, webhooks: Arc<Webhooks>) -> Self {
        let app = Arc::new(Services {
            pipes: Arc::new(pipes::Frames::new(relay.numbers.clone(), false)),
            pipes_for_apps: Arc::new(pipes::Frames::new(relay.numbers.clone(), true)),
            contacts: Contacts::new(&relay.inbox_records, &relay.guard),
            relay,
            actors,
            webhooks,
        });
        Self {
            routes: TowerToHyperService::new(router(app.clone())),
            cloud_routes: TowerToHyperService::new(cloud::router().with_state(app.clone())),
            sinch_routes: TowerToHyperService::new(sinch::router().with_state(app.clone())),
            app,
        }
    }
}

/// The console, or with an upgrade, the inbox's socket.
async fn root(
    State(app): State<App>,
    headers: HeaderMap,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Response {
    match headers.contains_key(UPGRADE) {
        true => getchat::connect(app, upgrade).into_response(),
        false => console::page(&headers).into_response(),
    }
}

fn router(app: App) -> Router {
    let for_widgets = Router::new()
        .route("/widget.js", get(console::widget))
        .route("/web/{folder}/{file}", get(console::file))
        .route("/v1/conversations/{id}", get(conversations::show))
        .route(
            "/v1/conversations/{id}/messages",
            get(conversations::messages),
        )
        .layer(map_response(console::for_any_origin));
    Router::new()
        .route("/", get(root))
        .merge(hooks::routes())
        .route("/ws", get(pipes::connect))
        .route("/v1/messages/send", post(send::send))
        .route("/v1/messages/passthrough", post(send::send_as_app))
        .route("/v1/messages/app/send", post(send::send_as_app))
        .route("/v1/messages/{id}", get(conversations::message))
        .route("/v1/messages/{id}/trail", get(trail::show))
        .route("/v1/media/upload", post(media::upload))
        .route("/v1/media/download/{id}", get(media::download))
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
        .route(
            "/v1/pool-numbers/{id}/activations",
            get(activations::list).post(activations::create),
        )
        .route(
            "/v1/pool-numbers/{id}/activations/{activation}",
            delete(activations::release),
        )
        .route("/v1/account-events", get(account_events::events))
        .route("/v1/conversations", get(conversations::list))
        .route(
            "/v1/conversations/{id}/token",
            post(conversations::create_token),
        )
        .route(
            "/v1/sandbox/messages",
            get(sandbox::received).post(sandbox::send),
        )
        .route("/v1/sandbox/statuses", post(sandbox::report))
        .route("/v1/sandbox/changes", post(sandbox::change))
        .route("/v1/sandbox/phone", get(phone::show))
        .route("/v1/sandbox/window", post(phone::age))
        .route("/v1/traffic", get(traffic::show))
        .route("/v1/connections", get(bots::list))
        .route("/v1/keys", get(keys::list).post(keys::create))
        .route("/v1/keys/{id}", delete(keys::revoke))
        .route("/v1/groups", get(worker_groups::list))
        .route("/v1/groups/{name}", delete(worker_groups::delete))
        .route("/v1/groups/{name}/parked", get(worker_groups::parked))
        .route("/v1/groups/{name}/replay", post(worker_groups::replay))
        .route("/v1/kept-items", get(kept_items::list))
        .route("/v1/people/{who}", delete(people::erase))
        .route("/v1/people/{who}/export", get(people::export))
        .route("/metrics", get(metrics::show))
        .route("/healthz", get(alive))
        .route("/readyz", get(ready))
        .merge(for_widgets)
        .merge(wassist::router())
        .merge(getchat::router())
        .fallback(async || Failure::new(Code::NotFound, "No such route."))
        .method_not_allowed_fallback(async || {
            Failure::new(
                Code::MethodNotAllowed,
                "This route does not take that method.",
            )
        })
        .with_state(app)
}

async fn alive() -> Json<Value> {
    Json(json!({ "status": "ok" }))
}

async fn ready(State(app): State<App>) -> ApiResult<Json<Value>> {
    if app.relay.is_draining() {
        return Err(Failure::new(Code::Unavailable, "This node is stopping."));
    }
    app.relay.check_database().await?;
    Ok(alive().await)
}
