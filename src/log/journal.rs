//! The log's memory on the writer's thread: what the open transaction has appended, and the backlog of index rows.

use std::sync::Arc;

use foldhash::HashMap;

use super::backlog::{Backlog, SharedBacklog};
use super::bus::Bus;
use super::index_rows::{BeforeTimelinesMerge, IndexRows};
use super::key_filter::KeyFilter;
use super::messages::insert_messages;
use crate::db::{
    self, Batch, DbConnection, Duplicates, IndexPace, Journal, OpenDatabase, Result, row,
};
use crate::domain::event::{Event, EventBody};
use crate::domain::ids::{AccountId, ConversationId, MessageId, NumberId, Seq};
use crate::domain::inbound::RepeatKey;
use crate::domain::routing::{Override, Route};

/// Says where the events of a conversation, on a number and with an override, go at this moment.
pub type ResolveRoute =
    fn(&mut Batch<'_>, &AccountId, (ConversationId, &NumberId, Option<&Override>)) -> Result<Route>;

/// What the log needs from the features above it.
#[derive(Clone, Copy)]
pub struct LogHooks {
    pub route: ResolveRoute,
    pub before_timelines_merge: BeforeTimelinesMerge,
}

pub(super) struct AppendedEvent {
    pub event: Event,
    pub repeat_key: Option<RepeatKey>,
    /// The event's message is to be inserted together with the event.
    pub stores_message: bool,
}

/// What the open transaction has appended and looked up.
#[derive(Default)]
pub(super) struct PendingEvents {
    pub events: Vec<AppendedEvent>,
    pub index_rows: IndexRows,
    pub announced_keys: Vec<RepeatKey>,
    /// What the table says of each announced key.
    pub prefetched_keys: HashMap<RepeatKey, Option<Option<MessageId>>>,
    pub announced_accounts: Vec<AccountId>,
    /// The last `seq` of each announced account when the transaction began.
    pub prefetched_heads: HashMap<AccountId, Seq>,
    /// How many rows of the backlog's run the transaction has written.
    backlog_rows_written: usize,
}

pub struct LogJournal {
    pub(super) hooks: LogHooks,
    pub(super) pending: PendingEvents,
    pub(super) backlog: SharedBacklog,
    /// A relay's journal checks the stored logs against what the bus knows of them.
    pub(super) bus: Option<Arc<Bus>>,
    defers_indexes: bool,
}

impl LogJournal {
    /// Makes a journal with an empty backlog. A command uses this, since the backlog is the running relay's.
    pub fn new(database: &OpenDatabase, hooks: LogHooks) -> Self {
        Self {
            hooks,
            pending: PendingEvents::default(),
            backlog: SharedBacklog::default(),
            bus: None,
            defers_indexes: database.backend().profile().defers_indexes,
        }
    }

    /// Makes a relay's journal, and fills `backlog` with the index rows that an earlier run did not get to write.
    pub fn recover(
        database: &OpenDatabase,
        hooks: LogHooks,
        backlog: &SharedBacklog,
        bus: &Arc<Bus>,
    ) -> anyhow::Result<Self> {
        let mut journal = Self::new(database, hooks);
        journal.bus = Some(bus.clone());
        if journal.defers_indexes {
            let filter = KeyFilter::load(database.backend().connect()?)?;
            backlog.replace(Backlog::recover(database.connection())?.with_filter(filter));
            journal.backlog = backlog.clone();
        }
        Ok(journal)
    }
}

impl Journal for LogJournal {
    fn begin(&mut self) {
        self.pending = PendingEvents::default();
    }

    fn finish(&mut self, db: &DbConnection, pace: Option<IndexPace>) -> Result<()> {
        let pending = &mut self.pending;
        let before_merge = self.hooks.before_timelines_merge;
        insert_events(db, &pending.events)?;
        if !self.defers_indexes {
            std::mem::take(&mut pending.index_rows).write(db, Duplicates::Fail, before_merge)?;
        }
        if let Some(pace) = pace {
            pending.backlog_rows_written =
                self.backlog
                    .read()
                    .write_slice(db, pending.events.len(), pace, before_merge)?;
        }
        Ok(())
    }

    fn committed(&mut self) -> Vec<Event> {
        let pending = std::mem::take(&mut self.pending);
        self.backlog
            .committed(pending.index_rows, pending.backlog_rows_written);
        pending
            .events
            .into_iter()
            .map(|appended| appended.event)
            .collect()
    }

    fn has_deferred_rows(&self) -> bool {
        !self.backlog.read().is_empty()
    }

    fn has_run(&self) -> bool {
        self.backlog.read().has_run()
    }

    fn start_run_if_due(&mut self, is_wanted_now: bool) {
        self.backlog.start_run_if_due(is_wanted_now);
    }

    fn mark(&self) -> u64 {
        self.backlog.read().mark()
    }

    fn has_reached(&self, mark: u64) -> bool {
        self.backlog.read().reached(mark)
    }
}

/// The columns of `events` that have to be encoded. `read.rs` decodes them.
struct EncodedEvent {
    kind: &'static str,
    message: Option<MessageId>,
    detail: Option<String>,
    audience: Option<String>,
}

impl EncodedEvent {
    fn of(event: &Event) -> Result<Self> {
        let (kind, detail) = match &event.body {
            EventBody::Message(_) => ("message", None),
            EventBody::Status { report, .. } => ("status", Some(db::json(report)?)),
            EventBody::Team(change) => ("team", Some(db::json(change)?)),
            EventBody::Call => ("call", None),
            // During a rolling upgrade, a node of storage format 1 would stop at a kind that it does not know. It
            // passes over calls, and never reads their detail.
            EventBody::Control(change) => ("call", Some(db::json(change)?)),
            EventBody::Erased => ("erased", None),
            EventBody::Account(news) => ("account", Some(db::json(news)?)),
            EventBody::Merged(into) => ("merge", Some(into.0.to_string())),
            EventBody::Window { is_closed, contact } => {
                let kind = if *is_closed { "closed" } else { "expiring" };
                (kind, Some(db::json(contact)?))
            }
            EventBody::Subscription(change) => ("subscription", Some(db::json(change)?)),
        };
        let message = match &event.body {
            EventBody::Message(message) => Some(message.id),
            EventBody::Status { send, .. } => *send,
            _ => None,
        };
        // The usual audience is stored as NULL, which keeps most rows short.
        let audience_and_assignment = (event.audience, event.assignment);
        let mut audience = None;
        if audience_and_assignment != Default::default() {
            audience = Some(db::json(&audience_and_assignment)?);
        }
        Ok(Self {
            kind,
            message,
            detail,
            audience,
        })
    }
}

/// Inserts the events, and the messages that were left to be stored with them.
fn insert_events(db: &DbConnection, events: &[AppendedEvent]) -> Result<()> {
    let with_messages = events.iter().filter(|appended| appended.stores_message);
    let messages = with_messages.filter_map(|appended| match &appended.event.body {
        EventBody::Message(message) => Some((appended.event.conversation?, message)),
        _ => None,
    });
    insert_messages(db, messages)?;

    let encoded = events
        .iter()
        .map(|appended| EncodedEvent::of(&appended.event));
    let encoded = encoded.collect::<Result<Vec<_>>>()?;
    let rows = events.iter().zip(&encoded).map(|(appended, encoded)| {
        let event = &appended.event;
        row![
            event.account,
            event.seq,
            encoded.kind,
            event.number,
            event.conversation,
            encoded.message,
            event.window,
            encoded.audience,
            appended.repeat_key,
            encoded.detail,
            event.at,
        ]
    });
    let into = "events (account, seq, kind, number, conversation_id, message_id, window_opened_at,
                        audience, repeat_key, detail, created_at)";
    db.insert_all(into, Duplicates::Fail, rows)
}
