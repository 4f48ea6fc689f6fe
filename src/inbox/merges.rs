//! What becomes of the inbox's rows when two conversations merge.

use crate::db::{Batch, Result, params};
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
