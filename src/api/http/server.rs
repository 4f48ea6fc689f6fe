//! Accepting connections, and ending them.

use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::Body;
use axum::http::{HeaderValue, Method, Request};
use axum::response::{IntoResponse, Response};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::admission::{Admission, Admitted};
use super::forwarded;
use crate::api::{App, cloud, hooks, sinch};
use crate::logging::REQUEST;

const MAX_HEAD_BYTES: usize = 64 * 1024;
const FIRST_HEAD_TIMEOUT: Duration = Duration::from_secs(10);

/// For a later request's head, and so also for an idle connection. It is longer than proxies keep theirs.
const HEAD_TIMEOUT: Duration = Duration::from_secs(120);

/// When accepting fails, as with no file descriptor left, trying again at once would spin.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

pub struct Api {
    pub(in crate::api) app: App,
    pub(in crate::api) routes: TowerToHyperService<Router>,
    /// Apart, since their paths start with a variable part, and their errors are Meta's.
    pub(in crate::api) cloud_routes: TowerToHyperService<Router>,
    /// Apart, since their errors are Sinch's.
    pub(in crate::api) sinch_routes: TowerToHyperService<Router>,
}

impl Api {
    /// Returns once `stop` is cancelled and the requests under way have been answered.
    pub async fn serve(self, listener: TcpListener, stop: CancellationToken) {
        let api = Arc::new(self);
        let admission = Admission::new();
        // Each connection holds a receiver: it hears of the stop, and its end is seen.
        let (connections, _) = watch::channel(());
        while let Some(accepted) = stop.run_until_cancelled(listener.accept()).await {
            match accepted {
                Ok((stream, peer)) => {
                    if let Some(stream) = admission.admit(stream) {
                        tokio::spawn(api.clone().converse(
                            stream,
                            peer.ip(),
                            connections.subscribe(),
                        ));
                    }
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(ACCEPT_RETRY).await;
                }
            }
        }
        drop(listener);
        connections.send_replace(());
        connections.closed().await;
    }

    async fn converse(
        self: Arc<Self>,
        stream: Admitted,
        peer: IpAddr,
        mut stop: watch::Receiver<()>,
    ) {
        let has_asked = AtomicBool::new(false);
        let answer = |mut request| {
            has_asked.store(true, Ordering::Relaxed);
            let known =
                forwarded::identify(&self.app.relay.settings.trusted_proxies, peer, &mut request);
            REQUEST.scope(known, self.answer(request))
        };
        let silence = async {
            tokio::time::sleep(FIRST_HEAD_TIMEOUT).await;
            if has_asked.load(Ordering::Relaxed) {
                std::future::pending().await
            }
        };
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEAD_TIMEOUT)
            .max_buf_size(MAX_HEAD_BYTES)
            .writev(false)
            .serve_connection(TokioIo::new(stream), service_fn(answer))
            .with_upgrades();
        let mut connection = pin!(connection);
        // A broken connection is its client's to notice and retry.
        tokio::select! {
            biased;
            _ = connection.as_mut() => return,
            () = silence => return,
            _ = stop.changed() => connection.as_mut().graceful_shutdown(),
        }
        let _ = connection.await;
    }

    /// Nearly all requests are Meta's webhooks. They reach their handler without the router's
    /// copies and boxes, which would be a twentieth of their cost.
    async fn answer(&self, request: Request<Incoming>) -> Result<Response, Infallible> {
        let current = self.app.relay.numbers.current();
        let Some(hook) = current
            .hooks
            .get(request.uri().path())
            .filter(|_| request.method() == Method::POST)
        else {
            return Box::pin(self.route(request)).await;
        };
        Ok(
            match hooks::receive(&self.app, hook, request.map(Body::new)).await {
                Ok(stored) => stored.into_response(),
                Err(failure) => with_id(failure.into_response()),
            },
        )
    }

    async fn route(&self, request: Request<Incoming>) -> Result<Response, Infallible> {
        let method = request.method().clone();
        let uri = request.uri().clone();
        let start = Instant::now();
        let response = match uri.path() {
            path if cloud::serves(path) => self.cloud_routes.call(request).await?,
            path if sinch::serves(path) => self.sinch_routes.call(request).await?,
            _ => self.routes.call(with_last_slash(request)).await?,
        };
        let status = response.status().as_u16();
        let route = loggable(uri.path());
        let ms = start.elapsed().as_millis() as u64;
        match status {
            500.. => tracing::warn!(%method, route, status, ms, "a request failed"),
            _ => tracing::debug!(%method, route, status, ms, "a request was answered"),
        }
        Ok(with_id(response))
    }
}

fn with_id(mut response: Response) -> Response {
    if let Ok(Ok(id)) = REQUEST.try_with(|(id, _)| HeaderValue::try_from(id.to_string())) {
        response.headers_mut().insert(forwarded::REQUEST_ID, id);
    }
    response
}

/// A path up to where phone numbers, codes and tokens may start.
fn loggable(path: &str) -> &str {
    let depth = if path.starts_with("/api/v1/") { 3 } else { 2 };
    let end = path
        .match_indices('/')
        .nth(depth)
        .map_or(path.len(), |(place, _)| place);
    &path[..path.floor_char_boundary(end.min(64))]
}

/// Paths under `/api/v1/` end in a slash, and work without it too.
fn with_last_slash(mut request: Request<Incoming>) -> Request<Incoming> {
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
