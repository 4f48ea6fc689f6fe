//! Loading and saving one send inside a transaction.

use std::sync::Arc;

use foldhash::HashMap;

use crate::conversations;
use crate::db::{
    self, Batch, DbConnection, DbError, Result, Row, ToValue, Value, Work, WriterState, params,
};
use crate::domain::conversation::Conversation;
use crate::domain::event::StatusReport;
use crate::domain::ids::{AccountId, ConversationId, MessageId};
use crate::domain::message::{Content, Direction, Message, Progress, SendState, Status};
use crate::log::{AFTER_MESSAGE, read_message};

/// The start of a query for `StoredSend::read`.
macro_rules! select_sends {
    ($rest:literal) => {
        concat!(
            "SELECT ",
            $crate::log::message_columns!(),
            ", o.node_id, o.in_flight, o.early_statuses, c.account, ",
            $crate::conversations::conversation_columns!(),
            " FROM messages m JOIN conversations c ON c.id = ",
            $crate::conversations::current_id!("m.conversation_id"),
            " LEFT JOIN outbox o ON o.message_id = m.id WHERE m.sender IS NULL AND ",
            $rest
        )
    };
}

/// An outbound message, with the part that changes set apart.
pub struct StoredSend {
    pub account: AccountId,
    pub conversation: Conversation,
    /// The node that has it, while it is in the outbox.
    pub node: Option<i64>,
    /// It was adopted from a node that was calling the provider.
    pub was_cut_short: bool,
    /// Lines of JSON, each a `StatusReport`.
    pub early_statuses: Option<String>,
    pub state: SendState,
    pub message: Message,
}

/// The sends that were loaded together at the start of the open transaction.
#[derive(Default)]
pub struct PrefetchedSends {
    announced: Vec<MessageId>,
    loaded: HashMap<MessageId, StoredSend>,
}

impl WriterState for PrefetchedSends {
    fn begin(&mut self, _answer: Option<i64>) {
        *self = Self::default();
    }
}

/// Says that a write in this batch is going to load this send.
pub fn announce_send(batch: &mut Batch<'_>, id: MessageId) {
    batch.state_mut::<PrefetchedSends>().announced.push(id);
}

/// Loads all the announced sends with one query, which only PostgreSQL runs.
pub fn prefetch_sends(batch: &mut Batch<'_>) -> Result<()> {
    let db = batch.db;
    let sends = batch.state_mut::<PrefetchedSends>();
    if sends.announced.is_empty() {
        return Ok(());
    }
    let ids: Vec<_> = sends.announced.iter().map(ToValue::to_value).collect();
    let read = |row: &Row<'_>| Ok((row.get(0)?, StoredSend::read(row)?));
    let found = db.all(select_sends!("m.id = ANY(?1)"), &[Value::List(&ids)], read)?;
    sends.loaded.extend(found);
    Ok(())
}

/// Call it when messages are removed, so that no later write in the transaction finds a copy of one.
pub fn forget_prefetched_sends(batch: &mut Batch<'_>) {
    batch.state_mut::<PrefetchedSends>().loaded.clear();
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
            node: row.get(AFTER_MESSAGE)?,
            was_cut_short: row.get::<Option<i64>>(AFTER_MESSAGE + 1)? == Some(2),
            early_statuses: row.get(AFTER_MESSAGE + 2)?,
            account: row.get(AFTER_MESSAGE + 3)?,
            conversation: conversations::read_conversation(row, AFTER_MESSAGE + 4)?,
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
        let lines = self.early_statuses.as_deref().unwrap_or_default().lines();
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

    /// Writes the state, and returns the message as it now stands.
    pub fn save(&self, db: &DbConnection) -> Result<Message> {
        let SendState {
            provider_id,
            progress,
        } = self.state.clone();
        let failure = progress.failure.as_ref().map(db::json).transpose()?;
        let errors = progress.errors.as_ref().map(db::json).transpose()?;
        let reached = Some(&progress.reached)
            .filter(|times| **times != Default::default())
            .map(db::json)
            .transpose()?;
        let status = progress.status.name();
        db.execute(
            "UPDATE messages SET provider_id = ?2, status = ?3, failure = ?4, errors = ?5, reached = ?6
             WHERE id = ?1",
            params![self.message.id, provider_id, status, failure, errors, reached],
        )?;
        Ok(Message {
            provider_id,
            direction: Direction::Outbound(Box::new(progress)),
            content: self.content(),
            file: self.message.file.clone(),
            ..self.message
        })
    }
}

/// Work on one send, which is loaded for it.
pub struct OnSend<F>(pub MessageId, pub F);

impl<T, F: FnMut(&mut Batch<'_>, StoredSend) -> Result<T> + Send + 'static> Work<T> for OnSend<F> {
    fn announce(&self, batch: &mut Batch<'_>) {
        announce_send(batch, self.0);
    }

    fn run(&mut self, batch: &mut Batch<'_>) -> Result<T> {
        let send = load_send(batch, self.0)?;
        self.1(
            batch,
            send.ok_or_else(|| DbError::new(format!("the send {} is missing", self.0)))?,
        )
    }
}
