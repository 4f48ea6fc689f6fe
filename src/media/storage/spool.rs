//! A file on its way in.

use std::io;
use std::path::PathBuf;

use futures_util::StreamExt;
use ring::digest;
use tempfile::{NamedTempFile, TempPath};
use tokio::fs::File;
use tokio::io::{AsyncWriteExt, BufWriter};

use super::{Chunks, READ_BYTES, read_file};
use crate::domain::failure::{Code, Failure};
use crate::domain::files::{self, MAX_FILE_BYTES};
use crate::outbound::STALL_TIMEOUT;

/// Enough to tell a file's type by.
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
                Self::new(
                    Code::Unavailable,
                    format!("The file could not be stored ({cause}). Try again."),
                )
            }
        }
    }
}

/// Dropping it, or what it becomes, removes the file.
pub struct Spool {
    file: BufWriter<File>,
    /// `None` for a file with no name, which not even a crash leaves behind.
    path: Option<TempPath>,
    hash: digest::Context,
    size: u64,
    head: Vec<u8>,
}

pub struct Spooled {
    file: File,
    path: Option<TempPath>,
    pub sha256: digest::Digest,
    pub size: u64,
    pub head: Vec<u8>,
}

impl Spool {
    pub(super) async fn new(folder: Option<PathBuf>) -> io::Result<Self> {
        let create = || {
            let Some(folder) = folder else {
                return io::Result::Ok((tempfile::tempfile()?, None));
            };
            std::fs::create_dir_all(&folder)?;
            let (file, path) = NamedTempFile::new_in(folder)?.into_parts();
            Ok((file, Some(path)))
        };
        let (file, path) = tokio::task::spawn_blocking(create).await??;
        Ok(Self {
            file: BufWriter::with_capacity(READ_BYTES, file.into()),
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
        self.head
            .extend(bytes.iter().take(HEAD_BYTES - self.head.len()));
        self.hash.update(bytes);
        Ok(self.file.write_all(bytes).await?)
    }

    pub async fn fill(mut self, mut chunks: Chunks) -> Result<Spooled, SpoolError> {
        let stalled = |_| SpoolError::Source("nothing came for 30 seconds".into());
        while let Some(chunk) = tokio::time::timeout(STALL_TIMEOUT, chunks.next())
            .await
            .map_err(stalled)?
        {
            self.write(&chunk.map_err(|error| SpoolError::Source(error.to_string()))?)
                .await?;
        }
        self.finish().await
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
        read_file(self.file, 0..self.size).await
    }

    pub(super) async fn persist(self, to: PathBuf) -> io::Result<()> {
        self.file.sync_all().await?;
        let from = self.path.ok_or(io::ErrorKind::Unsupported)?;
        let rename = move || {
            to.parent().map(std::fs::create_dir_all).transpose()?;
            from.persist(&to)?;
            // The file's folder, and those above it up to the data folder, may be new too.
            to.ancestors()
                .skip(1)
                .take(3)
                .try_for_each(|folder| std::fs::File::open(folder.join("."))?.sync_all())
        };
        tokio::task::spawn_blocking(rename).await?
    }
}
