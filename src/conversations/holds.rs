//! Held events: customers' messages that are stored, but not yet in the log.
//!
//! A message is held while it waits for its file, for a rule engine or for its transcript, and so is every later
//! message of its conversation, which keeps their order.
//!
//! A row's `due_at` is at first the end of the short wait for a file and a rule engine. Once only a transcript is left
//! to wait for, it moves to the transcript's deadline.

use std::ops::ControlFlow;
use std::sync::Arc;

use foldhash::HashSet;
use tokio::sync::Notify;

use super::{cache, rows};
use crate::db::{
    Batch, Database, DbConnection, PrefetchAnswer, Result, WriteScope, WriterState, params,
};
use crate::domain::event::EventBody;
use crate::domain::files::{FileState, HOLD};
use crate::domain::ids::{AccountId, ConversationId, MessageId};
use crate::domain::inbound::RepeatKey;
use crate::domain::message::Message;
use crate::domain::time::Timestamp;
use crate::domain::window::Window;
use crate::log::{self, AFTER_MESSAGE, NewEvent, message_columns};

/// A condition on `held_events h` that keeps only the first message of each conversation.
///
/// Only that message's due time counts. Those behind it may be long overdue, and still cannot pass it.
macro_rules! is_first_held {
    () => {
        "h.message_id = (SELECT min(message_id) FROM held_events WHERE conversation_id = h.conversation_id)"
    };
}
pub(crate) use is_first_held;

/// What the open transaction knows of held events. It spares nearly every message a look-up for its conversation's.
#[derive(Default)]
pub struct HeldEventsFlag {
    has_any: bool,
    /// The conversations that have or have had held events in this transaction, if they were prefetched.
    holding: Option<HashSet<ConversationId>>,
}

impl WriterState for HeldEventsFlag {
    fn opening_query(&self) -> Option<&'static str> {
        Some("SELECT min(conversation_id) FROM held_events")
    }

    fn opened(&mut self, first_conversation: Option<i64>) {
        self.has_any = first_conversation.is_some();
        self.holding = None;
    }
}

pub fn has_held_events(batch: &Batch<'_>) -> bool {
    batch.state::<HeldEventsFlag>().has_any
}

/// Lists the conversations that have held events, if the writer's last transaction saw any.
pub fn prefetch_holds(batch: &mut Batch<'_>) -> Result<Option<PrefetchAnswer>> {
    if !has_held_events(batch) {
        return Ok(None);
    }
    let sql = "SELECT DISTINCT conversation_id FROM held_events";
    let holding = batch
        .db
        .pipeline(sql, &[], |row| row.get::<ConversationId>(0))?;
    Ok(Some(Box::new(|batch| {
        let holding = holding.all(batch.db)?;
        batch.state_mut::<HeldEventsFlag>().holding = Some(holding.into_iter().collect());
        Ok(())
    })))
}

pub fn is_holding(batch: &Batch<'_>, conversation: ConversationId) -> Result<bool> {
    let known = batch.state::<HeldEventsFlag>();
    if !known.has_any {
        return Ok(false);
    }
    // A merge brings another conversation's held events with it.
    if let Some(holding) = &known.holding
        && !holding.contains(&conversation)
        && !cache::has_changed(batch, conversation)
    {
        return Ok(false);
    }
    let sql = "SELECT message_id FROM held_events WHERE conversation_id = ?1 LIMIT 1";
    Ok(batch.db.value::<i64>(sql, params![conversation])?.is_some())
}

/// Stores a message without its event. `asking_node` is the node that is to ask the rule engine about it, and
/// `transcript_deadline` is until when it may wait for its transcript.
pub fn hold_message(
    batch: &mut Batch<'_>,
    conversation: ConversationId,
    window: Window,
    message: &Message,
    key: RepeatKey,
    asking_node: Option<i64>,
    transcript_deadline: Option<Timestamp>,
) -> Result<()> {
    let known = batch.state_mut::<HeldEventsFlag>();
    known.has_any = true;
    if let Some(holding) = &mut known.holding {
        holding.insert(conversation);
    }
    log::remember_key(batch, key, message.id)?;
    rows::save_window(batch, conversation, window)?;
    log::insert_messages(batch.db, [(conversation, message)].into_iter())?;
    let sql = "INSERT INTO held_events (conversation_id, message_id, due_at, asking_node, transcript_deadline)
               VALUES (?1, ?2, ?3, ?4, ?5)";
    let due_at = batch.now + HOLD;
    let values = params![
        conversation,
        message.id,
        due_at,
        asking_node,
        transcript_deadline
    ];
    batch.db.execute(sql, values)
}

/// Ends a message's wait for its transcript, and releases what may go then. Returns whether it was still held.
pub fn stop_awaiting_transcript(batch: &mut Batch<'_>, message: MessageId) -> Result<bool> {
    let sql = concat!(
        "SELECT h.conversation_id FROM messages m JOIN held_events h ON h.message_id = m.id
         WHERE m.id = ?1 AND h.conversation_id = ",
        rows::current_id!("m.conversation_id")
    );
    let Some(conversation) = batch.db.value::<ConversationId>(sql, params![message])? else {
        return Ok(false);
    };
    let sql = "UPDATE held_events SET transcript_deadline = NULL WHERE conversation_id = ?1 AND message_id = ?2";
    batch.db.execute(sql, params![conversation, message])?;
    release_held(batch, conversation)?;
    Ok(true)
}

/// Appends the conversation's held events, up to the first that may wait longer.
pub fn release_held(batch: &mut Batch<'_>, conversation: ConversationId) -> Result<()> {
    let (account, conversation) = rows::load(batch, conversation)?;
    let sql = concat!(
        "SELECT ",
        message_columns!(),
        ", h.due_at, h.asking_node, h.transcript_deadline
         FROM held_events h JOIN messages m ON m.id = h.message_id
         WHERE h.conversation_id = ?1 ORDER BY h.message_id"
    );
    let mut ready = Vec::new();
    let mut new_due_time = None;
    batch.db.scan(sql, params![conversation.id], |row| {
        let message = log::read_message(row)?;
        let is_waiting = message
            .file
            .as_ref()
            .is_some_and(|file| file.state == FileState::Pending);
        let is_asking = row.get::<Option<i64>>(AFTER_MESSAGE + 1)?.is_some();
        let due_at: Timestamp = row.get(AFTER_MESSAGE)?;
        if (is_waiting || is_asking) && batch.now < due_at {
            return Ok(ControlFlow::Break(()));
        }
        if let Some(deadline) = row.get::<Option<Timestamp>>(AFTER_MESSAGE + 2)?
            && batch.now < deadline
        {
            if deadline != due_at {
                new_due_time = Some((message.id, deadline));
            }
            return Ok(ControlFlow::Break(()));
        }
        ready.push(message);
        Ok(ControlFlow::Continue(()))
    })?;
    if let Some((message, due_at)) = new_due_time {
        // A rule engine that has not answered yet has had its time, and must not get the transcript's as well.
        let sql = "UPDATE held_events SET due_at = ?3, asking_node = NULL
                   WHERE conversation_id = ?1 AND message_id = ?2";
        batch
            .db
            .execute(sql, params![conversation.id, message, due_at])?;
    }
    if let Some(last) = ready.last() {
        let sql = "DELETE FROM held_events WHERE conversation_id = ?1 AND message_id <= ?2";
        batch.db.execute(sql, params![conversation.id, last.id])?;
    }
    for message in ready {
        log::append(
            batch,
            NewEvent::within(&account, &conversation, EventBody::Message(message)),
        )?;
    }
    Ok(())
}

/// The customers' messages whose events wait.
pub struct HeldEvents {
    pub(super) database: Arc<Database>,
    /// Notified when a message waits for a custom rule engine.
    pub engine_wanted: Arc<Notify>,
}

impl HeldEvents {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
            engine_wanted: Arc::default(),
        }
    }

    /// The first message of each conversation that this node is to ask a rule engine about.
    pub async fn awaiting_engine(&self) -> Result<Vec<(AccountId, ConversationId, MessageId)>> {
        let sql = "SELECT c.account, c.id, min(h.message_id)
                   FROM held_events h JOIN conversations c ON c.id = h.conversation_id
                   WHERE h.asking_node = ?1 GROUP BY c.id ORDER BY 3";
        let node = self.database.node();
        self.database
            .read(move |db| {
                db.all(sql, params![node], |row| {
                    Ok((row.get(0)?, row.get(1)?, row.get(2)?))
                })
            })
            .await
    }

    pub async fn engine_has_answered(
        &self,
        account: &AccountId,
        conversation: ConversationId,
        message: MessageId,
    ) -> Result<()> {
        self.database
            .write_in(WriteScope::account(account), move |batch| {
                let (_, current) = rows::load(batch, conversation)?;
                let sql = "UPDATE held_events SET asking_node = NULL WHERE conversation_id = ?1 AND message_id = ?2";
                batch.db.execute(sql, params![current.id, message])?;
                release_held(batch, current.id)
            })
            .await
    }

    pub async fn release_overdue(&self) -> Result<()> {
        let sql = concat!(
            "SELECT c.account, c.id FROM held_events h JOIN conversations c ON c.id = h.conversation_id
             WHERE h.due_at <= ?1 AND ",
            is_first_held!()
        );
        let find = move |db: &DbConnection| db.all(sql, params![db.now()?], rows::read_place);
        let overdue = self.database.read(find).await?;
        rows::write_to_each(&self.database, overdue, release_held).await
    }
}
