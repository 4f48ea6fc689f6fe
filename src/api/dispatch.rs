//! Giving each request an id, handing it to the router that serves its path, and logging the answer.

use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::body::Body;
use axum::http::{HeaderValue, Method, Request};
use axum::response::{IntoResponse, Response};
use hyper::body::Incoming;
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use super::http::forwarded;
use super::http::server::{self, RequestHandler};
use super::{App, Services, cloud, hooks, main_routes, sinch};
use crate::actors::Actors;
use crate::logging::REQUEST;
use crate::webhooks::WebhookEngine;
use crate::wiring::Relay;

const MAX_LOGGED_PATH_BYTES: usize = 64;

/// The whole HTTP interface of one node.
pub struct Api {
    app: App,
    main_router: TowerToHyperService<Router>,
    /// The Cloud API has its own router, since its paths start with a variable part and its errors are Meta's.
    cloud_router: TowerToHyperService<Router>,
    /// Sinch's API has its own router, since its errors are Sinch's.
    sinch_router: TowerToHyperService<Router>,
}

impl Api {
    pub fn new(relay: Arc<Relay>, actors: Arc<Actors>, webhooks: Arc<WebhookEngine>) -> Self {
        let app = Arc::new(Services::new(relay, actors, webhooks));
        Self {
            main_router: TowerToHyperService::new(main_routes().with_state(app.clone())),
            cloud_router: TowerToHyperService::new(cloud::routes().with_state(app.clone())),
            sinch_router: TowerToHyperService::new(sinch::routes().with_state(app.clone())),
            app,
        }
    }

    /// Returns once `stop` is cancelled and the requests under way have been answered.
    pub async fn serve(self, listener: TcpListener, stop: CancellationToken) {
        server::serve(Arc::new(self), listener, stop).await;
    }

    /// Nearly all requests are providers' webhooks. They reach their handler without the router's
    /// copies and boxes, which would be a twentieth of their cost.
    async fn answer(&self, request: Request<Incoming>) -> Result<Response, Infallible> {
        let current = self.app.relay.numbers.current();
        let endpoint = match current.hooks.get(request.uri().path()) {
            Some(endpoint) if request.method() == Method::POST => endpoint,
            _ => return Box::pin(self.route(request)).await,
        };
        match hooks::receive(&self.app, endpoint, request.map(Body::new)).await {
            Ok(status) => Ok(status.into_response()),
            Err(failure) => Ok(with_request_id(failure.into_response())),
        }
    }

    async fn route(&self, request: Request<Incoming>) -> Result<Response, Infallible> {
        let method = request.method().clone();
        let uri = request.uri().clone();
        let start = Instant::now();

        let response = if cloud::serves(uri.path()) {
            self.cloud_router.call(request).await?
        } else if sinch::serves(uri.path()) {
            self.sinch_router.call(request).await?
        } else {
            self.main_router.call(with_trailing_slash(request)).await?
        };

        let status = response.status().as_u16();
        let route = loggable_path(uri.path());
        let ms = start.elapsed().as_millis() as u64;
        if status >= 500 {
            tracing::warn!(%method, route, status, ms, "a request failed");
        } else {
            tracing::debug!(%method, route, status, ms, "a request was answered");
        }
        Ok(with_request_id(response))
    }
}

impl RequestHandler for Api {
    fn handle(
        &self,
        peer: IpAddr,
        mut request: Request<Incoming>,
    ) -> impl Future<Output = Result<Response, Infallible>> + Send {
        let proxies = &self.app.relay.settings.trusted_proxies;
        let id_and_client = forwarded::identify(proxies, peer, &mut request);
        REQUEST.scope(id_and_client, self.answer(request))
    }
}

fn with_request_id(mut response: Response) -> Response {
    if let Ok(Ok(id)) = REQUEST.try_with(|(id, _)| HeaderValue::try_from(id.to_string())) {
        response.headers_mut().insert(forwarded::REQUEST_ID, id);
    }
    response
}

/// Cuts a path where phone numbers, codes and tokens may start.
fn loggable_path(path: &str) -> &str {
    let segments = if path.starts_with("/api/v1/") { 3 } else { 2 };
    let end = match path.match_indices('/').nth(segments) {
        Some((index, _)) => index,
        None => path.len(),
    };
    &path[..path.floor_char_boundary(end.min(MAX_LOGGED_PATH_BYTES))]
}

/// Paths under `/api/v1/` end in a slash, and work without it too.
fn with_trailing_slash(mut request: Request<Incoming>) -> Request<Incoming> {
    let path = request.uri().path();
    let query = request.uri().query().unwrap_or_default();
    if path.starts_with("/api/v1/")
        && !path.ends_with('/')
        && let Ok(uri) = format!("{path}/?{query}").parse()
    {
        *request.uri_mut() = uri;
    }
    request
}
