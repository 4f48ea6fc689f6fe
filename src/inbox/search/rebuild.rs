//! Emptying the index, so that the indexer builds it again. Searches read the log meanwhile.

use super::index::SearchIndex;
use crate::db::{DbConnection, Result, params};
use crate::text_search::INDEX_RECIPE;

impl SearchIndex {
    /// Empties an index whose entries were made by another recipe. Returns false while that must wait, because a
    /// node of storage format 1 is running, which would fill it by the old recipe again.
    pub(super) async fn adopt_recipe(&self) -> Result<bool> {
        let sql = "SELECT id FROM nodes WHERE format = 1 LIMIT 1";
        let old_node = self.database.read(|db| db.value::<i64>(sql, &[])).await?;
        if old_node.is_some() {
            return Ok(false);
        }
        let engine = self.engine;
        self.write(move |db| {
            // Of several nodes, only one changes this row.
            let sql = "INSERT INTO search_progress (account, seq) VALUES ('', ?1)
                       ON CONFLICT (account) DO UPDATE SET seq = ?1 WHERE search_progress.seq <> ?1";
            if db.changes(sql, params![INDEX_RECIPE])? {
                forget_progress(db)?;
                engine.remove_all(db)?;
            }
            Ok(())
        })
        .await?;
        Ok(true)
    }

    /// Empties the index of every account.
    pub(super) async fn clear(&self) -> Result<()> {
        let engine = self.engine;
        self.write(move |db| {
            forget_progress(db)?;
            engine.remove_all(db)
        })
        .await
    }
}

fn forget_progress(db: &DbConnection) -> Result<()> {
    db.execute("DELETE FROM search_progress WHERE account <> ''", &[])
}
