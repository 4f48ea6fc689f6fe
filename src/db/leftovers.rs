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
    MessageEntry(MessageId),
    ChatEntry(ConversationId),
}

impl Leftover {
    fn name(&self) -> String {
        match self {
            Self::File(id) => id.to_string(),
            Self::MessageEntry(id) => id.to_string(),
            Self::ChatEntry(id) => id.to_string(),
        }
    }

    fn parse(name: &str) -> Option<Self> {
        (MediaId::parse(name).map(Self::File))
            .or(MessageId::parse(name).map(Self::MessageEntry))
            .or(ConversationId::parse(name).map(Self::ChatEntry))
    }
}

pub fn leave_over(batch: &Batch<'_>, leftover: &Leftover) -> Result<()> {
    let sql = "INSERT INTO leftovers (due_at, name) VALUES (0, ?1) ON CONFLICT DO NOTHING";
    batch.db.execute(sql, params![leftover.name()])
}

impl Database {
    /// Some of those that are due, each with the time that `settle_leftovers` needs.
    pub async fn leftovers(&self) -> Result<Vec<(Timestamp, Leftover)>> {
        let sql =
            "SELECT due_at, name FROM leftovers WHERE due_at <= ?1 ORDER BY due_at, name LIMIT ?2";
        let read = |row: &Row<'_>| {
            Ok((
                row.get(0)?,
                Leftover::parse(row.text(1)?).ok_or_else(|| damaged(1))?,
            ))
        };
        self.read(move |db| db.all(sql, params![db.now()?, LEFTOVERS_AT_A_TIME], read))
            .await
    }

    /// Each comes with whether it has been removed.
    pub async fn settle_leftovers(&self, tried: Vec<(Timestamp, Leftover, bool)>) -> Result<()> {
        self.write(move |batch| {
            for (due, leftover, is_removed) in &tried {
                let name = leftover.name();
                batch.db.execute("DELETE FROM leftovers WHERE due_at = ?1 AND name = ?2", params![due, name])?;
                if !is_removed || *due == Timestamp::default() {
                    let sql = "INSERT INTO leftovers (due_at, name) VALUES (?1, ?2) ON CONFLICT DO NOTHING";
                    batch.db.execute(sql, params![batch.now + SECOND_SWEEP_AFTER, name])?;
                }
            }
            Ok(())
        })
        .await
    }
}
