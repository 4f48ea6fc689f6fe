//! Appending to an account's log, and asking what the log knows, within a write transaction.

use std::sync::Arc;

use super::index_rows::IndexEntry;
use super::journal::{AppendedEvent, LogJournal};
use super::read::{read_head, select_heads};
use crate::db::{Batch, DbError, PrefetchAnswer, Result, ToValue, Value};
use crate::domain::conversation::Conversation;
use crate::domain::event::{Event, EventBody};
use crate::domain::ids::{AccountId, ConversationId, MessageId, NumberId, Seq};
use crate::domain::inbound::RepeatKey;
use crate::domain::routing::{Override, Route};
use crate::domain::window::Window;

/// An event before it has its place in the log.
pub struct NewEvent {
    pub account: AccountId,
    pub number: Option<NumberId>,
    pub conversation: Option<ConversationId>,
    pub window: Window,
    pub routing: Option<Arc<Override>>,
    pub repeat_key: Option<RepeatKey>,
    pub body: EventBody,
}

impl NewEvent {
    pub fn within(account: &AccountId, conversation: &Conversation, body: EventBody) -> Self {
        Self {
            account: account.clone(),
            number: Some(conversation.number.clone()),
            conversation: Some(conversation.id),
            window: conversation.window,
            routing: conversation.routing.clone(),
            repeat_key: None,
            body,
        }
    }
}

/// Gives the event the account's next `seq`, and fixes its audience. A message in it must be stored already.
pub fn append(batch: &mut Batch<'_>, new: NewEvent) -> Result<()> {
    append_event(batch, new, false)
}

/// Like `append`, for a message that is not in `messages` yet and that nothing in this transaction will read.
/// Such messages are inserted together when the transaction ends.
pub fn append_with_message(batch: &mut Batch<'_>, new: NewEvent) -> Result<()> {
    append_event(batch, new, true)
}

fn append_event(batch: &mut Batch<'_>, new: NewEvent, stores_message: bool) -> Result<()> {
    let seq = last_seq(batch, &new.account)? + 1;
    let mut route = Route::default();
    if let Some(conversation) = new.conversation
        && let Some(number) = &new.number
    {
        let resolve = batch.journal::<LogJournal>().hooks.route;
        route = resolve(
            batch,
            &new.account,
            (conversation, number, new.routing.as_deref()),
        )?;
    }
    let event = Event {
        account: new.account,
        seq,
        at: batch.now,
        number: new.number,
        conversation: new.conversation,
        window: new.window,
        audience: route.audience(),
        assignment: route.assignment,
        body: new.body,
    };
    let pending = &mut batch.journal_mut::<LogJournal>().pending;
    pending
        .index_rows
        .add(&event.account, IndexEntry::of(&event, new.repeat_key));
    pending.events.push(AppendedEvent {
        event,
        repeat_key: new.repeat_key,
        stores_message,
    });
    Ok(())
}

/// Returns the account's last `seq`, counting what this transaction has appended.
pub fn last_seq(batch: &Batch<'_>, account: &AccountId) -> Result<Seq> {
    let journal = batch.journal::<LogJournal>();
    if let Some(seq) = journal.pending.index_rows.head(account) {
        return Ok(seq);
    }
    if let Some(seq) = journal.backlog.read().head(account) {
        return Ok(seq);
    }
    if let Some(seq) = journal.pending.prefetched_heads.get(account) {
        return Ok(*seq);
    }
    super::read::head(batch.db, account)
}

/// Says that a write in this batch may append to the account's log.
pub fn announce_append(batch: &mut Batch<'_>, account: &AccountId) {
    let accounts = &mut batch.journal_mut::<LogJournal>().pending.announced_accounts;
    if !accounts.contains(account) {
        accounts.push(account.clone());
    }
}

/// Looks up where the announced accounts' logs end, with a query that only PostgreSQL runs.
pub fn prefetch_heads(batch: &mut Batch<'_>) -> Result<Option<PrefetchAnswer>> {
    let accounts = &batch.journal::<LogJournal>().pending.announced_accounts;
    if accounts.is_empty() {
        return Ok(None);
    }
    let accounts: Vec<_> = accounts.iter().map(ToValue::to_value).collect();
    let sql = select_heads!("WHERE a.id = ANY(?1)");
    let heads = batch
        .db
        .pipeline(sql, &[Value::List(&accounts)], read_head)?;
    Ok(Some(Box::new(|batch| {
        let heads = heads.all(batch.db)?;
        // A database may be put back to an earlier state without any connection breaking.
        if let Some(bus) = &batch.journal::<LogJournal>().bus
            && heads
                .iter()
                .any(|(account, head)| bus.known_head(account) > *head)
        {
            return Err(DbError::rewound());
        }
        batch
            .journal_mut::<LogJournal>()
            .pending
            .prefetched_heads
            .extend(heads);
        Ok(())
    })))
}

/// Returns the true window of a conversation whose row says `stored`. Recent events may have renewed it.
pub fn current_window(batch: &Batch<'_>, conversation: ConversationId, stored: Window) -> Window {
    let journal = batch.journal::<LogJournal>();
    let committed = stored.max(journal.backlog.window(conversation));
    committed.max(journal.pending.index_rows.window(conversation))
}

/// Whether the conversation has events that are not in its timeline yet.
pub fn has_unindexed_events(batch: &Batch<'_>, conversation: ConversationId) -> bool {
    let journal = batch.journal::<LogJournal>();
    journal.pending.index_rows.touches(conversation) || journal.backlog.read().touches(conversation)
}

/// Returns the events that the open transaction has appended to a conversation.
pub fn appended_to<'a>(
    batch: &'a Batch<'_>,
    conversation: ConversationId,
) -> impl Iterator<Item = &'a Event> {
    let appended = &batch.journal::<LogJournal>().pending.events;
    let events = appended.iter().map(|appended| &appended.event);
    events.filter(move |event| event.conversation == Some(conversation))
}

/// Returns a conversation's committed messages after `seq` that may not be in its timeline yet, newest first.
pub fn backlog_messages_after(
    batch: &Batch<'_>,
    conversation: ConversationId,
    seq: Seq,
) -> Vec<MessageId> {
    let backlog = batch.journal::<LogJournal>().backlog.read();
    let messages = backlog.messages_of(conversation);
    let later = messages.take_while(|(own_seq, _)| *own_seq > seq);
    later.map(|(_, message)| message).collect()
}

/// Whether the conversation is part of a merge whose timelines have not been joined yet.
pub fn is_merging(batch: &Batch<'_>, conversation: ConversationId) -> bool {
    let journal = batch.journal::<LogJournal>();
    journal.pending.index_rows.is_merging(conversation)
        || journal.backlog.read().is_merging(conversation)
}
