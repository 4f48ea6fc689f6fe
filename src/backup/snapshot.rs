//! All of a store's rows at one moment, as a SQLite database in a folder, whichever backend they are from.
//! Everything here blocks.

use std::path::{Path, PathBuf};

use anyhow::Context;

use super::copy::{self, Progress};
use crate::config::{ClusterSettings, Settings};
use crate::db::{
    self, Backend, DbConnection, PostgresBackend, Result, TransactionKind, database_file,
};
use crate::domain::files::Attachment;
use crate::domain::ids::MediaId;
use crate::media;

pub struct Snapshot {
    db: DbConnection,
    file: PathBuf,
}

fn connect(cluster: &ClusterSettings) -> anyhow::Result<DbConnection> {
    let backend = tokio::runtime::Handle::current().block_on(PostgresBackend::open(cluster))?;
    Ok(backend.connect()?)
}

impl Snapshot {
    /// The relay may be running.
    pub fn take(
        settings: &Settings,
        folder: &Path,
        progress: Progress<'_>,
    ) -> anyhow::Result<Self> {
        let Some(cluster) = &settings.cluster else {
            db::copy_pages(&settings.data_dir, folder, progress)
                .context("cannot copy the database")?;
            return Self::open(folder);
        };
        let source = connect(cluster)?;
        let snapshot = Self::open(folder)?;
        let copy = || copy::copy_tables(&source, &snapshot.db, progress);
        let copied = source.transaction(TransactionKind::Read, || {
            snapshot.db.transaction(TransactionKind::Write, copy)
        });
        copied.context("cannot copy the database").map(|_| snapshot)
    }

    /// It is migrated, so open a copy of a backup, not the backup.
    pub fn open(folder: &Path) -> anyhow::Result<Self> {
        Ok(Self {
            db: db::open_writer(folder)?,
            file: database_file(folder),
        })
    }

    /// The files whose bytes are stored, each with its SHA-256 in hex.
    pub fn files(&self) -> Result<Vec<(Attachment, String)>> {
        let sql = "SELECT file, sha256 FROM media WHERE sha256 IS NOT NULL ORDER BY id";
        self.db.all(sql, &[], |row| {
            Ok((row.json(0)?.ok_or_else(|| db::damaged(0))?, row.get(1)?))
        })
    }

    pub fn forget_file(&self, id: &MediaId) -> Result<()> {
        media::forget_file(&self.db, id)
    }

    /// What was waiting to be sent may have gone out since, so its outcome becomes unknown.
    pub fn doubt_sends(&self) -> Result<()> {
        self.db.execute("UPDATE outbox SET in_flight = 2", &[])
    }

    /// Returns the one file that holds it all.
    pub fn close(self) -> Result<PathBuf> {
        self.db
            .value::<i64>("PRAGMA wal_checkpoint(TRUNCATE)", &[])?;
        Ok(self.file)
    }

    /// All or nothing. Returns each table with its number of rows.
    pub fn copy_to(
        &self,
        cluster: &ClusterSettings,
        progress: Progress<'_>,
    ) -> anyhow::Result<Vec<(String, usize)>> {
        copy::into_empty(&self.db, &connect(cluster)?, progress)
    }
}
