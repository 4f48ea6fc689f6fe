//! Providers' webhooks. These are never rate limited.

use axum::extract::{Request, State};
use axum::http::header::X_CONTENT_TYPE_OPTIONS;
use axum::http::{StatusCode, Uri};
use axum::routing::post;

use super::App;
use super::http::error::ApiResult;
use super::http::extract::{PathPart, read_body};
use super::http::routes::Routes;
use crate::domain::failure::{Code, Failure};
use crate::domain::time::Timestamp;
use crate::metrics::METRICS;
use crate::providers::{self, HookEndpoint, HookRequest, HookRoute};

/// Meta sends up to 3 MB.
const MAX_WEBHOOK_BYTES: usize = 8 * 1024 * 1024;

/// Reading more than this takes milliseconds, for which other tasks are moved off the thread.
const LARGE_WEBHOOK_BYTES: usize = 256 * 1024;

/// Returns the routes of every provider.
pub fn routes() -> Routes {
    let mut routes = Routes::new();
    for route in providers::KINDS.iter().flat_map(|kind| kind.hook_routes) {
        let mut methods = post(
            async move |State(app): State<App>, PathPart(name): PathPart, request: Request| {
                receive_by_name(&app, route, &name, request).await
            },
        );
        if let Some(handshake) = route.handshake {
            methods = methods.get(
                async move |State(app): State<App>, PathPart(name): PathPart, uri: Uri| {
                    let current = app.relay.numbers.current();
                    let endpoint = current.hooks.get(&route.path_for(&name));
                    let query = form_urlencoded::parse(uri.query().unwrap_or_default().as_bytes());
                    let query: Vec<_> = query.into_owned().collect();
                    let answer = handshake(endpoint.map(|endpoint| &*endpoint.hook), &query)?;
                    ApiResult::Ok(([(X_CONTENT_TYPE_OPTIONS, "nosniff")], answer))
                },
            );
        }
        routes = routes.route(route.path, methods);
    }
    routes
}

async fn receive_by_name(
    app: &App,
    route: &HookRoute,
    name: &str,
    request: Request,
) -> ApiResult<StatusCode> {
    let current = app.relay.numbers.current();
    if let Some(endpoint) = current.hooks.get(&route.path_for(name)) {
        return receive(app, endpoint, request).await;
    }
    // An unknown name is treated just like a wrong signature, so that names cannot be probed.
    read_body(request.into_body(), MAX_WEBHOOK_BYTES).await?;
    Err(Failure::new(Code::Unauthorized, route.refusal))
}

/// Checks and reads a webhook, and answers once all of it is stored.
pub async fn receive(
    app: &App,
    endpoint: &HookEndpoint,
    request: Request,
) -> ApiResult<StatusCode> {
    // The request points into the connection's buffer. It is dropped before the wait for the
    // database, so that the buffer can be used again.
    let received = {
        let (head, body) = request.into_parts();
        let body = read_body(body, MAX_WEBHOOK_BYTES).await?;
        let request = HookRequest {
            account: &endpoint.account,
            headers: &head.headers,
            body: &body,
            now: Timestamp::now(),
        };
        if body.len() < LARGE_WEBHOOK_BYTES {
            endpoint.hook.receive(&request)
        } else {
            tokio::task::block_in_place(|| endpoint.hook.receive(&request))
        }
    };
    if received.is_err() {
        METRICS.badly_signed(&endpoint.account);
    }
    app.relay
        .ingest
        .store(endpoint.account.clone(), received?)
        .await?;
    Ok(StatusCode::OK)
}
