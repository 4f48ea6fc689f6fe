//! A file on its way in: a temporary file that is measured and hashed as it is written.

use std::io;
use std::path::{Path, PathBuf};

use futures_util::StreamExt;
use ring::digest;
use tempfile::{NamedTempFile, TempPath};
use tokio::fs::File;
use tokio::io::{AsyncWriteExt, BufWriter};
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use super::chunks::{BUFFER_BYTES, read_range};
use crate::domain::failure::{Code, Failure};
use crate::domain::files::{self, MAX_FILE_BYTES};
use crate::outbound::Chunks;
use crate::outbound::STALL_TIMEOUT;

/// This much of a file's start is enough to tell its type by.
const HEAD_BYTES: usize = 4096;

#[derive(Debug, thiserror::Error)]
pub enum SpoolError {
    #[error("the file is larger than 100 MB")]
    TooLarge,
    #[error("the file was cut short ({0})")]
    Source(String),
    #[error("the file could not be written ({0})")]
    Disk(#[from] io::Error),
}

impl From<SpoolError> for Failure {
    fn from(error: SpoolError) -> Self {
        match error {
            SpoolError::TooLarge => files::too_large(),
            SpoolError::Source(cause) => Self::invalid(format!("The file was cut short: {cause}.")),
            SpoolError::Disk(cause) => {
                tracing::error!(%cause, "a file could not be stored");
                let message = format!("The file could not be stored ({cause}). Try again.");
                Self::new(Code::Unavailable, message)
            }
        }
    }
}

/// A file that is being written. Dropping it removes the file.
pub struct Spool {
    file: BufWriter<File>,
    /// This is `None` for a file with no name, which not even a crash leaves behind.
    path: Option<TempPath>,
    hash: digest::Context,
    size: u64,
    head: Vec<u8>,
}

/// A whole file, ready for `Files::keep`. Dropping it removes the file.
pub struct Spooled {
    file: File,
    path: Option<TempPath>,
    pub sha256: digest::Digest,
    pub size: u64,
    /// The file's first bytes, to tell its type by.
    pub head: Vec<u8>,
}

impl Spool {
    /// Creates a file in `folder`, or without one a file with no name in the system's temporary folder.
    pub(super) async fn new(folder: Option<PathBuf>) -> io::Result<Self> {
        let (file, path) = spawn_blocking(|| create_temporary(folder)).await??;
        Ok(Self {
            file: BufWriter::with_capacity(BUFFER_BYTES, file.into()),
            path,
            hash: digest::Context::new(&digest::SHA256),
            size: 0,
            head: Vec::new(),
        })
    }

    pub async fn write(&mut self, bytes: &[u8]) -> Result<(), SpoolError> {
        self.size += bytes.len() as u64;
        if self.size > MAX_FILE_BYTES {
            return Err(SpoolError::TooLarge);
        }
        let room_in_head = HEAD_BYTES - self.head.len();
        self.head.extend(bytes.iter().take(room_in_head));
        self.hash.update(bytes);
        self.file.write_all(bytes).await?;
        Ok(())
    }

    /// Writes all of a stream and finishes. It gives up on a stream that stalls.
    pub async fn fill(mut self, mut chunks: Chunks) -> Result<Spooled, SpoolError> {
        loop {
            match timeout(STALL_TIMEOUT, chunks.next()).await {
                Ok(Some(Ok(bytes))) => self.write(&bytes).await?,
                Ok(Some(Err(error))) => return Err(SpoolError::Source(error.to_string())),
                Ok(None) => return self.finish().await,
                Err(_) => return Err(SpoolError::Source("nothing came for 30 seconds".into())),
            }
        }
    }

    pub async fn finish(mut self) -> Result<Spooled, SpoolError> {
        self.file.flush().await?;
        Ok(Spooled {
            file: self.file.into_inner(),
            path: self.path,
            sha256: self.hash.finish(),
            size: self.size,
            head: self.head,
        })
    }
}

impl Spooled {
    pub(super) async fn read(self) -> io::Result<Chunks> {
        read_range(self.file, 0..self.size).await
    }

    /// Moves the file to its place in the data folder, and returns once it would survive a crash there.
    pub(super) async fn persist(self, to: PathBuf) -> io::Result<()> {
        self.file.sync_all().await?;
        let from = self.path.ok_or(io::ErrorKind::Unsupported)?;
        spawn_blocking(move || rename_durably(from, &to)).await?
    }
}

fn create_temporary(folder: Option<PathBuf>) -> io::Result<(std::fs::File, Option<TempPath>)> {
    let Some(folder) = folder else {
        return Ok((tempfile::tempfile()?, None));
    };
    std::fs::create_dir_all(&folder)?;
    let (file, path) = NamedTempFile::new_in(folder)?.into_parts();
    Ok((file, Some(path)))
}

fn rename_durably(from: TempPath, to: &Path) -> io::Result<()> {
    if let Some(folder) = to.parent() {
        std::fs::create_dir_all(folder)?;
    }
    from.persist(to)?;
    // The file's folder, and those above it up to the data folder, may be new too.
    for folder in to.ancestors().skip(1).take(3) {
        std::fs::File::open(folder.join("."))?.sync_all()?;
    }
    Ok(())
}
