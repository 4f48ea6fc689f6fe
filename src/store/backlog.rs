//! Indexes that trail the log.
//!
//! A message is on disk once it is appended to `messages` and `events`, and many appends share a
//! page. Its repeat key, its place in the timeline and its conversation's row each lie on a random
//! page, and writing those with every commit would cost most of the time. So they are held here,
//! where the writer consults them, and are written later in sorted runs that touch each page once.
//!
//! All of it follows from `events`. After a crash it is rebuilt from the events past each
//! account's `indexed_seq`, and writing a row twice is harmless.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::Result;
use super::sql::{Db, params};
use crate::domain::event::{Event, EventBody, Topic};
use crate::domain::ids::{AccountId, ConversationId, MessageId, Seq};
use crate::domain::inbound::RepeatKey;
use crate::domain::window::Window;

/// A run starts once this many events wait, or the oldest has waited this long.
const RUN_EVENTS: usize = 65_536;
const RUN_AGE: Duration = Duration::from_secs(5);

/// Rows of a run that one transaction writes: few, so that messages are not kept waiting, unless
/// a reader is waiting for the run.
const SLICE_ROWS: usize = 128;
const HURRIED_SLICE_ROWS: usize = 4096;

/// An event makes at most three rows. Writing more than that for each new event ends a run before
/// the next is due, which bounds the backlog.
const ROWS_PER_NEW_EVENT: usize = 4;

/// What the indexes need to know of one event.
pub struct IndexEntry {
    seq: Seq,
    conversation: Option<ConversationId>,
    window: Window,
    repeat_key: Option<RepeatKey>,
    /// When the event is itself a message.
    message: Option<MessageId>,
    is_send: bool,
}

impl IndexEntry {
    pub fn of(event: &Event, repeat_key: Option<RepeatKey>) -> Self {
        Self {
            seq: event.seq,
            conversation: event.conversation,
            window: event.window,
            repeat_key,
            message: match &event.body {
                EventBody::Message(message) => Some(message.id),
                _ => None,
            },
            is_send: event.topic() == Some(Topic::Outgoing),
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

type TimelineRow = (ConversationId, Seq, Option<MessageId>);

/// Index rows in the order in which they came.
#[derive(Default)]
pub struct Unindexed {
    events: usize,
    heads: HashMap<AccountId, Seq>,
    keys: HashMap<RepeatKey, Option<MessageId>>,
    timeline: Vec<TimelineRow>,
    activity: HashMap<ConversationId, Activity>,
}

impl Unindexed {
    pub fn add(&mut self, account: &AccountId, entry: IndexEntry) {
        self.events += 1;
        self.heads.insert(account.clone(), entry.seq);
        if let Some(key) = entry.repeat_key {
            self.keys
                .insert(key, entry.message.filter(|_| entry.is_send));
        }
        if let Some(conversation) = entry.conversation {
            self.timeline.push((conversation, entry.seq, entry.message));
            self.activity
                .entry(conversation)
                .or_default()
                .merge(Activity {
                    window: entry.window,
                    latest: entry.message,
                });
        }
    }

    fn absorb(&mut self, later: Self) {
        self.events += later.events;
        self.heads.extend(later.heads);
        self.keys.extend(later.keys);
        self.timeline.extend(later.timeline);
        for (conversation, activity) in later.activity {
            self.activity
                .entry(conversation)
                .or_default()
                .merge(activity);
        }
    }

    pub fn head(&self, account: &AccountId) -> Option<Seq> {
        self.heads.get(account).copied()
    }

    pub fn find_key(&self, key: RepeatKey) -> Option<Option<MessageId>> {
        self.keys.get(&key).copied()
    }

    pub fn window(&self, conversation: ConversationId) -> Window {
        let activity = self.activity.get(&conversation);
        activity.map(|found| found.window).unwrap_or_default()
    }
}

/// Index rows in the order of their tables, part-way through being written.
struct Run {
    heads: HashMap<AccountId, Seq>,
    keys: Vec<(RepeatKey, Option<MessageId>)>,
    timeline: Vec<TimelineRow>,
    activity: Vec<(ConversationId, Activity)>,
    /// Counted through `keys`, `timeline` and `activity` in turn.
    written: usize,
}

impl Run {
    fn sort(rows: Unindexed) -> Self {
        let mut run = Self {
            heads: rows.heads,
            keys: rows.keys.into_iter().collect(),
            timeline: rows.timeline,
            activity: rows.activity.into_iter().collect(),
            written: 0,
        };
        run.keys.sort_unstable_by_key(|(key, _)| *key);
        run.timeline.sort_unstable();
        run.activity.sort_unstable_by_key(|(id, _)| *id);
        run
    }

    /// The last step records how far the indexes now reach.
    fn steps(&self) -> usize {
        self.keys.len() + self.timeline.len() + self.activity.len() + 1
    }

    fn write_step(&self, db: &Db, step: usize) -> Result<()> {
        let timeline_start = self.keys.len();
        let activity_start = timeline_start + self.timeline.len();
        if let Some((key, send)) = self.keys.get(step) {
            let sql = "INSERT INTO repeat_keys (repeat_key, send_id) VALUES (?1, ?2)
                       ON CONFLICT DO NOTHING";
            db.execute(sql, params![key, send])?;
        } else if let Some((conversation, seq, message)) = self.timeline.get(step - timeline_start)
        {
            let sql = "INSERT INTO timeline (conversation_id, seq, message_id) VALUES (?1, ?2, ?3)
                       ON CONFLICT DO NOTHING";
            db.execute(sql, params![conversation, seq, message])?;
        } else if let Some((conversation, activity)) = self.activity.get(step - activity_start) {
            let sql = "UPDATE conversations SET
                         window_opened_at = CASE WHEN ?2 > coalesce(window_opened_at, -1)
                                                 THEN ?2 ELSE window_opened_at END,
                         latest_id = CASE WHEN ?3 > latest_id THEN ?3 ELSE latest_id END
                       WHERE id = ?1";
            db.execute(sql, params![conversation, activity.window, activity.latest])?;
        } else {
            for (account, seq) in &self.heads {
                let sql = "UPDATE accounts SET indexed_seq = ?2 WHERE id = ?1";
                db.execute(sql, params![account, seq])?;
            }
        }
        Ok(())
    }
}

fn find<K: Ord + Copy, V: Copy>(sorted: &[(K, V)], key: K) -> Option<V> {
    let at = sorted.binary_search_by_key(&key, |(known, _)| *known);
    at.ok().map(|at| sorted[at].1)
}

/// Everything that is in the log and may not be in the indexes.
#[derive(Default)]
pub struct Backlog {
    waiting: Unindexed,
    waiting_since: Option<Instant>,
    run: Option<Run>,
    runs_finished: u64,
}

impl Backlog {
    pub fn recover(db: &Db) -> Result<Self> {
        let mut waiting = Unindexed::default();
        let sql = "SELECT id, indexed_seq FROM accounts";
        let accounts: Vec<(AccountId, Seq)> =
            db.all(sql, &[], |row| Ok((row.get(0)?, row.get(1)?)))?;
        for (account, indexed) in accounts {
            let sql = "SELECT e.seq, e.conversation_id, e.window_opened_at, e.repeat_key, m.id,
                              m.sender IS NULL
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
                    is_send: row.get(5)?,
                };
                waiting.add(&account, entry);
                Ok(ControlFlow::Continue(()))
            })?;
        }
        let mut backlog = Self::default();
        backlog.committed(waiting, 0);
        Ok(backlog)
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

    pub fn head(&self, account: &AccountId) -> Option<Seq> {
        (self.waiting.head(account)).or_else(|| self.run.as_ref()?.heads.get(account).copied())
    }

    pub fn find_key(&self, key: RepeatKey) -> Option<Option<MessageId>> {
        (self.waiting.find_key(key)).or_else(|| find(&self.run.as_ref()?.keys, key))
    }

    pub fn window(&self, conversation: ConversationId) -> Window {
        let in_run = (self.run.as_ref()).and_then(|run| find(&run.activity, conversation));
        (in_run.unwrap_or_default().window).max(self.waiting.window(conversation))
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
    pub fn write_slice(&self, db: &Db, new_events: usize, hurry: bool) -> Result<usize> {
        let Some(run) = &self.run else {
            return Ok(0);
        };
        let least = if hurry {
            HURRIED_SLICE_ROWS
        } else {
            SLICE_ROWS
        };
        let wanted = least.max(new_events * ROWS_PER_NEW_EVENT);
        let steps = run.written..run.steps().min(run.written + wanted);
        steps
            .clone()
            .try_for_each(|step| run.write_step(db, step))?;
        Ok(steps.len())
    }

    /// Takes in what a committed transaction appended, and how much of the run it wrote.
    pub fn committed(&mut self, appended: Unindexed, steps_written: usize) {
        if appended.events > 0 {
            self.waiting_since.get_or_insert_with(Instant::now);
            self.waiting.absorb(appended);
        }
        if let Some(run) = &mut self.run {
            run.written += steps_written;
            if run.written == run.steps() {
                self.run = None;
                self.runs_finished += 1;
            }
        }
    }
}
