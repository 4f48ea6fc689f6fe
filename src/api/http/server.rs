//! Accepting connections, serving HTTP/1.1 on them, and closing them when the node stops.

use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::http::Request;
use axum::response::Response;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::admission::{Admission, AdmittedStream};
use crate::supervision::supervise;

const MAX_HEAD_BYTES: usize = 64 * 1024;
const FIRST_HEAD_TIMEOUT: Duration = Duration::from_secs(10);

/// The wait for a later request's head, and so the life of an idle connection. It is longer than proxies keep theirs.
const HEAD_TIMEOUT: Duration = Duration::from_secs(120);

/// When accepting fails, as with no file descriptor left, trying again at once would spin.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

/// Answers the requests of every connection.
pub trait RequestHandler: Send + Sync + 'static {
    /// `peer` is the other end of the connection, which may be a proxy.
    fn handle(
        &self,
        peer: IpAddr,
        request: Request<Incoming>,
    ) -> impl Future<Output = Result<Response, Infallible>> + Send;
}

/// Returns once `stop` is cancelled and the requests under way have been answered.
pub async fn serve<H: RequestHandler>(
    handler: Arc<H>,
    listener: TcpListener,
    stop: CancellationToken,
) {
    let acceptor = Acceptor {
        handler,
        listener,
        admission: Admission::new(),
        connections: watch::Sender::new(()),
    };
    supervise("accept", || acceptor.accept_until(&stop)).await;
    acceptor.close().await;
}

/// What outlives a restart of the accept loop.
struct Acceptor<H> {
    handler: Arc<H>,
    listener: TcpListener,
    admission: Admission,
    /// Each connection holds a receiver, by which it hears of the stop and by which its end is seen.
    connections: watch::Sender<()>,
}

impl<H: RequestHandler> Acceptor<H> {
    async fn accept_until(&self, stop: &CancellationToken) {
        while let Some(accepted) = stop.run_until_cancelled(self.listener.accept()).await {
            match accepted {
                Ok((stream, peer)) => {
                    if let Some(stream) = self.admission.admit(stream) {
                        let handler = self.handler.clone();
                        let stopping = self.connections.subscribe();
                        tokio::spawn(serve_connection(handler, stream, peer.ip(), stopping));
                    }
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(ACCEPT_RETRY).await;
                }
            }
        }
    }

    /// Stops listening, and waits until every connection has finished its request.
    async fn close(self) {
        drop(self.listener);
        self.connections.send_replace(());
        self.connections.closed().await;
    }
}

async fn serve_connection<H: RequestHandler>(
    handler: Arc<H>,
    stream: AdmittedStream,
    peer: IpAddr,
    mut stopping: watch::Receiver<()>,
) {
    let has_had_request = AtomicBool::new(false);
    let answer = |request| {
        has_had_request.store(true, Ordering::Relaxed);
        handler.handle(peer, request)
    };
    let first_request_overdue = async {
        tokio::time::sleep(FIRST_HEAD_TIMEOUT).await;
        if has_had_request.load(Ordering::Relaxed) {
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
    // A connection's error is dropped, since it is the client's to notice and retry.
    tokio::select! {
        biased;
        _ = connection.as_mut() => return,
        () = first_request_overdue => return,
        _ = stopping.changed() => connection.as_mut().graceful_shutdown(),
    }
    let _ = connection.await;
}
