//! Ridding SQLite's files of the old copies of what was erased. PostgreSQL leaves that to its vacuum.

use super::expiry::Sweeper;
use crate::db::{Batch, Result, params};

/// The wish is stored with the erasure, so neither a crash nor a long read can lose it.
pub fn want_scrub(batch: &Batch<'_>) -> Result<()> {
    let sql = "INSERT INTO counters (name, value) VALUES ('scrub', 1) ON CONFLICT (name) DO UPDATE SET value = counters.value + 1";
    batch.db.execute(sql, &[])
}

impl Sweeper {
    pub async fn scrub_if_wanted(&self) -> Result<()> {
        let _alone = self.scrubbing.lock().await;
        let wish = self
            .database
            .read(|db| db.value::<i64>("SELECT value FROM counters WHERE name = 'scrub'", &[]));
        let Some(wish) = wish.await? else {
            return Ok(());
        };
        self.search_index.compact_search_file().await?;
        self.database.purge_old_copies().await.inspect_err(|error| {
                tracing::warn!(%error, "old copies of erased data are still in the write-ahead log; that is tried again");
})?;
        self.database
            .write(move |batch| {
                batch.db.execute(
                    "DELETE FROM counters WHERE name = 'scrub' AND value = ?1",
                    params![wish],
                )
            })
            .await
    }
}
