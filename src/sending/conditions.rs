//! Checking `ifLatest` and `ifBotInCharge` inside a write.
//!
//! Whatever changes a conversation takes its account's write lock, so the check is exact, also across nodes.

use foldhash::HashMap;

use crate::conversations::{self, is_written_since};
use crate::db::{Batch, PrefetchAnswer, Result, ToValue, Value, WriterState};
use crate::domain::control::Control;
use crate::domain::conversation::Conversation;
use crate::domain::failure::{Checked, Failure};
use crate::domain::ids::{AccountId, ConversationId, MessageId, Seq};
use crate::domain::message::Content;
use crate::domain::message::author::Author;
use crate::domain::reply::Conditions;
use crate::routing;

/// What the timelines said when the open transaction began, for the checks of `ifLatest` that it is going to make.
#[derive(Default)]
pub struct PrefetchedConditions {
    new_replies: Vec<(ConversationId, Seq)>,
    /// Sends whose conditions, if they have any, are in the outbox.
    queued_sends: Vec<MessageId>,
    is_written_since: HashMap<(ConversationId, Seq), bool>,
}

impl WriterState for PrefetchedConditions {
    fn begin(&mut self) {
        *self = Self::default();
    }
}

pub(super) fn announce_new_reply(
    batch: &mut Batch<'_>,
    id: ConversationId,
    conditions: Conditions,
) {
    if let Some(seq) = conditions.if_latest {
        let announced = batch.state_mut::<PrefetchedConditions>();
        announced.new_replies.push((id, seq));
    }
}

pub(super) fn announce_queued_send(batch: &mut Batch<'_>, id: MessageId) {
    let announced = batch.state_mut::<PrefetchedConditions>();
    announced.queued_sends.push(id);
}

/// Looks at all the announced conversations' timelines with one query, which only PostgreSQL runs.
pub fn prefetch_conditions(batch: &mut Batch<'_>) -> Result<Option<PrefetchAnswer>> {
    let announced = batch.state::<PrefetchedConditions>();
    if announced.new_replies.is_empty() && announced.queued_sends.is_empty() {
        return Ok(None);
    }
    let new_replies = &announced.new_replies;
    let ids: Vec<_> = new_replies.iter().map(|(id, _)| id.to_value()).collect();
    let seqs: Vec<_> = new_replies.iter().map(|(_, seq)| seq.to_value()).collect();
    let sends: Vec<_> = announced
        .queued_sends
        .iter()
        .map(ToValue::to_value)
        .collect();
    let sql = concat!(
        "SELECT w.id, w.seq, ",
        is_written_since!("w.id", "w.seq"),
        " FROM (SELECT * FROM unnest(?1::bigint[], ?2::bigint[])
                UNION ALL
                SELECT conversation_id, if_latest FROM outbox WHERE message_id = ANY(?3) AND if_latest IS NOT NULL)
          AS w (id, seq)"
    );
    let values = [Value::List(&ids), Value::List(&seqs), Value::List(&sends)];
    let found = batch.db.pipeline(sql, &values, |row| {
        let asked: (ConversationId, Seq) = (row.get(0)?, row.get(1)?);
        Ok((asked, row.get::<bool>(2)?))
    })?;
    Ok(Some(Box::new(|batch| {
        let found = found.all(batch.db)?;
        let prefetched = batch.state_mut::<PrefetchedConditions>();
        prefetched.is_written_since.extend(found);
        Ok(())
    })))
}

/// Checks the conditions of a reply with this content. A bot that has lost the conversation is told that first, since
/// it should not write another answer.
pub(super) fn check(
    batch: &mut Batch<'_>,
    account: &AccountId,
    conversation: &Conversation,
    content: &Content,
    conditions: Conditions,
) -> Result<Checked<()>> {
    if conditions.if_bot_in_charge {
        let control = Control::of(routing::route_now(batch, account, conversation)?);
        if content.author() != Author::Bot || !control.is_with_bot(content.sender()) {
            return Ok(Err(Failure::taken_over()));
        }
    }
    if let Some(seq) = conditions.if_latest {
        let prefetched = &batch.state::<PrefetchedConditions>().is_written_since;
        let in_timeline = prefetched.get(&(conversation.id, seq)).copied();
        if conversations::has_customer_written(batch, conversation.id, seq, in_timeline)? {
            return Ok(Err(Failure::superseded()));
        }
    }
    Ok(Ok(()))
}
