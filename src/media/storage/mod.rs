//! Where files' bytes are kept: in the data folder, in an S3 bucket, or in a cluster's database.
//!
//! Every file is streamed. It is first spooled to local disk, where it is measured and hashed, so
//! only whole and checked files are ever kept.

pub mod parts;
mod s3;
mod spool;

use std::io::{self, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use tokio::fs::{self, File};
use tokio::io::{AsyncReadExt, AsyncSeekExt};
use tokio_util::io::ReaderStream;

use self::parts::{FileParts, PART_BYTES};
use self::s3::Bucket;
pub use self::spool::{Spool, SpoolError, Spooled};
use crate::config::{self, Settings};
use crate::db::Database;
use crate::domain::ids::MediaId;
use crate::outbound;

const READ_BYTES: usize = 128 * 1024;

pub type Chunks = BoxStream<'static, io::Result<Bytes>>;

pub struct Files {
    place: Place,
    /// `None` in a cluster, which has no data folder and uses the system's temporary one.
    spool_folder: Option<PathBuf>,
}

enum Place {
    Folder(PathBuf),
    Bucket(Box<Bucket>),
    Database(Arc<FileParts>),
}

/// A response's body. Errors do not hold its URL.
pub fn chunks_of(response: reqwest::Response) -> Chunks {
    response
        .bytes_stream()
        .map_err(|error| io::Error::other(outbound::cause(error)))
        .boxed()
}

/// Writes, reads and deletes a small file.
pub async fn check_bucket(settings: &config::Bucket) -> anyhow::Result<()> {
    let (bucket, id) = (
        Bucket::new(settings)?,
        MediaId::from(format!("probe-{}", rand::random::<u64>()).as_str()),
    );
    bucket
        .put(&id, 1, stream::iter([Ok(Bytes::from("."))]).boxed())
        .await?;
    bucket.get(&id, 0..1).await?.try_next().await?;
    Ok(bucket.delete(&id).await?)
}

async fn read_file(mut file: File, range: Range<u64>) -> io::Result<Chunks> {
    file.seek(SeekFrom::Start(range.start)).await?;
    Ok(ReaderStream::with_capacity(file.take(range.end - range.start), READ_BYTES).boxed())
}

/// A hundred folders, so that none grows huge.
fn path_in(folder: &Path, id: &MediaId) -> PathBuf {
    folder.join(&id[id.len() - 2..]).join(&**id)
}

impl Files {
    pub fn open(settings: &Settings, store: &Arc<Database>) -> anyhow::Result<Self> {
        let mut files = Self::without_database(settings)?;
        if store.profile().keeps_files {
            files.spool_folder = None;
            if settings.bucket.is_none() {
                files.place = Place::Database(Arc::new(FileParts::new(store)));
            }
        }
        Ok(files)
    }

    /// For a node on SQLite.
    pub fn without_database(settings: &Settings) -> anyhow::Result<Self> {
        let mut files = Self::in_folder(&settings.data_dir);
        if let Some(bucket) = &settings.bucket {
            files.place = Place::Bucket(Box::new(Bucket::new(bucket)?));
        }
        Ok(files)
    }

    /// Removes what a crash left. Only the relay that has the data folder may call it.
    pub fn clear_spool(&self) {
        self.spool_folder
            .iter()
            .for_each(|folder| drop(std::fs::remove_dir_all(folder)));
    }

    pub fn in_folder(data_dir: &Path) -> Self {
        let folder = data_dir.join("media");
        Self {
            spool_folder: Some(folder.join("incoming")),
            place: Place::Folder(folder),
        }
    }

    pub async fn spool(&self) -> io::Result<Spool> {
        Spool::new(self.spool_folder.clone()).await
    }

    /// Returns once the file would survive a crash. Keeping an id again replaces its bytes.
    pub async fn keep(&self, id: &MediaId, spooled: Spooled) -> io::Result<()> {
        match &self.place {
            Place::Folder(folder) => spooled.persist(path_in(folder, id)).await,
            Place::Bucket(bucket) => bucket.put(id, spooled.size, spooled.read().await?).await,
            Place::Database(store) => {
                let (mut bytes, mut number) =
                    (tokio_util::io::StreamReader::new(spooled.read().await?), 0);
                loop {
                    let mut part = Vec::with_capacity(PART_BYTES as usize);
                    if (&mut bytes).take(PART_BYTES).read_to_end(&mut part).await? == 0 {
                        return Ok(());
                    }
                    store
                        .put_part(id.clone(), number, part)
                        .await
                        .map_err(io::Error::other)?;
                    number += 1;
                }
            }
        }
    }

    pub async fn remove(&self, id: &MediaId) -> io::Result<()> {
        match &self.place {
            Place::Folder(folder) => fs::remove_file(path_in(folder, id)).await,
            Place::Bucket(bucket) => bucket.delete(id).await,
            Place::Database(store) => store
                .remove_parts(id.clone())
                .await
                .map_err(io::Error::other),
        }
    }

    pub async fn read(&self, id: &MediaId, range: Range<u64>) -> io::Result<Chunks> {
        match &self.place {
            _ if range.is_empty() => Ok(stream::empty().boxed()),
            Place::Folder(folder) => {
                read_file(fs::File::open(path_in(folder, id)).await?, range).await
            }
            Place::Bucket(bucket) => bucket.get(id, range).await,
            Place::Database(store) => {
                let (store, id) = (store.clone(), id.clone());
                let numbers = range.start / PART_BYTES..range.end.div_ceil(PART_BYTES);
                let read_part = move |number: u64| {
                    let (store, id, start) = (store.clone(), id.clone(), number * PART_BYTES);
                    let wanted = range.start.saturating_sub(start) as usize
                        ..(range.end - start).min(PART_BYTES) as usize;
                    async move {
                        let part = store
                            .part(id, number as i64)
                            .await
                            .map_err(io::Error::other)?;
                        let part = part
                            .filter(|part| part.len() >= wanted.end)
                            .ok_or(io::ErrorKind::NotFound)?;
                        Ok(Bytes::from(part).slice(wanted))
                    }
                };
                // The first part now, so that a missing file is an error before any answer begins.
                let first = read_part(numbers.start).await;
                Ok(stream::iter([io::Result::Ok(first?)])
                    .chain(stream::iter(numbers.skip(1)).then(read_part))
                    .boxed())
            }
        }
    }
}
