//! Copying SQLite's write-ahead log into the database file without stopping the writer for it.
//!
//! Left to itself, SQLite does this inside a commit, and every message waits for megabytes to be
//! flushed. Here a thread does the bulk beside the writer. The log starts over only when all of it
//! has been copied, so the writer is held for the last few pages.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};
use std::time::Duration;

use parking_lot::{FairMutex, FairMutexGuard};

use super::folder;
use crate::db::connection::DbConnection;
use crate::db::error::{DbError, Result};
use crate::supervision::supervise_blocking;

const START_AT_PAGES: i64 = 4000;
const LOOK_EVERY: Duration = Duration::from_millis(25);

pub struct Checkpoints {
    gate: Arc<FairMutex<()>>,
    wake: SyncSender<()>,
}

impl Checkpoints {
    pub fn start(folder: &Path) -> anyhow::Result<Self> {
        let db = super::open_for_checkpoints(folder)?;
        // The file is never closed, since closing any descriptor of the file would release SQLite's locks on it.
        let file: &File = Box::leak(Box::new(File::open(folder::database_file(folder))?));
        let (wake, commits) = mpsc::sync_channel(1);
        let gate = Arc::new(FairMutex::new(()));
        let writers_gate = gate.clone();
        let work = move || {
            for () in &commits {
                if let Err(error) = checkpoint_if_due(&db, file, &gate) {
                    tracing::error!(%error, "the store could not checkpoint");
                }
                std::thread::sleep(LOOK_EVERY);
            }
        };
        std::thread::Builder::new()
            .name("store-checkpoint".into())
            .spawn(move || supervise_blocking("checkpointer", work))?;
        Ok(Self {
            gate: writers_gate,
            wake,
        })
    }

    /// Hold this during each write transaction.
    pub fn writing(&self) -> FairMutexGuard<'_, ()> {
        let _ = self.wake.try_send(());
        self.gate.lock()
    }
}

fn checkpoint_if_due(db: &DbConnection, file: &File, gate: &FairMutex<()>) -> Result<()> {
    let pages = db.first("PRAGMA wal_checkpoint(NOOP)", &[], |row| row.get(1))?;
    if pages < Some(START_AT_PAGES) {
        return Ok(());
    }
    let copy = || {
        db.value::<i64>("PRAGMA wal_checkpoint(PASSIVE)", &[])
            .map(drop)
    };
    for _ in 0..2 {
        copy()?;
        // SQLite flushes the file only after the last page, which would be with the writer held.
        file.sync_data().map_err(DbError::new)?;
    }
    let _writer_held = gate.lock();
    copy()
}
