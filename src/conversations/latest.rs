//! Whether a customer has written since an event, which makes an answer to that event stale.
//!
//! Such a message may be in four places: held back, appended by the open transaction, in the backlog, or in the
//! timeline.

use super::{cache, holds};
use crate::db::{Batch, Result, params};
use crate::domain::event::EventBody;
use crate::domain::ids::{ConversationId, Seq};
use crate::domain::message::{Direction, Message, Origin};
use crate::log;

/// Whether the customer wrote, edited or deleted something. `is_writing_sql!` is the same rule in SQL.
fn is_writing(message: &Message) -> bool {
    matches!(message.direction, Direction::Inbound { .. })
        && message.origin != Origin::History
        && !["reaction", "system"].contains(&message.content.kind.as_str())
}

/// The rule of the function `is_writing`, for the row `m`.
macro_rules! is_writing_sql {
    () => {
        "m.sender IS NOT NULL AND coalesce(m.origin, '') <> 'history' AND m.kind NOT IN ('reaction', 'system')"
    };
}
pub(crate) use is_writing_sql;

/// An expression that is 1 if the timeline of the conversation `$id` has the customer's writing after `$seq`, and
/// otherwise 0. The inner query leaves PostgreSQL no plan but the two primary keys.
macro_rules! is_written_since {
    ($id:literal, $seq:literal) => {
        concat!(
            "coalesce((SELECT 1 FROM timeline t WHERE t.conversation_id = ",
            $id,
            " AND t.seq > ",
            $seq,
            " AND (SELECT 1 FROM messages m WHERE m.id = t.message_id AND ",
            $crate::conversations::is_writing_sql!(),
            ") = 1 ORDER BY t.seq LIMIT 1), 0)"
        )
    };
}
pub(crate) use is_written_since;

/// Whether the customer has written in a conversation after the event `seq`. `id` is the conversation's id now.
///
/// `in_timeline` is what `is_written_since!` gave at the start of this transaction, if it was asked.
pub fn has_customer_written(
    batch: &Batch<'_>,
    id: ConversationId,
    seq: Seq,
    in_timeline: Option<bool>,
) -> Result<bool> {
    if holds::is_holding(batch, id)? && is_written_and_held(batch, id)? {
        return Ok(true);
    }
    let in_timeline = in_timeline.filter(|_| !cache::has_changed(batch, id));
    if is_written_under(batch, id, seq, in_timeline)? {
        return Ok(true);
    }
    // Until a merge is indexed, events stay under the id that they were written with.
    if log::is_merging(batch, id) {
        let sql = "SELECT id FROM conversations WHERE merged_into = ?1";
        for merged in batch.db.all(sql, params![id], |row| row.get(0))? {
            if is_written_under(batch, merged, seq, None)? {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// A held message has no event yet, so it comes after every event that a bot has seen.
fn is_written_and_held(batch: &Batch<'_>, id: ConversationId) -> Result<bool> {
    let sql = concat!(
        "SELECT m.id FROM held_events h JOIN messages m ON m.id = h.message_id WHERE h.conversation_id = ?1 AND ",
        is_writing_sql!(),
        " LIMIT 1"
    );
    Ok(batch.db.value::<i64>(sql, params![id])?.is_some())
}

/// Looks at the events that carry this id, and not at those of merged conversations.
fn is_written_under(
    batch: &Batch<'_>,
    id: ConversationId,
    seq: Seq,
    in_timeline: Option<bool>,
) -> Result<bool> {
    for event in log::appended_to(batch, id) {
        if event.seq > seq
            && let EventBody::Message(message) = &event.body
            && is_writing(message)
        {
            return Ok(true);
        }
    }
    for message in log::backlog_messages_after(batch, id, seq) {
        let sql = concat!(
            "SELECT m.id FROM messages m WHERE m.id = ?1 AND ",
            is_writing_sql!()
        );
        if batch.db.value::<i64>(sql, params![message])?.is_some() {
            return Ok(true);
        }
    }
    if let Some(is_written) = in_timeline {
        return Ok(is_written);
    }
    let sql = concat!("SELECT ", is_written_since!("?1", "?2"));
    Ok(batch.db.value(sql, params![id, seq])? == Some(true))
}
