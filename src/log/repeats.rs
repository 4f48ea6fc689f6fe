//! Repeat keys, by which the log recognises what a provider sends again, and finds a message by its provider's id.

use super::journal::LogJournal;
use crate::db::{Batch, PrefetchAnswer, Result, ToValue, Value, params};
use crate::domain::ids::MessageId;
use crate::domain::inbound::RepeatKey;

/// Returns `Some` when an event has this key. Inside is the message that the key names, if there is one.
pub fn find_key(batch: &Batch<'_>, key: RepeatKey) -> Result<Option<Option<MessageId>>> {
    let journal = batch.journal::<LogJournal>();
    if let Some(message) = journal.pending.index_rows.find_key(key) {
        return Ok(Some(message));
    }
    let backlog = journal.backlog.read();
    if !backlog.may_know(key) {
        return Ok(None);
    }
    if let Some(message) = backlog.find_key(key) {
        return Ok(Some(message));
    }
    if let Some(prefetched) = journal.pending.prefetched_keys.get(&key) {
        return Ok(*prefetched);
    }
    let sql = "SELECT message_id FROM repeat_keys WHERE repeat_key = ?1";
    batch.db.first(sql, params![key], |row| row.get(0))
}

/// Stores a key that no event is going to carry.
pub fn remember_key(batch: &mut Batch<'_>, key: RepeatKey, message: MessageId) -> Result<()> {
    let journal = batch.journal_mut::<LogJournal>();
    journal.backlog.read().note_stored_key(key);
    journal.pending.prefetched_keys.remove(&key);
    let sql = "INSERT INTO repeat_keys (repeat_key, message_id) VALUES (?1, ?2)";
    batch.db.execute(sql, params![key, message])
}

/// Says that a write in this batch is going to call `find_key` with this key.
pub fn announce_key(batch: &mut Batch<'_>, key: RepeatKey) {
    batch
        .journal_mut::<LogJournal>()
        .pending
        .announced_keys
        .push(key);
}

/// Looks up all the announced keys with one query, which only PostgreSQL runs.
pub fn prefetch_keys(batch: &mut Batch<'_>) -> Result<Option<PrefetchAnswer>> {
    let keys = std::mem::take(&mut batch.journal_mut::<LogJournal>().pending.announced_keys);
    if keys.is_empty() {
        return Ok(None);
    }
    let values: Vec<_> = keys.iter().map(ToValue::to_value).collect();
    let sql = "SELECT repeat_key, message_id FROM repeat_keys WHERE repeat_key = ANY(?1)";
    let stored = batch.db.pipeline(sql, &[Value::List(&values)], |row| {
        Ok((row.get(0)?, row.get(1)?))
    })?;
    Ok(Some(Box::new(move |batch| {
        let stored = stored.all(batch.db)?;
        let prefetched = &mut batch.journal_mut::<LogJournal>().pending.prefetched_keys;
        for key in keys {
            prefetched.insert(key, None);
        }
        for (key, message) in stored {
            prefetched.insert(key, Some(message));
        }
        Ok(())
    })))
}
