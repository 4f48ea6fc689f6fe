//! The data folder and the SQLite file in it.

use std::fs::{DirBuilder, File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail};
use rusqlite::config::DbConfig;

use super::Result;
use super::sql::Db;

refinery::embed_migrations!("src/store/migrations/sqlite");

const DATABASE_FILE: &str = "replyline.db";
const LOCK_FILE: &str = "replyline.lock";

/// How long to wait for another process, such as `replyline keys`, to finish writing.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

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

/// The folder holds customers' messages, so only its owner may enter it.
fn create_folder(folder: &Path) -> anyhow::Result<()> {
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    (builder.recursive(true).create(folder))
        .with_context(|| format!("cannot create the data folder {}", folder.display()))
}

pub fn open_writer(folder: &Path) -> anyhow::Result<Db> {
    create_folder(folder)?;
    let path = database_file(folder);
    let pragmas = "PRAGMA journal_mode = WAL;
                   PRAGMA synchronous = FULL;
                   PRAGMA fullfsync = ON;
                   PRAGMA cache_size = -32768;
                   PRAGMA journal_size_limit = 67108864;
                   -- Only a backstop; see checkpoints.rs.
                   PRAGMA wal_autocheckpoint = 16000;";
    let mut db =
        open(folder, pragmas).with_context(|| format!("cannot open {}", path.display()))?;
    (migrations::runner().set_grouped(true).run(&mut db.0))
        .with_context(|| format!("cannot migrate {}", path.display()))?;
    Ok(db)
}

pub fn open_for_checkpoints(folder: &Path) -> Result<Db> {
    open(
        folder,
        "PRAGMA synchronous = FULL; PRAGMA checkpoint_fullfsync = ON;",
    )
}

pub fn open_reader(folder: &Path) -> Result<Db> {
    open(folder, "PRAGMA query_only = ON; PRAGMA cache_size = -1024;")
}

fn open(folder: &Path, pragmas: &str) -> Result<Db> {
    let connection = rusqlite::Connection::open(database_file(folder))?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.set_prepared_statement_cache_capacity(64);
    // Otherwise a query whose plan could depend on a parameter is compiled again at every use.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
    connection.execute_batch(pragmas)?;
    Ok(Db(connection))
}
