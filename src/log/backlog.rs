//! Indexes that trail the log.
//!
//! A message is on disk once it is appended to `messages` and `events`, and many appends share a
//! page. Its repeat key, its place in the timeline and its conversation's row each lie on a random
//! page, and writing those with every commit would cost most of the time. So they are held here,
//! where the writer and readers consult them, and are written later in sorted runs that touch each page once.
//!
//! All of it follows from `events`. After a crash it is rebuilt from the events past each
//! account's `indexed_seq`, and writing a row twice is harmless.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{RwLock, RwLockReadGuard};

use super::index_rows::{BeforeTimelinesMerge, IndexEntry, IndexRows, IndexRun};
use super::key_filter::KeyFilter;
use crate::db::{DbConnection, Duplicates, IndexPace, Result, params};
use crate::domain::ids::{AccountId, ConversationId, MessageId, Seq};
use crate::domain::inbound::RepeatKey;
use crate::domain::window::Window;

/// A run starts once this many events wait, or the oldest has waited this long.
const RUN_EVENTS: usize = 131_072;
const RUN_AGE: Duration = Duration::from_secs(10);

/// Rows of a run that one transaction writes: few, so that messages are not kept waiting, unless
/// a reader is waiting for the run.
const SLICE_ROWS: usize = 96;
const HURRIED_SLICE_ROWS: usize = 4096;

/// The backlog, which only the writer changes.
///
/// Rows leave it once they are in the tables. So a reader that asks here first, and begins its transaction
/// afterwards, finds every row in one place or in both.
#[derive(Clone, Default)]
pub struct SharedBacklog(Arc<RwLock<Backlog>>);

impl SharedBacklog {
    pub(super) fn read(&self) -> RwLockReadGuard<'_, Backlog> {
        self.0.read()
    }

    pub(super) fn replace(&self, backlog: Backlog) {
        *self.0.write() = backlog;
    }

    /// Returns the latest window that the conversation's unindexed events carry.
    pub fn window(&self, conversation: ConversationId) -> Window {
        self.read().window(conversation)
    }

    /// Lets `select` pick from the conversation's unindexed messages, which it is given newest first. Returns `None`
    /// while the conversation has a merge that only writing the backlog completes.
    pub fn messages_of<T>(
        &self,
        conversation: ConversationId,
        select: impl FnOnce(&mut dyn Iterator<Item = (Seq, MessageId)>) -> T,
    ) -> Option<T> {
        let backlog = self.read();
        if backlog.is_merging(conversation) {
            return None;
        }
        let mut messages = backlog.messages_of(conversation);
        Some(select(&mut messages))
    }

    pub(super) fn start_run_if_due(&self, is_wanted_now: bool) {
        let backlog = self.read();
        if !backlog.is_run_due(is_wanted_now) {
            return;
        }
        let order = backlog.waiting.sorted();
        drop(backlog);
        let mut backlog = self.0.write();
        backlog.run = Some(IndexRun::new(order, std::mem::take(&mut backlog.waiting)));
        backlog.waiting_since = None;
    }

    /// Takes in what a committed transaction appended, and how much of the run it wrote.
    pub(super) fn committed(&self, appended: IndexRows, rows_written: usize) {
        let mut backlog = self.0.write();
        let finished_run = backlog.committed(appended, rows_written);
        // Freeing a run takes a moment, which readers need not wait for.
        drop(backlog);
        drop(finished_run);
    }
}

/// Everything that is in the log and may not be in the indexes.
#[derive(Default)]
pub struct Backlog {
    waiting: IndexRows,
    waiting_since: Option<Instant>,
    run: Option<IndexRun>,
    runs_finished: u64,
    /// The filter covers both the table's keys and those that are held here.
    filter: Option<Arc<KeyFilter>>,
}

impl Backlog {
    /// Rebuilds the backlog from the events past each account's `indexed_seq`.
    pub fn recover(db: &DbConnection) -> Result<Self> {
        let mut waiting = IndexRows::default();
        let sql = "SELECT id, indexed_seq FROM accounts";
        let accounts: Vec<(AccountId, Seq)> =
            db.all(sql, &[], |row| Ok((row.get(0)?, row.get(1)?)))?;
        for (account, indexed) in accounts {
            let sql = "SELECT e.seq, e.conversation_id, e.window_opened_at, e.repeat_key, m.id,
                              m.sender IS NOT NULL AND m.origin IS NULL, coalesce(m.origin = 'history', 0),
                              CASE e.kind WHEN 'merge' THEN CAST(e.detail AS INTEGER) END, coalesce(m.sent_at, 0) / 1000
                       FROM events e
                       LEFT JOIN messages m ON m.id = e.message_id AND e.kind = 'message'
                       WHERE e.account = ?1 AND e.seq > ?2 ORDER BY e.seq";
            db.scan(sql, params![account, indexed], |row| {
                let entry = IndexEntry {
                    seq: row.get(0)?,
                    conversation: row.get(1)?,
                    window: row.get(2)?,
                    repeat_key: row.get(3)?,
                    message: row.get(4)?,
                    is_news: row.get(5)?,
                    second: row.get(8)?,
                    is_history: row.get(6)?,
                    merged_into: row.get(7)?,
                };
                waiting.add(&account, entry);
                Ok(ControlFlow::Continue(()))
            })?;
        }
        let mut backlog = Self::default();
        backlog.committed(waiting, 0);
        Ok(backlog)
    }

    pub fn with_filter(mut self, filter: Arc<KeyFilter>) -> Self {
        for key in self.waiting.keys() {
            filter.add(key);
        }
        self.filter = Some(filter);
        self
    }

    /// Returns false when no committed event has this key.
    pub fn may_know(&self, key: RepeatKey) -> bool {
        self.filter
            .as_ref()
            .is_none_or(|filter| filter.may_have(key))
    }

    /// Tells the filter of a key that goes straight into the table.
    pub fn note_stored_key(&self, key: RepeatKey) {
        if let Some(filter) = &self.filter {
            filter.add(key);
        }
    }

    /// Writes a backlog that has just been recovered.
    pub fn write_all(self, db: &DbConnection, before_merge: BeforeTimelinesMerge) -> Result<()> {
        self.waiting.write(db, Duplicates::Skip, before_merge)
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.events() == 0 && self.run.is_none()
    }

    pub fn has_run(&self) -> bool {
        self.run.is_some()
    }

    /// Returns a mark that is `reached` once all that is held now has been written.
    pub fn mark(&self) -> u64 {
        self.runs_finished + u64::from(self.has_run()) + u64::from(self.waiting.events() > 0)
    }

    pub fn reached(&self, mark: u64) -> bool {
        self.runs_finished >= mark
    }

    /// Returns the waiting rows and then the run's, so that newer rows come first.
    fn parts(&self) -> impl Iterator<Item = &IndexRows> {
        [&self.waiting]
            .into_iter()
            .chain(self.run.as_ref().map(|run| &run.rows))
    }

    pub fn head(&self, account: &AccountId) -> Option<Seq> {
        self.parts().find_map(|part| part.head(account))
    }

    pub fn find_key(&self, key: RepeatKey) -> Option<Option<MessageId>> {
        self.parts().find_map(|part| part.find_key(key))
    }

    pub fn window(&self, conversation: ConversationId) -> Window {
        self.parts()
            .map(|part| part.window(conversation))
            .fold(Window::default(), Window::max)
    }

    /// Returns the conversation's messages with their `seq`, newest first.
    pub fn messages_of(
        &self,
        conversation: ConversationId,
    ) -> impl Iterator<Item = (Seq, MessageId)> {
        self.parts()
            .flat_map(move |part| part.messages_of(conversation))
    }

    pub fn is_merging(&self, conversation: ConversationId) -> bool {
        self.parts().any(|part| part.is_merging(conversation))
    }

    pub fn touches(&self, conversation: ConversationId) -> bool {
        self.parts().any(|part| part.touches(conversation))
    }

    fn is_run_due(&self, is_wanted_now: bool) -> bool {
        let Some(since) = self.waiting_since else {
            return false;
        };
        self.run.is_none()
            && (is_wanted_now || self.waiting.events() >= RUN_EVENTS || since.elapsed() >= RUN_AGE)
    }

    /// Writes the next part of the run. Pass the count that this returns to `committed`.
    pub fn write_slice(
        &self,
        db: &DbConnection,
        new_events: usize,
        pace: IndexPace,
        before_merge: BeforeTimelinesMerge,
    ) -> Result<usize> {
        let Some(run) = &self.run else {
            return Ok(0);
        };
        let least = if pace == IndexPace::Hurried {
            HURRIED_SLICE_ROWS
        } else {
            SLICE_ROWS
        };
        // At this pace a run ends just before the next is due, which bounds the backlog and
        // spreads the work evenly.
        let wanted = least.max(new_events * run.len() * 9 / 8 / RUN_EVENTS);
        let part = run.written..run.len().min(run.written + wanted);
        // A run that was rebuilt after a crash can meet its own rows.
        run.write(db, part.clone(), Duplicates::Skip, before_merge)?;
        Ok(part.len())
    }

    /// Returns the run, if the transaction has written the last of it.
    fn committed(&mut self, appended: IndexRows, rows_written: usize) -> Option<IndexRun> {
        if let Some(filter) = &self.filter {
            for key in appended.keys() {
                filter.add(key);
            }
        }
        if appended.events() > 0 {
            self.waiting_since.get_or_insert_with(Instant::now);
            self.waiting.absorb(appended);
        }
        let run = self.run.as_mut()?;
        run.written += rows_written;
        if run.written < run.len() {
            return None;
        }
        self.runs_finished += 1;
        self.run.take()
    }
}
