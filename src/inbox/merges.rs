//! What becomes of the inbox's rows when two conversations merge.

use crate::db::{Batch, DbConnection, Result, params};
use crate::domain::ids::ConversationId;

/// Moves a chat's tags and its history of assignments to the conversation that lasts.
pub fn follow_merge(
    batch: &mut Batch<'_>,
    ending: ConversationId,
    lasting: ConversationId,
) -> Result<()> {
    let statements = [
        "DELETE FROM taggings WHERE conversation_id = ?1 AND message_id = 0
         AND tag_id IN (SELECT tag_id FROM taggings WHERE conversation_id = ?2 AND message_id = 0)",
        "UPDATE taggings SET conversation_id = ?2 WHERE conversation_id = ?1",
        "UPDATE team_events SET conversation_id = ?2 WHERE conversation_id = ?1",
    ];
    for sql in statements {
        batch.db.execute(sql, params![ending, lasting])?;
    }
    Ok(())
}

/// Puts each user's read mark just below the first message of either chat that they have not received.
///
/// It must be called before the two timelines are joined.
pub fn merge_marks(
    db: &DbConnection,
    ending: ConversationId,
    lasting: ConversationId,
) -> Result<()> {
    let statements = [
        "INSERT INTO received_marks (conversation_id, user_id, seq)
         SELECT ?2, user_id, 0 FROM received_marks WHERE conversation_id = ?1
         ON CONFLICT DO NOTHING",
        "UPDATE received_marks AS own SET seq = coalesce(
             (SELECT min(t.seq) - 1 FROM timeline t
              LEFT JOIN received_marks m ON m.conversation_id = t.conversation_id AND m.user_id = own.user_id
              WHERE t.conversation_id IN (?1, ?2) AND t.is_news = 1 AND t.seq > coalesce(m.seq, 0)),
             (SELECT max(m.seq) FROM received_marks m
              WHERE m.conversation_id IN (?1, ?2) AND m.user_id = own.user_id))
         WHERE own.conversation_id = ?2",
        "DELETE FROM received_marks WHERE conversation_id = ?1 AND conversation_id <> ?2",
    ];
    for sql in statements {
        db.execute(sql, params![ending, lasting])?;
    }
    Ok(())
}
