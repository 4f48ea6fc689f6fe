//! The data folder of a relay that runs on SQLite.

use std::fs::{DirBuilder, File, TryLockError};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};

const DATABASE_FILE: &str = "replyline.db";
const LOCK_FILE: &str = "replyline.lock";

/// Proof that no other relay uses this data folder. The system releases it when the process
/// ends, however it ends.
pub struct FolderLock {
    path: PathBuf,
    _file: File,
}

impl FolderLock {
    pub fn acquire(folder: &Path) -> anyhow::Result<Self> {
        create_folder(folder)?;
        let shown = folder.display();
        let file = File::create(folder.join(LOCK_FILE))
            .with_context(|| format!("cannot write in the data folder {shown}"))?;
        match file.try_lock() {
            Ok(()) => Ok(Self {
                path: folder.to_owned(),
                _file: file,
            }),
            Err(TryLockError::WouldBlock) => bail!(
                "another replyline is already running on the data folder {shown}; \
                 stop it, or give this one its own `data_dir`"
            ),
            Err(TryLockError::Error(error)) => {
                Err(error).with_context(|| format!("cannot lock the data folder {shown}"))
            }
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }
}

pub fn database_file(folder: &Path) -> PathBuf {
    folder.join(DATABASE_FILE)
}

pub fn exists_in(folder: &Path) -> bool {
    database_file(folder).exists()
}

pub fn search_file(folder: &Path) -> PathBuf {
    folder.join("search.db")
}

/// Whether the folder has a database, or a write-ahead log or a search index that is left from one. Those would not
/// fit another database.
pub fn has_traces_in(folder: &Path) -> bool {
    exists_in(folder)
        || search_file(folder).exists()
        || folder.join(format!("{DATABASE_FILE}-wal")).exists()
}

/// The folder holds customers' messages, so only its owner may enter it.
pub fn create_folder(folder: &Path) -> anyhow::Result<()> {
    if folder
        .read_dir()
        .is_ok_and(|mut entries| entries.next().is_none())
    {
        // It may be another user's, who has then chosen its mode.
        let _ =
            std::fs::set_permissions(folder, std::os::unix::fs::PermissionsExt::from_mode(0o700));
    }
    let mut builder = DirBuilder::new();
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder
        .recursive(true)
        .create(folder)
        .with_context(|| format!("cannot create the data folder {}", folder.display()))
}
