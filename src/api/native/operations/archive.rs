//! A tar archive that is written as the caller reads it.

use std::fmt::Display;
use std::io;

use axum::body::{Body, Bytes};
use futures_util::{StreamExt, stream};
use serde::Serialize;
use tokio::sync::mpsc;

use crate::api::http::error::ApiResult;
use crate::domain::failure::{Code, Failure};
use crate::domain::time::Timestamp;
use crate::outbound::Chunks;

const BLOCK_BYTES: u64 = 512;

pub struct Archive(mpsc::Sender<io::Result<Bytes>>);

pub fn cut_short(cause: impl Display) -> Failure {
    Failure::new(Code::Unavailable, cause.to_string())
}

impl Archive {
    /// Returns an empty archive, and the body that streams it.
    pub fn new() -> (Self, Body) {
        let (sender, mut written) = mpsc::channel(4);
        let body = Body::from_stream(stream::poll_fn(move |context| written.poll_recv(context)));
        (Self(sender), body)
    }

    async fn write(&self, bytes: impl Into<Bytes>) -> ApiResult<()> {
        self.0.send(Ok(bytes.into())).await.map_err(cut_short)
    }

    /// Adds a file. Its name must hold nothing that a customer chose.
    pub async fn add(&self, name: &str, size: u64, mut bytes: Chunks) -> ApiResult<()> {
        let mut header = tar::Header::new_ustar();
        header.set_path(name).map_err(cut_short)?;
        header.set_size(size);
        header.set_mode(0o600);
        header.set_mtime(Timestamp::now().seconds().unsigned_abs());
        header.set_cksum();
        self.write(header.as_bytes().to_vec()).await?;
        while let Some(chunk) = bytes.next().await {
            self.write(chunk.map_err(cut_short)?).await?;
        }
        let padding = size.next_multiple_of(BLOCK_BYTES) - size;
        self.write(vec![0; padding as usize]).await
    }

    pub async fn add_json(&self, name: &str, value: impl Serialize) -> ApiResult<()> {
        let mut text = serde_json::to_vec_pretty(&value).map_err(cut_short)?;
        text.push(b'\n');
        let size = text.len() as u64;
        self.add(name, size, stream::iter([Ok(text.into())]).boxed())
            .await
    }

    pub async fn finish(&self) -> ApiResult<()> {
        self.write(vec![0; 2 * BLOCK_BYTES as usize]).await
    }

    /// Ends the body without its last chunk, so that no client takes it for whole.
    pub async fn abort(&self, cause: String) {
        let _ = self.0.send(Err(io::Error::other(cause))).await;
    }
}
