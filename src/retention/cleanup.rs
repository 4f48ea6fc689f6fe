//! What follows a deletion, outside its transaction.
//!
//! Files' bytes and the search index's entries are removed from the list of leftovers. After an erasure, a scrub
//! also rids SQLite's files of the old copies of the deleted rows. PostgreSQL leaves that to its vacuum.

use std::io::ErrorKind;
use std::sync::Arc;

use crate::db::{Batch, Database, Leftover, Result, params};
use crate::domain::ids::MediaId;
use crate::inbox::SearchIndex;
use crate::media::Files;

pub(super) struct Cleanup {
    database: Arc<Database>,
    files: Arc<Files>,
    search_index: Arc<SearchIndex>,
    /// Held during a scrub, so that only one runs at a time.
    scrubbing: tokio::sync::Mutex<()>,
}

impl Cleanup {
    pub fn new(
        database: &Arc<Database>,
        files: &Arc<Files>,
        search_index: &Arc<SearchIndex>,
    ) -> Self {
        Self {
            database: database.clone(),
            files: files.clone(),
            search_index: search_index.clone(),
            scrubbing: tokio::sync::Mutex::default(),
        }
    }

    /// Removes some of the leftovers that are due, and returns whether there were any.
    pub async fn remove_leftovers(&self) -> Result<bool> {
        let due = self.database.leftovers().await?;
        if due.is_empty() {
            return Ok(false);
        }
        let leftovers = due.iter().map(|(_, leftover)| leftover.clone()).collect();
        self.search_index.remove_entries(leftovers).await?;

        let mut tried = Vec::new();
        for (due_at, leftover) in due {
            let is_removed = match &leftover {
                Leftover::File(file) => self.remove_bytes(file).await,
                Leftover::MessageEntry(_) | Leftover::ChatEntry(_) => true,
            };
            tried.push((due_at, leftover, is_removed));
        }
        self.database.settle_leftovers(tried).await?;
        Ok(true)
    }

    /// Removes the old copies of erased rows, if `request_scrub` has been called since the last scrub.
    pub async fn scrub_if_requested(&self) -> Result<()> {
        let _only_scrub = self.scrubbing.lock().await;
        let sql = "SELECT value FROM counters WHERE name = 'scrub'";
        let requests = self.database.read(|db| db.value::<i64>(sql, &[])).await?;
        let Some(requests) = requests else {
            return Ok(());
        };

        self.search_index.compact().await?;
        if let Err(error) = self.database.purge_old_copies().await {
            tracing::warn!(%error, "old copies of erased data are still in the write-ahead log; that is tried again");
            return Err(error);
        }

        // A request that has come meanwhile has raised the counter, which then stays for the next scrub.
        let sql = "DELETE FROM counters WHERE name = 'scrub' AND value = ?1";
        self.database
            .write(move |batch| batch.db.execute(sql, params![requests]))
            .await
    }

    /// Returns whether the file's bytes are gone.
    async fn remove_bytes(&self, file: &MediaId) -> bool {
        match self.files.remove(file).await {
            Ok(()) => true,
            Err(cause) if cause.kind() == ErrorKind::NotFound => true,
            Err(cause) => {
                tracing::warn!(%file, %cause, "the bytes of a deleted file could not be removed; that is tried again");
                false
            }
        }
    }
}

/// Asks for a scrub. The request is stored with the erasure, so neither a crash nor a long read can lose it.
pub(super) fn request_scrub(batch: &Batch<'_>) -> Result<()> {
    let sql = "INSERT INTO counters (name, value) VALUES ('scrub', 1)
               ON CONFLICT (name) DO UPDATE SET value = counters.value + 1";
    batch.db.execute(sql, &[])
}
