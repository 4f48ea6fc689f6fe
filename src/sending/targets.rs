//! Looking up, with one query, all that decides whether a conversation may get a new send.

use foldhash::HashMap;

use super::budgets::{RecentReplies, recent_replies_columns};
use crate::conversations::{self, conversation_columns, current_id};
use crate::db::{
    Batch, PerBackend, PrefetchAnswer, Result, Row, ToValue, Value, WriterState, params,
};
use crate::domain::conversation::Conversation;
use crate::domain::ids::{ConversationId, MessageId};

/// What a new send asks about its conversation.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct TargetQuery {
    pub conversation: ConversationId,
    pub idempotency_key: Option<String>,
    /// The bots' replies after this id are counted.
    pub replies_since: Option<i64>,
}

/// What the database says of a conversation that is about to get a send.
pub(super) struct SendTarget {
    pub conversation: Conversation,
    /// The send that has used the new one's idempotency key.
    pub first_use: Option<MessageId>,
    /// Whether the outbox may have earlier sends of the conversation that are not in this node's lane.
    pub may_have_earlier_sends: bool,
    pub is_opted_out: bool,
    pub recent_replies: RecentReplies,
}

/// The targets of the sends that the open transaction is going to record.
#[derive(Default)]
pub struct PrefetchedTargets {
    announced: Vec<TargetQuery>,
    loaded: HashMap<TargetQuery, SendTarget>,
}

impl WriterState for PrefetchedTargets {
    fn begin(&mut self) {
        *self = Self::default();
    }
}

/// `$queries` is a table `w` of `TargetQuery`s, each with its place. `$earlier_sends` counts the sends in the outbox.
macro_rules! select_targets {
    ($earlier_sends:expr, $queries:literal) => {
        concat!(
            "SELECT w.place,
                 (SELECT message_id FROM idempotency_keys WHERE conversation_id = c.id AND idempotency_key = w.key), ",
            $earlier_sends,
            ", c.is_opted_out, ",
            recent_replies_columns!(),
            ", ",
            conversation_columns!(),
            " FROM ",
            $queries,
            " JOIN conversations c ON c.id = ",
            current_id!("w.id")
        )
    };
}

const SELECT_MANY: &str = select_targets!(
    "(SELECT count(*) FROM outbox WHERE conversation_id = c.id)
         + (SELECT count(*) FROM conversations m JOIN outbox o ON o.conversation_id = m.id WHERE m.merged_into = c.id)",
    "unnest(?1::bigint[], ?2::text[], ?3::bigint[]) WITH ORDINALITY AS w (id, key, since, place)"
);

/// A lone node knows its own lanes, so SQLite is not asked about the outbox.
const SELECT_ONE: PerBackend<&str> = PerBackend {
    sqlite: select_targets!(
        "0",
        "(SELECT ?1 AS id, ?2 AS key, ?3 AS since, 1 AS place) AS w"
    ),
    postgres: select_targets!(
        "1",
        "(VALUES (?1::bigint, ?2::text, ?3::bigint, 1::bigint)) AS w (id, key, since, place)"
    ),
};

/// Returns the target's index among those that were asked for, and the target.
fn read_target(row: &Row<'_>) -> Result<(usize, SendTarget)> {
    let target = SendTarget {
        first_use: row.get(1)?,
        may_have_earlier_sends: row.get::<i64>(2)? > 0,
        is_opted_out: row.get(3)?,
        recent_replies: RecentReplies::read(row, 4)?,
        conversation: conversations::read_conversation(row, 4 + RecentReplies::COLUMNS)?,
    };
    Ok((row.get::<u32>(0)? as usize - 1, target))
}

pub(super) fn announce(batch: &mut Batch<'_>, query: &TargetQuery) {
    let announced = &mut batch.state_mut::<PrefetchedTargets>().announced;
    announced.push(query.clone());
}

/// Loads all the announced targets with one query, which only PostgreSQL runs.
pub fn prefetch_targets(batch: &mut Batch<'_>) -> Result<Option<PrefetchAnswer>> {
    let announced = std::mem::take(&mut batch.state_mut::<PrefetchedTargets>().announced);
    if announced.is_empty() {
        return Ok(None);
    }
    let mut ids = Vec::new();
    let mut keys = Vec::new();
    let mut replies_since = Vec::new();
    for query in &announced {
        ids.push(query.conversation.to_value());
        keys.push(query.idempotency_key.to_value());
        replies_since.push(query.replies_since.to_value());
    }
    let values = [
        Value::List(&ids),
        Value::List(&keys),
        Value::List(&replies_since),
    ];
    let targets = batch.db.pipeline(SELECT_MANY, &values, read_target)?;
    Ok(Some(Box::new(move |batch| {
        for (index, target) in targets.all(batch.db)? {
            let loaded = &mut batch.state_mut::<PrefetchedTargets>().loaded;
            loaded.insert(announced[index].clone(), target);
        }
        Ok(())
    })))
}

/// Returns `None` if the conversation is gone.
pub(super) fn load(batch: &mut Batch<'_>, query: &TargetQuery) -> Result<Option<SendTarget>> {
    let prefetched = batch.state_mut::<PrefetchedTargets>().loaded.remove(query);
    let found = match prefetched {
        Some(target) if !conversations::has_changed(batch, target.conversation.id) => Some(target),
        _ => {
            let values = params![
                query.conversation,
                query.idempotency_key,
                query.replies_since
            ];
            let found = batch
                .db
                .first(batch.db.choose(SELECT_ONE), values, read_target)?;
            found.map(|(_, target)| target)
        }
    };
    let Some(mut target) = found else {
        return Ok(None);
    };
    // After a merge, two ids lead to one conversation, and the other's prefetched target will not know this send.
    let loaded = &mut batch.state_mut::<PrefetchedTargets>().loaded;
    loaded.retain(|_, other| other.conversation.id != target.conversation.id);
    target.conversation = conversations::with_current_window(batch, target.conversation);
    Ok(Some(target))
}

pub(super) fn forget_prefetched(batch: &mut Batch<'_>) {
    batch.state_mut::<PrefetchedTargets>().loaded.clear();
}
