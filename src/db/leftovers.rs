//! What a deletion leaves to be removed outside its transaction: files' bytes and search entries.
//!
//! Each is recorded in the table `leftovers` by the transaction that deletes its row, so a crash loses none.

use std::time::Duration;

use super::batch::Batch;
use super::connection::{Row, damaged, params};
use super::database::Database;
use super::error::Result;
use crate::domain::ids::{ConversationId, MediaId, MessageId};
use crate::domain::time::Timestamp;

const LEFTOVERS_AT_A_TIME: i64 = 200;

/// An indexer or a fetch that was under way may write a leftover again, so each is removed twice, this far apart.
const SECOND_SWEEP_AFTER: Duration = Duration::from_secs(60);

#[derive(Clone, Debug)]
pub enum Leftover {
    File(MediaId),
    /// A message's entry in the search index.
    MessageEntry(MessageId),
    /// A chat's entry in the search index.
    ChatEntry(ConversationId),
}

impl Leftover {
    /// The stored name is the id, whose prefix tells its kind.
    fn name(&self) -> String {
        match self {
            Self::File(id) => id.to_string(),
            Self::MessageEntry(id) => id.to_string(),
            Self::ChatEntry(id) => id.to_string(),
        }
    }

    fn parse(name: &str) -> Option<Self> {
        if let Some(id) = MediaId::parse(name) {
            return Some(Self::File(id));
        }
        if let Some(id) = MessageId::parse(name) {
            return Some(Self::MessageEntry(id));
        }
        ConversationId::parse(name).map(Self::ChatEntry)
    }
}

/// Records something to be removed once this transaction is on disk.
pub fn schedule_cleanup(batch: &Batch<'_>, leftover: &Leftover) -> Result<()> {
    let sql = "INSERT INTO leftovers (due_at, name) VALUES (0, ?1) ON CONFLICT DO NOTHING";
    batch.db.execute(sql, params![leftover.name()])
}

impl Database {
    /// Returns some of the leftovers that are due, each with the due time that `settle_leftovers` needs.
    pub async fn leftovers(&self) -> Result<Vec<(Timestamp, Leftover)>> {
        let sql =
            "SELECT due_at, name FROM leftovers WHERE due_at <= ?1 ORDER BY due_at, name LIMIT ?2";
        let read = |row: &Row<'_>| {
            let leftover = Leftover::parse(row.text(1)?).ok_or_else(|| damaged(1))?;
            Ok((row.get(0)?, leftover))
        };
        self.read(move |db| db.all(sql, params![db.now()?, LEFTOVERS_AT_A_TIME], read))
            .await
    }

    /// Records a sweep. Each leftover comes with its due time, and with whether it has been removed.
    pub async fn settle_leftovers(&self, tried: Vec<(Timestamp, Leftover, bool)>) -> Result<()> {
        self.write(move |batch| {
            for (due, leftover, is_removed) in &tried {
                let name = leftover.name();
                let sql = "DELETE FROM leftovers WHERE due_at = ?1 AND name = ?2";
                batch.db.execute(sql, params![due, name])?;
                let was_first_sweep = *due == Timestamp::default();
                if !is_removed || was_first_sweep {
                    let sql = "INSERT INTO leftovers (due_at, name) VALUES (?1, ?2) ON CONFLICT DO NOTHING";
                    batch
                        .db
                        .execute(sql, params![batch.now + SECOND_SWEEP_AFTER, name])?;
                }
            }
            Ok(())
        })
        .await
    }
}
