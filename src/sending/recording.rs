//! Recording a new send, and marking it as in flight in the same commit when nothing holds it back.

use std::time::Duration;

use super::budgets::{self, Spending};
use super::parts::{ReplyPart, parts_of};
use super::targets::{self, TargetQuery};
use super::{conditions, menus, pace};
use crate::conversations::current_id;
use crate::db::{Batch, DbConnection, Duplicates, Result, Work, params, row};
use crate::domain::budget::Caps;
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
    /// Nothing was recorded, because of a condition or a cap, or because the conversation is gone.
    Refused(Failure),
    /// Nothing was recorded, because the person has stopped marketing and the draft may be that.
    OptedOut,
}

/// The writer's work for one new send.
pub(super) struct RecordSend<F> {
    pub node: i64,
    pub account: AccountId,
    pub target: TargetQuery,
    pub number: NumberId,
    pub caps: Caps,
    /// The time between two of the number's sends, if it is paced.
    pub spacing: Option<Duration>,
    pub draft: Draft,
    /// This is asked last, once the database has nothing against starting the send. Its yes takes this node's turn
    /// at the pace.
    pub may_start: F,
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
    fn store_message(&self, batch: &mut Batch<'_>, part: &ReplyPart) -> Result<()> {
        menus::take_notes(batch, self.target.conversation, part.id, &part.content)?;
        let message = Message {
            id: part.id,
            provider_id: None,
            sent_at: batch.now,
            content: part.content.clone(),
            file: self.draft.file.clone(),
            origin: Origin::Live,
            direction: Direction::Outbound(Box::default()),
        };
        log::insert_messages(batch.db, [(self.target.conversation, &message)].into_iter())?;
        for file in part.content.our_files() {
            media::show_file_in(batch, &file, self.target.conversation, part.id)?;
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
            self.target.conversation,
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
        targets::announce(batch, &self.target);
        budgets::announce(batch, &self.number, self.caps);
        conditions::announce_new_reply(batch, self.target.conversation, self.draft.conditions);
        if self.spacing.is_some() {
            pace::announce_number(batch, &self.number);
        }
    }

    fn run(&mut self, batch: &mut Batch<'_>) -> Result<Recorded> {
        let Some(target) = targets::load(batch, &self.target)? else {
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
        if target.is_opted_out && draft.may_be_marketing {
            return Ok(Recorded::OptedOut);
        }

        let current = target.conversation.id;
        let (first, later) = parts_of(batch, draft);
        let spending = Spending {
            account: &self.account,
            number: &self.number,
            conversation: current,
            caps: self.caps,
            id: first.id,
            content: &first.content,
            parts: 1 + later.len() as i64,
        };
        if let Err(refusal) = budgets::spend(batch, &spending, &target.recent_replies)? {
            return Ok(Recorded::Refused(refusal));
        }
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
