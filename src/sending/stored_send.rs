//! Loading and saving one send inside a transaction.

use std::sync::Arc;

use foldhash::HashMap;

use super::lanes::{LaneAddress, SendLaneId};
use super::{conditions, pace, recording};
use crate::conversations;
use crate::db::{
    self, Batch, DbConnection, KeyedWrite, PrefetchAnswer, Result, Row, ToValue, Value, Work,
    WriterState, params,
};
use crate::domain::conversation::Conversation;
use crate::domain::event::StatusReport;
use crate::domain::ids::{AccountId, ConversationId, KeyId, MessageId, NumberId};
use crate::domain::inbound::RepeatKey;
use crate::domain::message::{Content, Direction, Message, Progress, SendState, Status};
use crate::domain::reply::Conditions;
use crate::domain::time::Timestamp;
use crate::log::{self, AFTER_MESSAGE, read_message};

static SAVE_PROGRESS: KeyedWrite = KeyedWrite {
    one: "UPDATE messages SET provider_id = ?2, status = ?3, failure = ?4, errors = ?5, reached = ?6 WHERE id = ?1",
    many: "UPDATE messages m
           SET provider_id = w.provider_id, status = w.status, failure = w.failure, errors = w.errors,
               reached = w.reached
           FROM unnest(?1::bigint[], ?2::text[], ?3::text[], ?4::text[], ?5::text[], ?6::text[])
               AS w (id, provider_id, status, failure, errors, reached)
           WHERE m.id = w.id",
};

/// The start of a query for `StoredSend::read`.
macro_rules! select_sends {
    ($rest:literal) => {
        concat!(
            "SELECT ",
            $crate::log::message_columns!(),
            ", o.node_id, o.in_flight, o.early_statuses, o.conversation_id, o.widget_key, o.wait_until,
               o.waiting_since, o.if_latest, o.if_bot_in_charge, c.account, ",
            $crate::conversations::conversation_columns!(),
            " FROM messages m JOIN conversations c ON c.id = ",
            $crate::conversations::current_id!("m.conversation_id"),
            " LEFT JOIN outbox o ON o.message_id = m.id WHERE m.sender IS NULL AND ",
            $rest
        )
    };
}

pub(super) use select_sends;

/// A send's row in the outbox, which it has until its outcome is recorded.
#[derive(Clone)]
pub struct OutboxEntry {
    pub node: i64,
    pub lane: SendLaneId,
    /// The provider is being called, or may have been.
    pub is_in_flight: bool,
    /// It was adopted from a node that was calling the provider.
    pub was_cut_short: bool,
    /// Lines of JSON, each a `StatusReport`.
    pub early_statuses: Option<String>,
    pub widget_key: Option<KeyId>,
    pub wait_until: Option<Timestamp>,
    pub waiting_since: Option<Timestamp>,
    pub conditions: Conditions,
}

impl OutboxEntry {
    fn read(row: &Row<'_>) -> Result<Option<Self>> {
        let Some(node) = row.get(AFTER_MESSAGE)? else {
            return Ok(None);
        };
        let in_flight: i64 = row.get(AFTER_MESSAGE + 1)?;
        let widget_key: Option<KeyId> = row.get(AFTER_MESSAGE + 4)?;
        Ok(Some(Self {
            node,
            lane: SendLaneId {
                conversation: row.get(AFTER_MESSAGE + 3)?,
                is_for_widgets: widget_key.is_some(),
            },
            is_in_flight: in_flight > 0,
            was_cut_short: in_flight == 2,
            early_statuses: row.get(AFTER_MESSAGE + 2)?,
            widget_key,
            wait_until: row.get(AFTER_MESSAGE + 5)?,
            waiting_since: row.get(AFTER_MESSAGE + 6)?,
            conditions: Conditions {
                if_latest: row.get(AFTER_MESSAGE + 7)?,
                if_bot_in_charge: row.get(AFTER_MESSAGE + 8)?,
            },
        }))
    }
}

/// An outbound message, with the part that changes set apart.
#[derive(Clone)]
pub struct StoredSend {
    pub account: AccountId,
    pub conversation: Conversation,
    pub entry: Option<OutboxEntry>,
    pub state: SendState,
    pub message: Message,
}

/// The sends that were loaded together at the start of the open transaction.
#[derive(Default)]
pub struct PrefetchedSends {
    announced: Vec<MessageId>,
    /// The repeat keys of sends that are known only by their provider's id.
    announced_keys: Vec<RepeatKey>,
    loaded: HashMap<MessageId, StoredSend>,
}

impl WriterState for PrefetchedSends {
    fn begin(&mut self) {
        *self = Self::default();
    }
}

/// Says that a write in this batch is going to load this send.
pub fn announce_send(batch: &mut Batch<'_>, id: MessageId) {
    batch.state_mut::<PrefetchedSends>().announced.push(id);
}

/// Like `announce_send`, for the send that the provider gave this id.
pub fn announce_send_known_as(batch: &mut Batch<'_>, number: &NumberId, provider_id: &str) {
    let key = RepeatKey::of_send(number, provider_id);
    log::announce_key(batch, key);
    batch
        .state_mut::<PrefetchedSends>()
        .announced_keys
        .push(key);
}

/// Loads all the announced sends with one query, which only PostgreSQL runs.
pub fn prefetch_sends(batch: &mut Batch<'_>) -> Result<Option<PrefetchAnswer>> {
    let sends = batch.state::<PrefetchedSends>();
    if sends.announced.is_empty() && sends.announced_keys.is_empty() {
        return Ok(None);
    }
    let ids: Vec<_> = sends.announced.iter().map(ToValue::to_value).collect();
    let keys: Vec<_> = sends.announced_keys.iter().map(ToValue::to_value).collect();
    let sql = select_sends!(
        "m.id = ANY(?1::bigint[] || ARRAY(SELECT message_id FROM repeat_keys WHERE repeat_key = ANY(?2)))"
    );
    let found = batch.db.pipeline(
        sql,
        &[Value::List(&ids), Value::List(&keys)],
        StoredSend::read,
    )?;
    Ok(Some(Box::new(|batch| {
        for send in found.all(batch.db)? {
            batch
                .state_mut::<PrefetchedSends>()
                .loaded
                .insert(send.message.id, send);
        }
        Ok(())
    })))
}

/// Keeps a send as it has been saved, since a provider's statuses for it often come in one batch.
pub fn keep_for_batch(batch: &mut Batch<'_>, send: &StoredSend) {
    if !batch.profile.prefetches {
        return;
    }
    let kept = StoredSend {
        message: send.current_message(),
        ..send.clone()
    };
    batch
        .state_mut::<PrefetchedSends>()
        .loaded
        .insert(send.message.id, kept);
}

/// Call it when messages are removed, so that no later write in the transaction finds a copy of one.
pub fn forget_prefetched_sends(batch: &mut Batch<'_>) {
    batch.state_mut::<PrefetchedSends>().loaded.clear();
    recording::forget_prefetched_targets(batch);
}

pub fn forget_prefetched_sends_of(batch: &mut Batch<'_>, conversation: ConversationId) {
    let loaded = &mut batch.state_mut::<PrefetchedSends>().loaded;
    loaded.retain(|_, send| send.conversation.id != conversation);
}

pub fn load_send(batch: &mut Batch<'_>, id: MessageId) -> Result<Option<StoredSend>> {
    // A prefetched send serves once, since its taker may change it.
    let found = match batch.state_mut::<PrefetchedSends>().loaded.remove(&id) {
        Some(send) if !conversations::has_changed(batch, send.conversation.id) => Some(send),
        _ => StoredSend::load(batch.db, id)?,
    };
    Ok(found.map(|send| StoredSend {
        conversation: conversations::with_current_window(batch, send.conversation),
        ..send
    }))
}

impl StoredSend {
    pub fn read(row: &Row<'_>) -> Result<Self> {
        let message = read_message(row)?;
        let Direction::Outbound(progress) = &message.direction else {
            return Err(db::damaged(6));
        };
        Ok(Self {
            entry: OutboxEntry::read(row)?,
            account: row.get(AFTER_MESSAGE + 9)?,
            conversation: conversations::read_conversation(row, AFTER_MESSAGE + 10)?,
            state: SendState {
                provider_id: message.provider_id.clone(),
                progress: Progress::clone(progress),
            },
            message,
        })
    }

    pub fn load(db: &DbConnection, id: MessageId) -> Result<Option<Self>> {
        db.first(select_sends!("m.id = ?1"), params![id], Self::read)
    }

    pub fn content(&self) -> Arc<Content> {
        self.message.content.clone()
    }

    /// Applies the statuses that overtook the provider's answer, now that the send's id there is known.
    pub fn apply_early_statuses(&mut self) {
        let kept = self
            .entry
            .as_ref()
            .and_then(|entry| entry.early_statuses.as_deref());
        let lines = kept.unwrap_or_default().lines();
        for report in lines.filter_map(|line| serde_json::from_str::<StatusReport>(line).ok()) {
            if Some(&report.provider_id) == self.state.provider_id.as_ref()
                && let Some(status) = Status::parse(&report.status)
            {
                self.state
                    .report(&report.provider_id, status, report.errors.as_ref());
                self.state.progress.reached.note(status, report.at_millis);
            }
        }
    }

    pub fn save(&self, db: &DbConnection) -> Result<()> {
        let SendState {
            provider_id,
            progress,
        } = &self.state;
        let failure = progress.failure.as_ref().map(db::json).transpose()?;
        let errors = progress.errors.as_ref().map(db::json).transpose()?;
        let reached = Some(&progress.reached)
            .filter(|times| **times != Default::default())
            .map(db::json)
            .transpose()?;
        let status = progress.status.name();
        db.execute_keyed(
            &SAVE_PROGRESS,
            params![
                self.message.id,
                provider_id,
                status,
                failure,
                errors,
                reached
            ],
        )
    }

    /// Returns the message with the state that the send has now.
    pub fn current_message(&self) -> Message {
        Message {
            provider_id: self.state.provider_id.clone(),
            direction: Direction::Outbound(Box::new(self.state.progress.clone())),
            content: self.content(),
            file: self.message.file.clone(),
            ..self.message
        }
    }
}

/// Work on one send, which is loaded for it. The result is `None` if the send's record is gone.
pub struct OnSend<F> {
    pub id: MessageId,
    pub address: LaneAddress,
    /// Whether the work asks for a slot at the number's pace.
    pub is_paced: bool,
    /// Whether the work checks the send's conditions.
    pub checks_conditions: bool,
    pub work: F,
}

impl<T, F: FnMut(&mut Batch<'_>, StoredSend) -> Result<T> + Send + 'static> Work<Option<T>>
    for OnSend<F>
{
    fn announce(&self, batch: &mut Batch<'_>) {
        announce_send(batch, self.id);
        log::announce_append(batch, &self.address.account);
        if self.checks_conditions {
            conditions::announce_queued_send(batch, self.id);
        }
        if self.is_paced {
            pace::announce_number(batch, &self.address.number);
        }
    }

    fn run(&mut self, batch: &mut Batch<'_>) -> Result<Option<T>> {
        let Some(send) = load_send(batch, self.id)? else {
            return Ok(None);
        };
        (self.work)(batch, send).map(Some)
    }
}
