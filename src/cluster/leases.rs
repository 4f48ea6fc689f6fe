//! The running nodes and their leases. Times are the store's, so nodes' clocks need not agree.

use std::sync::Arc;
use std::time::Duration;

use crate::db::{Database, Result, params};
use crate::domain::time::Timestamp;

pub struct Renewal {
    /// More than half of the old lease was left.
    pub was_on_time: bool,
    /// Some node was removed, so its work has no owner now.
    pub has_removed: bool,
}

/// This node's place among the nodes that share the database.
pub struct Membership {
    pub(super) database: Arc<Database>,
}

impl Membership {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    /// The id of this process among the nodes.
    pub fn node(&self) -> i64 {
        self.database.node()
    }

    /// Registers the only node that a SQLite database has. Whoever came before is gone, and the lease never ends.
    pub async fn join_alone(&self) -> Result<()> {
        let node = self.database.node();
        self.database
            .write(move |batch| {
                batch.db.execute("DELETE FROM nodes", &[])?;
                let sql = "INSERT INTO nodes (id, expires_at, format) VALUES (?1, ?2, 2)";
                batch
                    .db
                    .execute(sql, params![node, batch.now + Duration::MAX])
            })
            .await
    }

    /// Renews this node's lease and removes the nodes that have left. With `may_evict`, and if this
    /// renewal is itself on time, it also removes those whose lease has run out.
    pub async fn renew_lease(&self, lease: Duration, may_evict: bool) -> Result<Renewal> {
        let node = self.database.node();
        self.database
            .write_first(move |batch| {
                let sql = "SELECT expires_at FROM nodes WHERE id = ?1";
                let was_on_time = batch.db.value(sql, params![node])? > Some(batch.now + lease / 2);
                let sql = "INSERT INTO nodes (id, expires_at, format) VALUES (?1, ?2, 2)
                       ON CONFLICT (id) DO UPDATE SET expires_at = ?2";
                batch.db.execute(sql, params![node, batch.now + lease])?;
                let ended = if may_evict && was_on_time {
                    batch.now
                } else {
                    Timestamp::default()
                };
                let has_removed = batch
                    .db
                    .changes("DELETE FROM nodes WHERE expires_at <= ?1", params![ended])?;
                Ok(Renewal {
                    was_on_time,
                    has_removed,
                })
            })
            .await
    }

    /// Ends this node's lease, so that the others take over at once.
    pub async fn leave(&self) -> Result<()> {
        let sql = "UPDATE nodes SET expires_at = 0 WHERE id = ?1";
        let node = self.database.node();
        self.database
            .write(move |batch| batch.db.execute(sql, params![node]))
            .await
    }

    /// Returns the id that keeps this cluster's Redis channels apart from another's. Only PostgreSQL has one.
    pub async fn installation_id(&self) -> Result<String> {
        let id = self
            .database
            .read(|db| db.value("SELECT id FROM installation", &[]));
        Ok(id.await?.unwrap_or_default())
    }
}
