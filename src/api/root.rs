//! `/`, which two dialects share: it is the console's page, and with an upgrade it is get.chat's socket.

use axum::extract::State;
use axum::extract::ws::WebSocketUpgrade;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::http::HeaderMap;
use axum::http::header::UPGRADE;
use axum::response::{IntoResponse, Response};
use axum::routing::get;

use super::http::routes::Routes;
use super::{App, getchat, native};

pub fn routes() -> Routes {
    Routes::new().route("/", get(page_or_socket))
}

async fn page_or_socket(
    State(app): State<App>,
    headers: HeaderMap,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Response {
    if headers.contains_key(UPGRADE) {
        return getchat::connect(app, upgrade).into_response();
    }
    native::console_page(&headers).into_response()
}
