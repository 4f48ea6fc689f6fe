//! Read marks. Each user has one in each chat: the `seq` up to which they have received the customer's messages.
//!
//! Only a timeline row with `is_news`, which is a live message from the customer, can be unread.

use crate::conversations::current_id;
use crate::db::{Batch, DbConnection, PendingRows, Result, params};
use crate::domain::ids::{ConversationId, Seq, UserId};
use crate::routing::Viewer;

/// Returns the viewer's mark in a chat, which is 0 until they have received anything.
pub(super) fn received_through(
    db: &DbConnection,
    viewer: &Viewer,
    chat: ConversationId,
) -> Result<Seq> {
    let mark = ask_for_mark(db, viewer, chat)?.first(db)?;
    Ok(mark.unwrap_or(0))
}

/// Asks for the viewer's mark in a chat. There is no row until they have received anything.
pub(super) fn ask_for_mark(
    db: &DbConnection,
    viewer: &Viewer,
    chat: ConversationId,
) -> Result<PendingRows<Seq>> {
    let sql = "SELECT seq FROM received_marks WHERE conversation_id = ?1 AND user_id = ?2";
    db.pipeline(sql, params![chat, viewer.reader()], |row| row.get(0))
}

pub(super) fn ask_for_unread_count(
    db: &DbConnection,
    viewer: &Viewer,
    chat: ConversationId,
) -> Result<PendingRows<i64>> {
    let sql = "SELECT count(*) FROM timeline
               WHERE conversation_id = ?1 AND is_news = 1
                 AND seq > coalesce((SELECT seq FROM received_marks WHERE conversation_id = ?1 AND user_id = ?2), 0)";
    db.pipeline(sql, params![chat, viewer.reader()], |row| row.get(0))
}

/// Returns the mark that covers the messages with a timestamp up to `second`.
///
/// Timestamps need not be in `seq` order, so the mark stops short of any unread message with a later one.
pub(super) fn mark_for_time(
    db: &DbConnection,
    viewer: &Viewer,
    chat: ConversationId,
    second: i64,
) -> Result<Option<Seq>> {
    let mark = received_through(db, viewer, chat)?;
    let sql = "SELECT max(seq) FROM timeline
               WHERE conversation_id = ?1 AND second <= ?2 AND is_news = 1 AND seq < coalesce(
                   (SELECT min(seq) FROM timeline
                    WHERE conversation_id = ?1 AND second > ?2 AND is_news = 1 AND seq > ?3),
                   ?4)";
    db.value(sql, params![chat, second, mark, Seq::MAX])
}

/// Moves a user's mark to `seq`, unless it is there or further already.
pub(super) fn advance(
    batch: &Batch<'_>,
    user: UserId,
    chat: ConversationId,
    seq: Seq,
) -> Result<()> {
    let sql = concat!(
        "INSERT INTO received_marks (conversation_id, user_id, seq) VALUES (",
        current_id!("?1"),
        ", ?2, ?3)
         ON CONFLICT (conversation_id, user_id) DO UPDATE SET seq = ?3 WHERE received_marks.seq < ?3"
    );
    batch.db.execute(sql, params![chat, user, seq])
}
