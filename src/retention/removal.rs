//! Removing an event, a message or a file with all that depends on it. Expiry and erasure both do so.
//!
//! Files' bytes and the search index lie outside the transaction. They are listed in `leftovers` within it, so a
//! crash cannot leave them behind for good.

use std::collections::BTreeMap;

use crate::conversations::current_id;
use crate::db::{self, Batch, Leftover, Result, Row, params};
use crate::domain::ids::{AccountId, ConversationId, MediaId, MessageId, NumberId, Seq};
use crate::domain::inbound::RepeatKey;
use crate::domain::retention::REPEATS_COME_FOR;
use crate::domain::time::Timestamp;
use crate::log;
use crate::media;
use crate::sending;
use crate::transcripts;

/// How many rows one transaction removes. It is small, so that messages are not kept waiting.
pub(super) const ROWS_PER_STEP: i64 = 200;

/// What must be known of an event to remove it.
pub(super) struct RemovableEvent {
    pub seq: Seq,
    pub at: Timestamp,
    /// The id that the event's conversation has now, after any merges.
    conversation: Option<ConversationId>,
    /// Set when the event is itself a message, and not one about a message.
    pub message: Option<MessageId>,
    number: Option<NumberId>,
    repeat_key: Option<RepeatKey>,
}

/// The start of a query for `RemovableEvent::read`. `$source` must call the table of events `e`.
macro_rules! select_removable {
    ($source:literal) => {
        concat!(
            "SELECT e.seq, e.created_at, ",
            $crate::conversations::current_id!("e.conversation_id"),
            ", CASE e.kind WHEN 'message' THEN e.message_id END, e.number, e.repeat_key, e.conversation_id FROM ",
            $source
        )
    };
}
pub(super) use select_removable;

impl RemovableEvent {
    pub fn read(row: &Row<'_>) -> Result<Self> {
        let current_conversation: Option<ConversationId> = row.get(2)?;
        let stored_conversation = row.get(6)?;
        Ok(Self {
            seq: row.get(0)?,
            at: row.get(1)?,
            conversation: current_conversation.or(stored_conversation),
            message: row.get(3)?,
            number: row.get(4)?,
            repeat_key: row.get(5)?,
        })
    }
}

/// Removes events, and the messages that they are. The events must be in the log's indexes already.
///
/// An event that is still within the log leaves an empty one in its place, since `seq` has no holes.
pub(super) fn remove_events(
    batch: &mut Batch<'_>,
    account: &AccountId,
    events: &[RemovableEvent],
) -> Result<()> {
    let db = batch.db;
    let trimmed_seq = log::trimmed_seq(db, account)?;
    sending::forget_prefetched_sends(batch);

    let mut latest_removed = BTreeMap::new();
    for event in events {
        if let Some(key) = event.repeat_key {
            retire_key(batch, key, event)?;
        }
        if let Some(message) = event.message
            && let Some(conversation) = event.conversation
        {
            remove_message(batch, account, event, message)?;
            let latest = latest_removed.entry(conversation).or_insert(message);
            *latest = message.max(*latest);
        }
        let sql = "DELETE FROM timeline WHERE conversation_id = ?1 AND seq = ?2";
        db.execute(sql, params![event.conversation, event.seq])?;

        let sql = if event.seq <= trimmed_seq {
            "DELETE FROM events WHERE account = ?1 AND seq = ?2"
        } else {
            "UPDATE events
             SET kind = 'erased', number = NULL, conversation_id = NULL, message_id = NULL, window_opened_at = NULL,
                 audience = NULL, repeat_key = NULL, detail = NULL
             WHERE account = ?1 AND seq = ?2"
        };
        db.execute(sql, params![account, event.seq])?;
    }

    for (conversation, message) in latest_removed {
        remove_send_keys(batch, conversation, message)?;
    }
    Ok(())
}

/// Removes what is known of a file, and lists its bytes as a leftover.
pub(super) fn remove_file(batch: &Batch<'_>, id: &MediaId) -> Result<()> {
    media::forget_file(batch.db, id)?;
    db::schedule_cleanup(batch, &Leftover::File(id.clone()))
}

fn remove_message(
    batch: &Batch<'_>,
    account: &AccountId,
    event: &RemovableEvent,
    id: MessageId,
) -> Result<()> {
    let db = batch.db;
    let sql = "SELECT provider_id, kind FROM messages WHERE id = ?1";
    let found = db.first(sql, params![id], |row| Ok((row.get(0)?, row.get(1)?)))?;
    let (provider_id, kind): (Option<String>, String) = found.unwrap_or_default();
    if kind == "audio" {
        transcripts::forget_pending_transcript(db, id)?;
    }
    if let Some(provider_id) = provider_id
        && let Some(number) = &event.number
    {
        for key in RepeatKey::all_of(number, &provider_id) {
            retire_key(batch, key, event)?;
        }
    }
    release_files(batch, id)?;

    let sql = "DELETE FROM taggings WHERE conversation_id = ?1 AND message_id = ?2";
    db.execute(sql, params![event.conversation, id])?;
    let sql = "DELETE FROM menus WHERE conversation_id = ?1 AND message_id = ?2";
    db.execute(sql, params![event.conversation, id])?;
    db.execute("DELETE FROM messages WHERE id = ?1", params![id])?;
    let sql = "UPDATE accounts SET messages = messages - 1 WHERE id = ?1";
    db.execute(sql, params![account])?;
    db::schedule_cleanup(batch, &Leftover::MessageEntry(id))
}

/// Ends a message's use of its files. A file is removed with the last message that has it.
fn release_files(batch: &Batch<'_>, message: MessageId) -> Result<()> {
    let db = batch.db;
    let sql = "SELECT media_id FROM media_uses WHERE message_id = ?1";
    let files: Vec<MediaId> = db.all(sql, params![message], |row| row.get(0))?;
    for file in files {
        let sql = "DELETE FROM media_uses WHERE media_id = ?1 AND message_id = ?2";
        db.execute(sql, params![file, message])?;
        let sql = "SELECT message_id FROM media_uses WHERE media_id = ?1 LIMIT 1";
        let other_message = db.value::<MessageId>(sql, params![file])?;
        if other_message.is_none() {
            remove_file(batch, &file)?;
        }
    }
    Ok(())
}

/// Deletes a repeat key that stands for the event. While a repeat can still come, the key is only listed for expiry.
fn retire_key(batch: &Batch<'_>, key: RepeatKey, event: &RemovableEvent) -> Result<()> {
    let due_at = event.at + REPEATS_COME_FOR;
    let message_id = event.message.map_or(0, |id| id.0);
    if due_at <= batch.now {
        let sql = "DELETE FROM repeat_keys WHERE repeat_key = ?1 AND coalesce(message_id, 0) = ?2";
        return batch.db.execute(sql, params![key, message_id]);
    }
    let sql = "INSERT INTO retired_keys (due_at, repeat_key)
               SELECT ?3, repeat_key FROM repeat_keys WHERE repeat_key = ?1 AND coalesce(message_id, 0) = ?2
               ON CONFLICT DO NOTHING";
    batch.db.execute(sql, params![key, message_id, due_at])
}

/// Removes a conversation's idempotency keys and correlations up to its latest removed message.
fn remove_send_keys(
    batch: &Batch<'_>,
    conversation: ConversationId,
    through: MessageId,
) -> Result<()> {
    // A send that still waits has an old id and no event yet. Its message exists, so its key stays.
    let sql = concat!(
        "DELETE FROM idempotency_keys WHERE message_id <= ?2 AND conversation_id = ",
        current_id!("?1"),
        " AND NOT EXISTS (SELECT 1 FROM messages m WHERE m.id = idempotency_keys.message_id)"
    );
    batch.db.execute(sql, params![conversation, through])?;

    // The last correlation stays, since it still applies to later messages.
    let sql = "DELETE FROM correlations WHERE conversation_id = ?1 AND message_id < (
                   SELECT max(message_id) FROM correlations WHERE conversation_id = ?1 AND message_id <= ?2)";
    batch.db.execute(sql, params![conversation, through])
}
