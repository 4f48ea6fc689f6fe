//! The limit on connections, which keeps descriptors free for the database, files and providers.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::metrics::METRICS;

/// A quarter of the process's descriptors are kept free, up to this many.
const MOST_KEPT_FREE: u64 = 4096;

/// How many connections can be told at once that they are refused. Further ones are only closed.
const MAX_REFUSING: usize = 16;
const REFUSAL_TIMEOUT: Duration = Duration::from_millis(250);
const REFUSAL_HEAD: &str = "HTTP/1.1 503 Service Unavailable\r\n\
    content-type: application/json\r\n\
    retry-after: 1\r\n\
    connection: close";
const REFUSAL_BODY: &str = concat!(
    r#"{"success":false,"code":"UNAVAILABLE","error":"#,
    r#""This node has as many connections as its limit on open files allows. Try again shortly."}"#,
);

pub struct Admission {
    /// Has a permit for each connection that may still be opened.
    open: Arc<Semaphore>,
    refusing: Arc<Semaphore>,
}

/// A connection that counts against the limit for as long as it is open, also after an upgrade.
pub struct AdmittedStream {
    stream: TcpStream,
    _permit: OwnedSemaphorePermit,
}

impl Admission {
    pub fn new() -> Self {
        let soft_limit = rlimit::Resource::NOFILE.get_soft().unwrap_or(1024);
        let descriptors = soft_limit.min(1 << 24);
        let max_open = descriptors - MOST_KEPT_FREE.min(descriptors / 4);
        Self {
            open: Arc::new(Semaphore::new(max_open as usize)),
            refusing: Arc::new(Semaphore::new(MAX_REFUSING)),
        }
    }

    /// Returns `None` when the node is at its limit. The connection is then refused in the background.
    pub fn admit(&self, stream: TcpStream) -> Option<AdmittedStream> {
        if let Ok(permit) = self.open.clone().try_acquire_owned() {
            let _ = stream.set_nodelay(true);
            return Some(AdmittedStream {
                stream,
                _permit: permit,
            });
        }
        if METRICS.refused_connections.inc().is_multiple_of(1000) {
            tracing::warn!("connections are being refused; raise the limit on open files");
        }
        if let Ok(permit) = self.refusing.clone().try_acquire_owned() {
            tokio::spawn(tokio::time::timeout(
                REFUSAL_TIMEOUT,
                refuse(stream, permit),
            ));
        }
        None
    }
}

async fn refuse(mut stream: TcpStream, _permit: OwnedSemaphorePermit) -> io::Result<()> {
    let length = REFUSAL_BODY.len();
    let answer = format!("{REFUSAL_HEAD}\r\ncontent-length: {length}\r\n\r\n{REFUSAL_BODY}");
    stream.write_all(answer.as_bytes()).await?;
    // Closing with the request unread would reset the connection, and lose the answer.
    tokio::io::copy(&mut stream, &mut tokio::io::sink()).await?;
    Ok(())
}

impl AsyncRead for AdmittedStream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(cx, buffer)
    }
}

impl AsyncWrite for AdmittedStream {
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
