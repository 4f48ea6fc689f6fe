//! A file's bytes as a stream from disk.

use std::io::{self, SeekFrom};
use std::ops::Range;

use futures_util::StreamExt;
use tokio::fs::File;
use tokio::io::{AsyncReadExt, AsyncSeekExt};
use tokio_util::io::ReaderStream;

use crate::outbound::Chunks;

/// The size of one read from disk, or of one write to it.
pub(super) const BUFFER_BYTES: usize = 128 * 1024;

pub(super) async fn read_range(mut file: File, range: Range<u64>) -> io::Result<Chunks> {
    file.seek(SeekFrom::Start(range.start)).await?;
    let bytes = file.take(range.end - range.start);
    Ok(ReaderStream::with_capacity(bytes, BUFFER_BYTES).boxed())
}
