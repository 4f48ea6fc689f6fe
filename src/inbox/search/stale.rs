//! Search entries that are out of date, because their messages have got a transcript since their events.
//!
//! The transaction that changes a message lists it in `stale_search_entries`. Searches check the listed messages
//! directly, and the indexer writes their entries again.

use std::time::Duration;

use super::index::SearchIndex;
use super::matching::CHUNK;
use crate::conversations;
use crate::db::{Batch, DbConnection, Duplicates, Result, Row, WriteScope, params, row};
use crate::domain::ids::{AccountId, MessageId, Seq};
use crate::domain::time::Timestamp;
use crate::log;
use crate::text_search::{index_entry, text_of_message};

/// SQLite's search file is not flushed with each commit, and an erasure may pass between reading a message and writing
/// its entry. So each entry is written twice, this far apart, before it leaves the list.
const SECOND_WRITE_AFTER: Duration = Duration::from_secs(60);

const ENTRIES_PER_ROUND: i64 = 100;

struct StaleEntry {
    account: AccountId,
    message: MessageId,
    /// The message's event is at or before this.
    seq: Seq,
    is_first_write: bool,
}

/// Records that the searchable text of a message has changed after its event was appended.
pub fn mark_search_entry_stale(
    batch: &Batch<'_>,
    account: &AccountId,
    message: MessageId,
) -> Result<()> {
    let seq = log::last_seq(batch, account)?;
    let sql =
        "INSERT INTO stale_search_entries (message_id, account, seq, due_at) VALUES (?1, ?2, ?3, 0)
               ON CONFLICT (message_id) DO UPDATE SET due_at = 0";
    batch.db.execute(sql, params![message, account, seq])
}

/// Returns the ids of the account's messages whose entries may be out of date, newest first.
pub(super) fn stale_ids(db: &DbConnection, account: &AccountId) -> Result<Vec<i64>> {
    let sql = "SELECT message_id FROM stale_search_entries WHERE account = ?1 ORDER BY message_id DESC LIMIT ?2";
    db.all(sql, params![account, CHUNK], |row| row.get(0))
}

impl SearchIndex {
    /// Writes some of the stale entries that are due again.
    pub(super) async fn refresh_stale_entries(&self) -> Result<()> {
        for stale in self.database.read(due_entries).await? {
            // Until the indexer has passed the message, it may yet write an entry from the text that it read earlier.
            if self.indexed_through(&stale.account).await? >= stale.seq {
                self.rewrite_entry(&stale).await?;
                self.record_rewrite(stale).await?;
            }
        }
        Ok(())
    }

    /// The entry of a message that has been deleted is only removed.
    async fn rewrite_entry(&self, stale: &StaleEntry) -> Result<()> {
        let id = stale.message;
        let find = move |db: &DbConnection| conversations::message_in(db, None, id);
        let found = self.database.read(find).await?;
        let text = found.map(|(message, _)| text_of_message(&message.content));
        let entry = text.map(|text| index_entry(&stale.account, &text));
        self.write(move |db| {
            db.execute("DELETE FROM message_search WHERE rowid = ?1", params![id])?;
            // Another node may be writing the same entry.
            let rows = entry.iter().map(|entry| row![id, *entry]);
            db.insert_all("message_search (rowid, pieces)", Duplicates::Skip, rows)
        })
        .await
    }

    async fn record_rewrite(&self, stale: StaleEntry) -> Result<()> {
        let scope = WriteScope::account(&stale.account);
        self.database
            .write_in(scope, move |batch| {
                if stale.is_first_write {
                    let sql = "UPDATE stale_search_entries SET due_at = ?2 WHERE message_id = ?1";
                    let due_at = batch.now + SECOND_WRITE_AFTER;
                    return batch.db.execute(sql, params![stale.message, due_at]);
                }
                let sql = "DELETE FROM stale_search_entries WHERE message_id = ?1";
                batch.db.execute(sql, params![stale.message])
            })
            .await
    }
}

/// The newest come first, so that the entries of an account that is no longer indexed cannot block the others.
fn due_entries(db: &DbConnection) -> Result<Vec<StaleEntry>> {
    let sql = "SELECT account, message_id, seq, due_at FROM stale_search_entries
               WHERE due_at <= ?1 ORDER BY message_id DESC LIMIT ?2";
    db.all(sql, params![db.now()?, ENTRIES_PER_ROUND], read_entry)
}

fn read_entry(row: &Row<'_>) -> Result<StaleEntry> {
    let due_at: Timestamp = row.get(3)?;
    Ok(StaleEntry {
        account: row.get(0)?,
        message: row.get(1)?,
        seq: row.get(2)?,
        is_first_write: due_at == Timestamp::default(),
    })
}
