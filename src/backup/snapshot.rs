//! All of a store's rows at one moment, as a SQLite database in a folder, whichever backend they are from.
//! Everything here blocks.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::Context;

use super::copy::{self, CopyProgress};
use crate::config::{ClusterSettings, Settings};
use crate::db::{
    self, Backend, DbConnection, PostgresBackend, Result, TransactionKind, database_file,
};
use crate::domain::files::Attachment;
use crate::domain::ids::MediaId;
use crate::log;
use crate::media;
use crate::sending;

pub struct Snapshot {
    db: DbConnection,
    file: PathBuf,
}

fn connect(cluster: &ClusterSettings) -> anyhow::Result<DbConnection> {
    let backend =
        tokio::runtime::Handle::current().block_on(PostgresBackend::open(cluster, None))?;
    Ok(backend.connect()?)
}

impl Snapshot {
    /// Copies the relay's database into `folder`. The relay may be running.
    pub fn take(
        settings: &Settings,
        folder: &Path,
        progress: CopyProgress<'_>,
    ) -> anyhow::Result<Self> {
        let Some(cluster) = &settings.cluster else {
            db::copy_pages(&settings.data_dir, folder, progress)
                .context("cannot copy the database")?;
            return Self::open(folder);
        };
        let source = connect(cluster)?;
        let snapshot = Self::open(folder)?;
        copy::to_sqlite(&source, &snapshot.db, progress).context("cannot copy the database")?;
        Ok(snapshot)
    }

    /// Opening migrates the database, so open a copy of a backup and not the backup itself.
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

    /// Readies the rows for a restore. The relay may have gone on after the backup, so the logs get a gap, and the
    /// outcome of each send that was waiting becomes unknown.
    pub fn mark_as_rewound(&self) -> Result<()> {
        self.db.transaction(TransactionKind::Write, || {
            log::skip_lost_events(&self.db, &HashMap::new())?;
            sending::mark_all_as_cut_short(&self.db)
        })
    }

    /// Returns the one file that holds it all.
    pub fn close(self) -> Result<PathBuf> {
        self.db
            .value::<i64>("PRAGMA wal_checkpoint(TRUNCATE)", &[])?;
        Ok(self.file)
    }

    /// Copies all rows into PostgreSQL, or none. Returns each table with its number of rows.
    pub fn copy_to(
        &self,
        cluster: &ClusterSettings,
        progress: CopyProgress<'_>,
    ) -> anyhow::Result<Vec<(String, usize)>> {
        copy::to_postgres(&self.db, &connect(cluster)?, progress)
    }
}
