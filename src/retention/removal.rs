//! Removing a message or a file with all that hangs on it, for retention and for erasure.
//!
//! Bytes and the search index lie outside the transaction. They are listed in `leftovers` with it,
//! so a crash cannot leave them behind for good.

use crate::conversations::current_id;
use crate::db::{self, Batch, Leftover, Result, Row, params};
use crate::domain::ids::{AccountId, ConversationId, MediaId, MessageId, NumberId, Seq};
use crate::domain::inbound::RepeatKey;
use crate::domain::retention::REPEATS_COME_FOR;
use crate::domain::time::Timestamp;
use crate::media::forget_file;
use crate::{log, sending};

/// Rows that one transaction removes, so that messages are not kept waiting.
pub const STEP: i64 = 200;

/// What removing an event takes.
pub struct Doomed {
    pub seq: Seq,
    pub at: Timestamp,
    /// As it is called now.
    pub conversation: Option<ConversationId>,
    /// When the event is itself a message.
    pub message: Option<MessageId>,
    number: Option<NumberId>,
    key: Option<RepeatKey>,
}

/// The start of a query for `Doomed::read`, over `events e`.
macro_rules! select_doomed {
    ($rest:literal) => {
        concat!(
            "SELECT e.seq, e.created_at, ",
            $crate::conversations::current_id!("e.conversation_id"),
            ", CASE e.kind WHEN 'message' THEN e.message_id END, e.number, e.repeat_key, e.conversation_id FROM ",
            $rest
        )
    };
}
pub(crate) use select_doomed;

impl Doomed {
    pub fn read(row: &Row<'_>) -> Result<Self> {
        Ok(Self {
            seq: row.get(0)?,
            at: row.get(1)?,
            conversation: row.get::<Option<_>>(2)?.or(row.get(6)?),
            message: row.get(3)?,
            number: row.get(4)?,
            key: row.get(5)?,
        })
    }
}

fn retire_key(batch: &Batch<'_>, key: RepeatKey, event: &Doomed) -> Result<()> {
    let (due, own) = (
        event.at + REPEATS_COME_FOR,
        event.message.map_or(0, |id| id.0),
    );
    if due <= batch.now {
        let sql = "DELETE FROM repeat_keys WHERE repeat_key = ?1 AND coalesce(message_id, 0) = ?2";
        return batch.db.execute(sql, params![key, own]);
    }
    let sql = "INSERT INTO retired_keys (due_at, repeat_key) SELECT ?3, repeat_key FROM repeat_keys
               WHERE repeat_key = ?1 AND coalesce(message_id, 0) = ?2 ON CONFLICT DO NOTHING";
    batch.db.execute(sql, params![key, own, due])
}

pub fn remove_file(batch: &Batch<'_>, id: &MediaId) -> Result<()> {
    forget_file(batch.db, id)?;
    db::leave_over(batch, &Leftover::File(id.clone()))
}

/// A file goes with the last message that has it.
fn remove_message(
    batch: &Batch<'_>,
    account: &AccountId,
    event: &Doomed,
    id: MessageId,
) -> Result<()> {
    let db = batch.db;
    let provider_id = db.value::<String>(
        "SELECT provider_id FROM messages WHERE id = ?1",
        params![id],
    )?;
    for (number, provider_id) in event.number.iter().zip(&provider_id) {
        (RepeatKey::all_of(number, provider_id).into_iter())
            .try_for_each(|key| retire_key(batch, key, event))?;
    }
    for file in db.all(
        "SELECT media_id FROM media_uses WHERE message_id = ?1",
        params![id],
        |row| row.get(0),
    )? {
        db.execute(
            "DELETE FROM media_uses WHERE media_id = ?1 AND message_id = ?2",
            params![file, id],
        )?;
        if db
            .value::<MessageId>(
                "SELECT message_id FROM media_uses WHERE media_id = ?1 LIMIT 1",
                params![file],
            )?
            .is_none()
        {
            remove_file(batch, &file)?;
        }
    }
    let statements = [
        "DELETE FROM taggings WHERE conversation_id = ?1 AND message_id = ?2",
        "DELETE FROM menus WHERE conversation_id = ?1 AND message_id = ?2",
    ];
    statements
        .iter()
        .try_for_each(|sql| db.execute(sql, params![event.conversation, id]))?;
    db.execute("DELETE FROM messages WHERE id = ?1", params![id])?;
    db.execute(
        "UPDATE accounts SET messages = messages - 1 WHERE id = ?1",
        params![account],
    )?;
    db::leave_over(batch, &Leftover::MessageEntry(id))
}

/// Within the log, each leaves an empty event in its place, since `seq` has no holes. They must
/// be in the trailing indexes.
pub fn remove_events(batch: &mut Batch<'_>, account: &AccountId, events: &[Doomed]) -> Result<()> {
    let (db, trimmed) = (batch.db, log::trimmed_seq(batch.db, account)?);
    sending::forget_prefetched_sends(batch);
    let mut latest = std::collections::BTreeMap::new();
    for event in events {
        event
            .key
            .map_or(Ok(()), |key| retire_key(batch, key, event))?;
        if let Some((id, conversation)) = event.message.zip(event.conversation) {
            remove_message(batch, account, event, id)?;
            latest
                .entry(conversation)
                .and_modify(|last| *last = id.max(*last))
                .or_insert(id);
        }
        db.execute(
            "DELETE FROM timeline WHERE conversation_id = ?1 AND seq = ?2",
            params![event.conversation, event.seq],
        )?;
        let sql = match event.seq <= trimmed {
            true => "DELETE FROM events WHERE account = ?1 AND seq = ?2",
            false => "UPDATE events SET kind = 'erased', number = NULL, conversation_id = NULL, message_id = NULL, window_opened_at = NULL,
                      audience = NULL, repeat_key = NULL, detail = NULL WHERE account = ?1 AND seq = ?2",
        };
        db.execute(sql, params![account, event.seq])?;
    }
    let statements = [
        // A send that still waits has an old id and no event yet.
        concat!(
            "DELETE FROM idempotency_keys WHERE message_id <= ?2 AND conversation_id = ",
            current_id!("?1"),
            " AND NOT EXISTS (SELECT 1 FROM messages m WHERE m.id = idempotency_keys.message_id)"
        ),
        // The last one still holds for later messages.
        "DELETE FROM correlations WHERE conversation_id = ?1
         AND message_id < (SELECT max(message_id) FROM correlations WHERE conversation_id = ?1 AND message_id <= ?2)",
    ];
    for (conversation, id) in latest {
        statements
            .iter()
            .try_for_each(|sql| db.execute(sql, params![conversation, id]))?;
    }
    Ok(())
}
