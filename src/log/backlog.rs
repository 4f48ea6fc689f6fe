//! Indexes that trail the log.
//!
//! A message is on disk once it is appended to `messages` and `events`, and many appends share a
//! page. Its repeat key, its place in the timeline and its conversation's row each lie on a random
//! page, and writing those with every commit would cost most of the time. So they are held here,
//! where the writer consults them, and are written later in sorted runs that touch each page once.
//!
//! All of it follows from `events`. After a crash it is rebuilt from the events past each
//! account's `indexed_seq`, and writing a row twice is harmless.

use std::ops::{ControlFlow, Range};
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::key_filter::KeyFilter;
use crate::db::{DbConnection, Duplicates, IndexPace, PerBackend, Result, Value, params, row};
use crate::domain::event::{Event, EventBody, Topic};
use crate::domain::ids::{AccountId, ConversationId, MessageId, Seq};
use crate::domain::inbound::RepeatKey;
use crate::domain::message::Origin;
use crate::domain::window::Window;

/// A run starts once this many events wait, or the oldest has waited this long.
const RUN_EVENTS: usize = 131_072;
const RUN_AGE: Duration = Duration::from_secs(10);

/// Rows of a run that one transaction writes: few, so that messages are not kept waiting, unless
/// a reader is waiting for the run.
const SLICE_ROWS: usize = 96;
const HURRIED_SLICE_ROWS: usize = 4096;

/// Is called with the conversation that ends and the one that lasts, just before their timelines are joined.
pub type BeforeTimelinesMerge = fn(&DbConnection, ConversationId, ConversationId) -> Result<()>;

/// What the indexes need to know of one event.
pub struct IndexEntry {
    seq: Seq,
    conversation: Option<ConversationId>,
    window: Window,
    repeat_key: Option<RepeatKey>,
    /// When the event is itself a message.
    message: Option<MessageId>,
    second: i64,
    /// A customer's live message.
    is_news: bool,
    /// An old message, which does not count as the conversation's latest.
    is_history: bool,
    merged_into: Option<ConversationId>,
}

impl IndexEntry {
    pub fn of(event: &Event, repeat_key: Option<RepeatKey>) -> Self {
        let (message, merged_into) = match &event.body {
            EventBody::Message(message) => (Some(message), None),
            EventBody::Merged(into) => (None, Some(*into)),
            _ => (None, None),
        };
        Self {
            seq: event.seq,
            conversation: event.conversation,
            window: event.window,
            repeat_key,
            message: message.map(|message| message.id),
            second: message.map_or(0, |message| message.sent_at.seconds()),
            is_news: event.topic() == Some(Topic::Messages),
            is_history: message.is_some_and(|message| message.origin == Origin::History),
            merged_into,
        }
    }
}

#[derive(Clone, Copy, Default)]
struct Activity {
    window: Window,
    latest: Option<MessageId>,
}

impl Activity {
    fn merge(&mut self, other: Self) {
        self.window = self.window.max(other.window);
        self.latest = self.latest.max(other.latest);
    }
}

type TimelineRow = (ConversationId, Seq, Option<MessageId>, i64, bool);

/// Index rows in the order in which they came.
#[derive(Default)]
pub struct Unindexed {
    events: usize,
    /// Each account's last event, and how many of its events here are messages.
    heads: HashMap<AccountId, (Seq, i64)>,
    keys: HashMap<RepeatKey, Option<MessageId>>,
    timeline: Vec<TimelineRow>,
    activity: HashMap<ConversationId, Activity>,
    /// Each timeline that is to move, and where to.
    merges: Vec<(ConversationId, ConversationId)>,
}

impl Unindexed {
    pub fn add(&mut self, account: &AccountId, entry: IndexEntry) {
        self.events += 1;
        self.advance(account, (entry.seq, entry.message.is_some().into()));
        if let Some(key) = entry.repeat_key {
            self.keys.insert(key, entry.message);
        }
        if let Some(conversation) = entry.conversation {
            self.merges
                .extend(entry.merged_into.map(|into| (conversation, into)));
            self.timeline.push((
                conversation,
                entry.seq,
                entry.message,
                entry.second,
                entry.is_news,
            ));
            self.activity
                .entry(conversation)
                .or_default()
                .merge(Activity {
                    window: entry.window,
                    latest: entry.message.filter(|_| !entry.is_history),
                });
        }
    }

    fn advance(&mut self, account: &AccountId, (seq, messages): (Seq, i64)) {
        let head = self.heads.entry(account.clone()).or_default();
        *head = (seq, head.1 + messages);
    }

    pub fn write(
        self,
        db: &DbConnection,
        duplicates: Duplicates,
        before_merge: BeforeTimelinesMerge,
    ) -> Result<()> {
        let run = Run::sort(self);
        run.write(db, 0..run.len(), duplicates, before_merge)
    }

    fn absorb(&mut self, later: Self) {
        self.events += later.events;
        later
            .heads
            .iter()
            .for_each(|(account, head)| self.advance(account, *head));
        self.keys.extend(later.keys);
        self.timeline.extend(later.timeline);
        self.merges.extend(later.merges);
        for (conversation, activity) in later.activity {
            self.activity
                .entry(conversation)
                .or_default()
                .merge(activity);
        }
    }

    pub fn head(&self, account: &AccountId) -> Option<Seq> {
        self.heads.get(account).map(|(seq, _)| *seq)
    }

    pub fn find_key(&self, key: RepeatKey) -> Option<Option<MessageId>> {
        self.keys.get(&key).copied()
    }

    pub fn touches(&self, conversation: ConversationId) -> bool {
        self.activity.contains_key(&conversation)
    }

    pub fn window(&self, conversation: ConversationId) -> Window {
        let activity = self.activity.get(&conversation);
        activity.map(|found| found.window).unwrap_or_default()
    }
}

/// Index rows in the order of their tables, part-way through being written.
struct Run {
    rows: Unindexed,
    keys: Vec<(RepeatKey, Option<MessageId>)>,
    activity: Vec<(ConversationId, Activity)>,
    /// Counted through the keys, the timeline and the activity in turn.
    written: usize,
}

impl Run {
    fn sort(mut rows: Unindexed) -> Self {
        let mut keys: Vec<_> = rows.keys.iter().map(|(key, send)| (*key, *send)).collect();
        let mut activity: Vec<_> = rows
            .activity
            .iter()
            .map(|(id, news)| (*id, *news))
            .collect();
        keys.sort_unstable_by_key(|(key, _)| u128::from_be_bytes(key.0));
        activity.sort_unstable_by_key(|(id, _)| *id);
        rows.timeline.sort_unstable();
        Self {
            rows,
            keys,
            activity,
            written: 0,
        }
    }

    fn len(&self) -> usize {
        self.keys.len() + self.rows.timeline.len() + self.activity.len()
    }

    fn write(
        &self,
        db: &DbConnection,
        mut part: Range<usize>,
        duplicates: Duplicates,
        before_merge: BeforeTimelinesMerge,
    ) -> Result<()> {
        let is_last = part.end == self.len();
        // A provider may give two sends one id.
        let keys = take(&self.keys, &mut part);
        db.insert_all(
            "repeat_keys (repeat_key, message_id)",
            Duplicates::Skip,
            keys.iter().map(|(key, send)| row![*key, *send]),
        )?;
        db.insert_all(
            "timeline (conversation_id, seq, message_id, second, is_news)",
            duplicates,
            take(&self.rows.timeline, &mut part).iter().map(
                |(id, seq, message, second, is_news)| row![*id, *seq, *message, *second, *is_news],
            ),
        )?;
        write_activity(db, take(&self.activity, &mut part))?;
        for (from, into) in self.rows.merges.iter().filter(|_| is_last) {
            before_merge(db, *from, *into)?;
            db.execute(
                "UPDATE timeline SET conversation_id = ?2 WHERE conversation_id = ?1",
                params![from, into],
            )?;
        }
        for (account, (seq, messages)) in self.rows.heads.iter().filter(|_| is_last) {
            let sql =
                "UPDATE accounts SET indexed_seq = ?2, messages = messages + ?3 WHERE id = ?1";
            db.execute(sql, params![account, seq, messages])?;
        }
        Ok(())
    }
}

fn write_activity(db: &DbConnection, rows: &[(ConversationId, Activity)]) -> Result<()> {
    if rows.is_empty() {
        return Ok(());
    }
    let write: fn(_, _) -> _ = db.choose(PerBackend {
        sqlite: write_activity_by_row,
        postgres: write_activity_at_once,
    });
    write(db, rows)
}

fn write_activity_at_once(db: &DbConnection, rows: &[(ConversationId, Activity)]) -> Result<()> {
    let rows: Vec<_> = rows
        .iter()
        .map(|(id, news)| row![*id, news.window, news.latest])
        .collect();
    let lists: [Vec<_>; 3] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column]).collect());
    let sql = "UPDATE conversations c SET
                     window_opened_at = greatest(c.window_opened_at, news.opened_at),
                     latest_id = greatest(c.latest_id, news.latest_id)
                   FROM unnest(?1::bigint[], ?2::bigint[], ?3::bigint[]) AS news (id, opened_at, latest_id)
                   WHERE c.id = news.id";
    db.execute(sql, &lists.each_ref().map(|list| Value::List(list)))
}

fn write_activity_by_row(db: &DbConnection, rows: &[(ConversationId, Activity)]) -> Result<()> {
    let sql = "UPDATE conversations SET
                 window_opened_at = CASE WHEN ?2 > coalesce(window_opened_at, -1)
                                         THEN ?2 ELSE window_opened_at END,
                 latest_id = CASE WHEN ?3 > latest_id THEN ?3 ELSE latest_id END
               WHERE id = ?1";
    rows.iter()
        .try_for_each(|(id, news)| db.execute(sql, params![id, news.window, news.latest]))
}

/// The rows of `list` that lie in `part`, which then counts from the start of the next list.
fn take<'a, T>(list: &'a [T], part: &mut Range<usize>) -> &'a [T] {
    let taken = &list[part.start.min(list.len())..part.end.min(list.len())];
    *part = part.start.saturating_sub(list.len())..part.end.saturating_sub(list.len());
    taken
}

/// Everything that is in the log and may not be in the indexes.
#[derive(Default)]
pub struct Backlog {
    waiting: Unindexed,
    waiting_since: Option<Instant>,
    run: Option<Run>,
    runs_finished: u64,
    /// Over the table and what is held here.
    filter: Option<Arc<KeyFilter>>,
}

impl Backlog {
    pub fn recover(db: &DbConnection) -> Result<Self> {
        let mut waiting = Unindexed::default();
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
        self.waiting.keys.keys().for_each(|key| filter.add(*key));
        self.filter = Some(filter);
        self
    }

    /// False when no committed event has this key.
    pub fn may_know(&self, key: RepeatKey) -> bool {
        self.filter
            .as_ref()
            .is_none_or(|filter| filter.may_have(key))
    }

    /// For a key that goes straight into the table.
    pub fn may_learn(&self, key: RepeatKey) {
        self.filter.iter().for_each(|filter| filter.add(key));
    }

    /// Writes a backlog that has just been recovered.
    pub fn write_all(self, db: &DbConnection, before_merge: BeforeTimelinesMerge) -> Result<()> {
        self.waiting.write(db, Duplicates::Skip, before_merge)
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.events == 0 && self.run.is_none()
    }

    pub fn has_run(&self) -> bool {
        self.run.is_some()
    }

    /// A mark that is `reached` once all that is held now has been written.
    pub fn mark(&self) -> u64 {
        self.runs_finished + u64::from(self.has_run()) + u64::from(self.waiting.events > 0)
    }

    pub fn reached(&self, mark: u64) -> bool {
        self.runs_finished >= mark
    }

    /// The newer first.
    fn parts(&self) -> impl Iterator<Item = &Unindexed> {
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

    pub fn touches(&self, conversation: ConversationId) -> bool {
        self.parts().any(|part| part.touches(conversation))
    }

    pub fn start_run_if_due(&mut self, wanted_now: bool) {
        let Some(since) = self.waiting_since else {
            return;
        };
        let due = wanted_now || self.waiting.events >= RUN_EVENTS || since.elapsed() >= RUN_AGE;
        if due && self.run.is_none() {
            self.run = Some(Run::sort(std::mem::take(&mut self.waiting)));
            self.waiting_since = None;
        }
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

    /// Takes in what a committed transaction appended, and how much of the run it wrote.
    pub fn committed(&mut self, appended: Unindexed, rows_written: usize) {
        if let Some(filter) = &self.filter {
            appended.keys.keys().for_each(|key| filter.add(*key));
        }
        if appended.events > 0 {
            self.waiting_since.get_or_insert_with(Instant::now);
            self.waiting.absorb(appended);
        }
        if let Some(run) = &mut self.run {
            run.written += rows_written;
            if run.written == run.len() {
                self.run = None;
                self.runs_finished += 1;
            }
        }
    }
}
