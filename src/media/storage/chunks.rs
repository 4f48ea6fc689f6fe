//! A file's bytes as a stream, from a response or from disk.

use std::io::{self, SeekFrom};
use std::ops::Range;

use bytes::Bytes;
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt};
use tokio::fs::File;
use tokio::io::{AsyncReadExt, AsyncSeekExt};
use tokio_util::io::ReaderStream;

use crate::outbound;

/// The size of one read from disk, or of one write to it.
pub(super) const BUFFER_BYTES: usize = 128 * 1024;

pub type Chunks = BoxStream<'static, io::Result<Bytes>>;

/// Streams a response's body. Its errors do not hold the URL, which may have a secret in it.
pub fn chunks_of(response: reqwest::Response) -> Chunks {
    response
        .bytes_stream()
        .map_err(|error| io::Error::other(outbound::cause(error)))
        .boxed()
}

pub(super) async fn read_range(mut file: File, range: Range<u64>) -> io::Result<Chunks> {
    file.seek(SeekFrom::Start(range.start)).await?;
    let bytes = file.take(range.end - range.start);
    Ok(ReaderStream::with_capacity(bytes, BUFFER_BYTES).boxed())
}
