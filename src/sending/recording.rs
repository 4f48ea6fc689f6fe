//! Recording a new send, and marking it as in flight in the same commit when nothing holds it back.

use std::time::Duration;

use foldhash::HashMap;

use super::parts::{ReplyPart, parts_of};
use super::{conditions, menus, pace};
use crate::conversations::{self, conversation_columns, current_id};
use crate::db::{
    Batch, DbConnection, Duplicates, PrefetchAnswer, Result, Row, ToValue, Value, Work,
    WriterState, params, row,
};
use crate::domain::conversation::Conversation;
use crate::domain::failure::Failure;
use crate::domain::ids::{AccountId, ConversationId, MessageId, NumberId};
use crate::domain::message::{Direction, Message, Origin};
use crate::domain::reply::{Conditions, Draft};
use crate::log;
use crate::media;

pub(super) enum Recorded {
    /// The reply is new, and begins with this part. If that is marked as in flight already, this has its conversation.
    New(ReplyPart, Option<Conversation>),
    /// The idempotency key was used before, for this send.
    Repeat(MessageId),
    /// Nothing was recorded, because a condition does not hold or the conversation is gone.
    Refused(Failure),
}

/// The writer's work for one new send.
pub(super) struct RecordSend<F> {
    pub node: i64,
    pub account: AccountId,
    pub conversation: ConversationId,
    pub number: NumberId,
    /// The time between two of the number's sends, if it is paced.
    pub spacing: Option<Duration>,
    pub draft: Draft,
    /// This is asked last, once the database has nothing against starting the send. Its yes takes this node's turn
    /// at the pace.
    pub may_start: F,
}

/// What the database says of a conversation that is about to get a send.
struct SendTarget {
    conversation: Conversation,
    /// The send that has used the new one's idempotency key.
    first_use: Option<MessageId>,
    /// Whether the outbox may have earlier sends of the conversation that are not in this node's lane.
    may_have_earlier_sends: bool,
}

/// The targets of the sends that the open transaction is going to record, by conversation and idempotency key.
#[derive(Default)]
pub struct PrefetchedTargets {
    announced: Vec<(ConversationId, Option<String>)>,
    loaded: HashMap<(ConversationId, Option<String>), SendTarget>,
}

impl WriterState for PrefetchedTargets {
    fn begin(&mut self) {
        *self = Self::default();
    }
}

const SELECT_TARGETS: &str = concat!(
    "SELECT w.place,
         (SELECT message_id FROM idempotency_keys WHERE conversation_id = c.id AND idempotency_key = w.key),
         (SELECT count(*) FROM outbox WHERE conversation_id = c.id)
             + (SELECT count(*) FROM conversations m JOIN outbox o ON o.conversation_id = m.id
                WHERE m.merged_into = c.id), ",
    conversation_columns!(),
    " FROM unnest(?1::bigint[], ?2::text[]) WITH ORDINALITY AS w (id, key, place)
     JOIN conversations c ON c.id = ",
    current_id!("w.id")
);

/// Loads all the announced targets with one query, which only PostgreSQL runs.
pub fn prefetch_targets(batch: &mut Batch<'_>) -> Result<Option<PrefetchAnswer>> {
    let announced = std::mem::take(&mut batch.state_mut::<PrefetchedTargets>().announced);
    if announced.is_empty() {
        return Ok(None);
    }
    let ids: Vec<_> = announced.iter().map(|(id, _)| id.to_value()).collect();
    let keys: Vec<_> = announced.iter().map(|(_, key)| key.to_value()).collect();
    let targets = batch.db.pipeline(
        SELECT_TARGETS,
        &[Value::List(&ids), Value::List(&keys)],
        read_target,
    )?;
    Ok(Some(Box::new(move |batch| {
        for (index, target) in targets.all(batch.db)? {
            let loaded = &mut batch.state_mut::<PrefetchedTargets>().loaded;
            loaded.insert(announced[index].clone(), target);
        }
        Ok(())
    })))
}

/// Returns the target's index among the announced ones, and the target.
fn read_target(row: &Row<'_>) -> Result<(usize, SendTarget)> {
    let target = SendTarget {
        first_use: row.get(1)?,
        may_have_earlier_sends: row.get::<i64>(2)? > 0,
        conversation: conversations::read_conversation(row, 3)?,
    };
    Ok((row.get::<u32>(0)? as usize - 1, target))
}

pub(super) fn forget_prefetched_targets(batch: &mut Batch<'_>) {
    batch.state_mut::<PrefetchedTargets>().loaded.clear();
}

pub(super) fn first_use(
    db: &DbConnection,
    conversation: ConversationId,
    key: &str,
) -> Result<Option<MessageId>> {
    let sql = concat!(
        "SELECT message_id FROM idempotency_keys WHERE idempotency_key = ?2 AND conversation_id = ",
        current_id!("?1")
    );
    db.value(sql, params![conversation, key])
}

impl<F: Fn(MessageId) -> bool> RecordSend<F> {
    fn prefetch_key(&self) -> (ConversationId, Option<String>) {
        (self.conversation, self.draft.idempotency_key.clone())
    }

    fn load_target(&self, batch: &mut Batch<'_>) -> Result<Option<SendTarget>> {
        let loaded = &mut batch.state_mut::<PrefetchedTargets>().loaded;
        if let Some(mut target) = loaded.remove(&self.prefetch_key())
            && !conversations::has_changed(batch, target.conversation.id)
        {
            target.conversation = conversations::with_current_window(batch, target.conversation);
            return Ok(Some(target));
        }
        let Some((_, conversation)) = conversations::find(batch, self.conversation)? else {
            return Ok(None);
        };
        let first_use = match &self.draft.idempotency_key {
            Some(key) => first_use(batch.db, conversation.id, key)?,
            None => None,
        };
        Ok(Some(SendTarget {
            conversation,
            first_use,
            may_have_earlier_sends: batch.profile.coordinates_sends,
        }))
    }

    fn store_message(&self, batch: &mut Batch<'_>, part: &ReplyPart) -> Result<()> {
        menus::take_notes(batch, self.conversation, part.id, &part.content)?;
        let message = Message {
            id: part.id,
            provider_id: None,
            sent_at: batch.now,
            content: part.content.clone(),
            file: self.draft.file.clone(),
            origin: Origin::Live,
            direction: Direction::Outbound(Box::default()),
        };
        log::insert_messages(batch.db, [(self.conversation, &message)].into_iter())?;
        for file in part.content.our_files() {
            media::show_file_in(batch, &file, self.conversation, part.id)?;
        }
        Ok(())
    }

    fn add_to_outbox(
        &self,
        batch: &Batch<'_>,
        id: MessageId,
        is_in_flight: bool,
        conditions: Conditions,
    ) -> Result<()> {
        let into =
            "outbox (message_id, conversation_id, node_id, in_flight, wait_until, widget_key,
                            if_latest, if_bot_in_charge)";
        let row = row![
            id,
            self.conversation,
            self.node,
            is_in_flight,
            self.draft.wait_until,
            self.draft.widget_key,
            conditions.if_latest,
            conditions.if_bot_in_charge,
        ];
        batch.db.insert_all(into, Duplicates::Fail, [row])
    }

    /// Takes the send's turn, on this node and among the nodes, if that needs no wait.
    fn try_start(&self, batch: &mut Batch<'_>, id: MessageId) -> Result<bool> {
        let Some(spacing) = self.spacing else {
            return Ok((self.may_start)(id));
        };
        if !batch.profile.coordinates_sends {
            return Ok((self.may_start)(id));
        }
        if !pace::wait_for_slot(batch, &self.number)?.is_zero() || !(self.may_start)(id) {
            return Ok(false);
        }
        pace::hold_slots(batch, &self.number, spacing)?;
        Ok(true)
    }
}

impl<F: Fn(MessageId) -> bool + Send + 'static> Work<Recorded> for RecordSend<F> {
    fn announce(&self, batch: &mut Batch<'_>) {
        batch
            .state_mut::<PrefetchedTargets>()
            .announced
            .push(self.prefetch_key());
        conditions::announce_new_reply(batch, self.conversation, self.draft.conditions);
        if self.spacing.is_some() {
            pace::announce_number(batch, &self.number);
        }
    }

    fn run(&mut self, batch: &mut Batch<'_>) -> Result<Recorded> {
        let Some(target) = self.load_target(batch)? else {
            return Ok(Recorded::Refused(Failure::no_such_conversation()));
        };
        if let Some(first) = target.first_use {
            return Ok(Recorded::Repeat(first));
        }
        let draft = &self.draft;
        let checked = conditions::check(
            batch,
            &self.account,
            &target.conversation,
            &draft.content,
            draft.conditions,
        )?;
        if let Err(refusal) = checked {
            return Ok(Recorded::Refused(refusal));
        }
        // After a merge, two ids lead to one conversation, and the other's prefetched target does not know this send.
        let current = target.conversation.id;
        let loaded = &mut batch.state_mut::<PrefetchedTargets>().loaded;
        loaded.retain(|_, other| other.conversation.id != current);

        let (first, later) = parts_of(batch, draft);
        if let Some(key) = &draft.idempotency_key {
            let into = "idempotency_keys (conversation_id, idempotency_key, message_id)";
            let row = row![current, *key, first.id];
            batch.db.insert_all(into, Duplicates::Fail, [row])?;
        }
        self.store_message(batch, &first)?;
        let has_files = first.content.our_files().next().is_some();
        let is_started =
            !has_files && !target.may_have_earlier_sends && self.try_start(batch, first.id)?;
        self.add_to_outbox(batch, first.id, is_started, draft.conditions)?;
        // Once the first part has gone out, the others follow whatever has happened since.
        for part in &later {
            self.store_message(batch, part)?;
            self.add_to_outbox(batch, part.id, false, Conditions::default())?;
        }
        Ok(Recorded::New(
            first,
            is_started.then_some(target.conversation),
        ))
    }
}
