//! What becomes of sends when two conversations merge.

use std::sync::Arc;

use foldhash::HashSet;
use parking_lot::Mutex;

use crate::db::{Batch, Result, WriterState, params};
use crate::domain::ids::ConversationId;

/// The conversations whose sends may be split over two lanes, because another conversation was merged
/// into them while it had sends waiting.
///
/// Only a lone node needs this, since a cluster asks the database before every send.
#[derive(Clone, Default)]
pub struct SplitLanes(Arc<Mutex<HashSet<ConversationId>>>);

impl WriterState for SplitLanes {}

impl SplitLanes {
    pub(super) fn insert(&self, conversation: ConversationId) {
        self.0.lock().insert(conversation);
    }

    pub(super) fn contains(&self, conversation: ConversationId) -> bool {
        self.0.lock().contains(&conversation)
    }
}

/// Moves a conversation's menus, correlations and idempotency keys to the conversation that lasts.
pub fn follow_merge(
    batch: &mut Batch<'_>,
    ending: ConversationId,
    lasting: ConversationId,
) -> Result<()> {
    let statements = [
        "UPDATE correlations SET conversation_id = ?2 WHERE conversation_id = ?1",
        "UPDATE menus SET conversation_id = ?2 WHERE conversation_id = ?1",
        "INSERT INTO idempotency_keys (conversation_id, idempotency_key, message_id)
         SELECT ?2, idempotency_key, message_id FROM idempotency_keys WHERE conversation_id = ?1
         ON CONFLICT DO NOTHING",
    ];
    for sql in statements {
        batch.db.execute(sql, params![ending, lasting])?;
    }
    let sql = "SELECT o.message_id FROM outbox o JOIN conversations c ON c.id = o.conversation_id
               WHERE c.merged_into = ?1 LIMIT 1";
    if !batch.profile.coordinates_sends && batch.db.value::<i64>(sql, params![lasting])?.is_some() {
        batch.state::<SplitLanes>().insert(lasting);
    }
    Ok(())
}
