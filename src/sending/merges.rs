//! What becomes of sends when two conversations merge.

use std::sync::Arc;

use foldhash::HashSet;
use parking_lot::Mutex;

use super::records::SendRecords;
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
}

impl SendRecords {
    /// Whether a conversation that was merged into this one has a lane of its own on this node.
    pub(super) fn has_split_lanes(&self, conversation: ConversationId) -> bool {
        self.split_lanes.0.lock().contains(&conversation)
    }

    /// Forgets the splits whose other lanes have emptied. It runs as a write, so that it cannot overlap a merge.
    pub(super) async fn forget_joined_lanes(&self) -> Result<()> {
        if self.split_lanes.0.lock().is_empty() {
            return Ok(());
        }
        self.database.write(forget_joined_lanes).await
    }
}

fn forget_joined_lanes(batch: &mut Batch<'_>) -> Result<()> {
    let split_lanes = batch.state::<SplitLanes>();
    let split = split_lanes.0.lock().clone();
    for conversation in split {
        if !has_sends_in_merged(batch, conversation)? {
            split_lanes.0.lock().remove(&conversation);
        }
    }
    Ok(())
}

fn has_sends_in_merged(batch: &Batch<'_>, lasting: ConversationId) -> Result<bool> {
    let sql = "SELECT o.message_id FROM outbox o JOIN conversations c ON c.id = o.conversation_id
               WHERE c.merged_into = ?1 LIMIT 1";
    Ok(batch.db.value::<i64>(sql, params![lasting])?.is_some())
}

/// Moves a conversation's menus, correlations, idempotency keys and recent replies to the conversation that lasts.
pub fn follow_merge(
    batch: &mut Batch<'_>,
    ending: ConversationId,
    lasting: ConversationId,
) -> Result<()> {
    let statements = [
        "UPDATE correlations SET conversation_id = ?2 WHERE conversation_id = ?1",
        "UPDATE bot_replies SET conversation_id = ?2 WHERE conversation_id = ?1",
        "UPDATE menus SET conversation_id = ?2 WHERE conversation_id = ?1",
        "INSERT INTO idempotency_keys (conversation_id, idempotency_key, message_id)
         SELECT ?2, idempotency_key, message_id FROM idempotency_keys WHERE conversation_id = ?1
         ON CONFLICT DO NOTHING",
    ];
    for sql in statements {
        batch.db.execute(sql, params![ending, lasting])?;
    }
    if !batch.profile.coordinates_sends && has_sends_in_merged(batch, lasting)? {
        batch.state::<SplitLanes>().insert(lasting);
    }
    Ok(())
}
