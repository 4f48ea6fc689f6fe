//! Whether a person has stopped a number's marketing. Only they can change it, through WhatsApp.

use crate::conversations;
use crate::db::{Batch, Result, params};
use crate::domain::ids::ConversationId;
use crate::domain::time::Timestamp;

/// Stores what the person chose at `at`, unless a later choice is known. Webhooks come in any order.
pub fn set_opt_out(
    batch: &mut Batch<'_>,
    id: ConversationId,
    is_opted_out: bool,
    at: Timestamp,
) -> Result<()> {
    conversations::forget(batch, id);
    // Providers give whole seconds, and a time in the future would outweigh the person's next choice.
    let at = at.min(batch.now).whole_seconds();
    let sql = "UPDATE conversations SET is_opted_out = ?2, preference_at = ?3
               WHERE id = ?1 AND coalesce(preference_at, 0) <= ?3";
    batch.db.execute(sql, params![id, is_opted_out, at])
}

/// Gives the conversation that lasts the later of the two choices.
pub(super) fn follow_merge(
    batch: &mut Batch<'_>,
    ending: ConversationId,
    lasting: ConversationId,
) -> Result<()> {
    let sql = "SELECT is_opted_out, preference_at FROM conversations WHERE id = ?1 AND preference_at IS NOT NULL";
    let choice = batch
        .db
        .first(sql, params![ending], |row| Ok((row.get(0)?, row.get(1)?)))?;
    match choice {
        Some((is_opted_out, at)) => set_opt_out(batch, lasting, is_opted_out, at),
        None => Ok(()),
    }
}
