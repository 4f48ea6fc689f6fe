//! Keeping, reading and removing a file's bytes, wherever the settings put them.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use futures_util::{StreamExt, stream};
use tokio::fs::{self, File};

use super::chunks::read_range;
use super::parts::FileParts;
use super::s3::S3Bucket;
use super::spool::{Spool, Spooled};
use crate::config::Settings;
use crate::db::Database;
use crate::domain::ids::MediaId;
use crate::outbound::Chunks;

/// The bytes of all files, by their ids.
pub struct Files {
    location: FileLocation,
    /// This is `None` in a cluster, which has no data folder and spools to the system's temporary one.
    spool_folder: Option<PathBuf>,
}

enum FileLocation {
    Folder(PathBuf),
    Bucket(Box<S3Bucket>),
    Database(FileParts),
}

impl Files {
    /// Uses the bucket if the settings have one, and otherwise the database or the data folder.
    pub fn open(settings: &Settings, database: &Arc<Database>) -> anyhow::Result<Self> {
        let mut files = Self::without_database(settings)?;
        if database.profile().keeps_files {
            files.spool_folder = None;
            if settings.bucket.is_none() {
                files.location = FileLocation::Database(FileParts::new(database));
            }
        }
        Ok(files)
    }

    /// Like `open`, for a node that has a data folder, and so keeps no files in its database.
    pub fn without_database(settings: &Settings) -> anyhow::Result<Self> {
        let mut files = Self::in_folder(&settings.data_dir);
        if let Some(bucket) = &settings.bucket {
            files.location = FileLocation::Bucket(Box::new(S3Bucket::new(bucket)?));
        }
        Ok(files)
    }

    /// Uses a data folder, or a backup's folder, whatever the settings say.
    pub fn in_folder(data_dir: &Path) -> Self {
        let folder = data_dir.join("media");
        Self {
            spool_folder: Some(folder.join("incoming")),
            location: FileLocation::Folder(folder),
        }
    }

    /// Removes the spooled files that a crash has left. Only the relay that has locked the data folder may call it.
    pub fn clear_spool(&self) {
        if let Some(folder) = &self.spool_folder {
            // The folder may not exist yet, and what cannot be removed only takes up space.
            let _ = std::fs::remove_dir_all(folder);
        }
    }

    pub fn is_in_bucket(&self) -> bool {
        matches!(self.location, FileLocation::Bucket(_))
    }

    /// Starts a new file.
    pub async fn spool(&self) -> io::Result<Spool> {
        Spool::new(self.spool_folder.clone()).await
    }

    /// Returns once the file would survive a crash. Keeping an id again replaces its bytes.
    pub async fn keep(&self, id: &MediaId, spooled: Spooled) -> io::Result<()> {
        match &self.location {
            FileLocation::Folder(folder) => spooled.persist(path_in(folder, id)).await,
            FileLocation::Bucket(bucket) => {
                bucket.put(id, spooled.size, spooled.read().await?).await?;
                Ok(())
            }
            FileLocation::Database(parts) => parts.put(id, spooled.read().await?).await,
        }
    }

    /// Streams a range of the file's bytes. A missing file is an error here, and not later in the stream.
    pub async fn read(&self, id: &MediaId, range: Range<u64>) -> io::Result<Chunks> {
        if range.is_empty() {
            return Ok(stream::empty().boxed());
        }
        match &self.location {
            FileLocation::Folder(folder) => {
                let file = File::open(path_in(folder, id)).await?;
                read_range(file, range).await
            }
            FileLocation::Bucket(bucket) => bucket.get(id, range).await,
            FileLocation::Database(parts) => parts.get(id, range).await,
        }
    }

    pub async fn remove(&self, id: &MediaId) -> io::Result<()> {
        match &self.location {
            FileLocation::Folder(folder) => fs::remove_file(path_in(folder, id)).await,
            FileLocation::Bucket(bucket) => bucket.delete(id).await,
            FileLocation::Database(parts) => parts.delete(id).await,
        }
    }
}

/// The last two digits of its id put each file in one of a hundred folders, so that no folder grows huge.
fn path_in(folder: &Path, id: &MediaId) -> PathBuf {
    let subfolder = &id[id.len() - 2..];
    folder.join(subfolder).join(&**id)
}
