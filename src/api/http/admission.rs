//! The limit on connections, which keeps descriptors free for the store, files and providers.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::metrics::METRICS;

/// A quarter of the process's descriptors are kept free, or this many.
const MOST_KEPT_FREE: u64 = 4096;
/// Connections that are being told so. Further ones are only closed.
const MAX_REFUSING: usize = 16;
const REFUSAL_READ: Duration = Duration::from_millis(250);
const REFUSAL: &str = r#"{"success":false,"code":"UNAVAILABLE","error":"This node has as many connections as its limit on open files allows. Try again shortly."}"#;

pub struct Admission {
    places: Arc<Semaphore>,
    refusing: Arc<Semaphore>,
}

/// Holds its place for as long as it is open, also after an upgrade.
pub struct Admitted {
    stream: TcpStream,
    _place: OwnedSemaphorePermit,
}

impl Admission {
    pub fn new() -> Self {
        let descriptors = rlimit::Resource::NOFILE
            .get_soft()
            .unwrap_or(1024)
            .min(1 << 24);
        let places = descriptors - MOST_KEPT_FREE.min(descriptors / 4);
        Self {
            places: Arc::new(Semaphore::new(places as usize)),
            refusing: Arc::new(Semaphore::new(MAX_REFUSING)),
        }
    }

    pub fn admit(&self, mut stream: TcpStream) -> Option<Admitted> {
        if let Ok(place) = self.places.clone().try_acquire_owned() {
            let _ = stream.set_nodelay(true);
            return Some(Admitted {
                stream,
                _place: place,
            });
        }
        if METRICS.refused_connections.inc().is_multiple_of(1000) {
            tracing::warn!("connections are being refused; raise the limit on open files");
        }
        let turn = self.refusing.clone().try_acquire_owned().ok()?;
        tokio::spawn(tokio::time::timeout(REFUSAL_READ, async move {
            let _turn = turn;
            let head = "HTTP/1.1 503 Service Unavailable\r\ncontent-type: application/json\r\nretry-after: 1\r\nconnection: close";
            stream
                .write_all(
                    format!(
                        "{head}\r\ncontent-length: {}\r\n\r\n{REFUSAL}",
                        REFUSAL.len()
                    )
                    .as_bytes(),
                )
                .await?;
            // Closing with the request unread would reset the connection, and lose the answer.
            tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
        }));
        None
    }
}

impl AsyncRead for Admitted {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for Admitted {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
