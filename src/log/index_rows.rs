//! The rows that events add to the log's indexes, and writing them in the order of their tables.
//!
//! There are three indexes: `repeat_keys`, each conversation's `timeline`, and the window and the latest message in
//! each conversation's own row.

use std::ops::Range;

use foldhash::HashMap;

use crate::db::{DbConnection, Duplicates, PerBackend, Result, Value, params, row};
use crate::domain::event::{Event, EventBody, Topic};
use crate::domain::ids::{AccountId, ConversationId, MessageId, Seq};
use crate::domain::inbound::RepeatKey;
use crate::domain::message::Origin;
use crate::domain::window::Window;

/// A hook that is called with the conversation that ends and the one that lasts, just before their timelines are
/// joined.
pub type BeforeTimelinesMerge = fn(&DbConnection, ConversationId, ConversationId) -> Result<()>;

/// What the indexes need to know of one event.
pub struct IndexEntry {
    pub seq: Seq,
    pub conversation: Option<ConversationId>,
    pub window: Window,
    pub repeat_key: Option<RepeatKey>,
    /// This is set when the event is itself a message.
    pub message: Option<MessageId>,
    /// The message's own time, in Unix seconds.
    pub second: i64,
    /// The event is a customer's live message.
    pub is_news: bool,
    /// The event is an imported old message, which does not count as the conversation's latest.
    pub is_history: bool,
    pub merged_into: Option<ConversationId>,
}

impl IndexEntry {
    pub fn of(event: &Event, repeat_key: Option<RepeatKey>) -> Self {
        let mut entry = Self {
            seq: event.seq,
            conversation: event.conversation,
            window: event.window,
            repeat_key,
            message: None,
            second: 0,
            is_news: event.topic() == Some(Topic::Messages),
            is_history: false,
            merged_into: None,
        };
        match &event.body {
            EventBody::Message(message) => {
                entry.message = Some(message.id);
                entry.second = message.sent_at.seconds();
                entry.is_history = message.origin == Origin::History;
            }
            EventBody::Merged(into) => entry.merged_into = Some(*into),
            _ => {}
        }
        entry
    }
}

/// What events change in their conversation's row.
#[derive(Clone, Copy, Default)]
struct ConversationActivity {
    window: Window,
    latest: Option<MessageId>,
    /// The place in `IndexRows::timeline` of the conversation's last message.
    last_message_row: Option<u32>,
}

impl ConversationActivity {
    fn merge(&mut self, other: Self) {
        self.window = self.window.max(other.window);
        self.latest = self.latest.max(other.latest);
    }
}

/// What events change in their account's row.
#[derive(Clone, Copy, Default)]
struct AccountActivity {
    last_seq: Seq,
    new_messages: i64,
}

struct TimelineRow {
    conversation: ConversationId,
    seq: Seq,
    message: Option<MessageId>,
    second: i64,
    is_news: bool,
    /// For a message, this is the place of the conversation's message before it. Readers follow these links.
    previous_message_row: Option<u32>,
}

/// Index rows that have not been written, in the order in which they came.
#[derive(Default)]
pub struct IndexRows {
    events: usize,
    accounts: HashMap<AccountId, AccountActivity>,
    keys: HashMap<RepeatKey, Option<MessageId>>,
    timeline: Vec<TimelineRow>,
    activity: HashMap<ConversationId, ConversationActivity>,
    /// Each timeline that is to move, and where to.
    merges: Vec<(ConversationId, ConversationId)>,
}

impl IndexRows {
    pub fn add(&mut self, account: &AccountId, entry: IndexEntry) {
        self.events += 1;
        let new_messages = i64::from(entry.message.is_some());
        self.advance(
            account.clone(),
            AccountActivity {
                last_seq: entry.seq,
                new_messages,
            },
        );
        if let Some(key) = entry.repeat_key {
            self.keys.insert(key, entry.message);
        }
        let Some(conversation) = entry.conversation else {
            return;
        };
        if let Some(into) = entry.merged_into {
            self.merges.push((conversation, into));
        }
        self.push_timeline_row(TimelineRow {
            conversation,
            seq: entry.seq,
            message: entry.message,
            second: entry.second,
            is_news: entry.is_news,
            previous_message_row: None,
        });
        let latest = if entry.is_history {
            None
        } else {
            entry.message
        };
        let activity = self.activity.entry(conversation).or_default();
        activity.merge(ConversationActivity {
            window: entry.window,
            latest,
            last_message_row: None,
        });
    }

    fn push_timeline_row(&mut self, mut row: TimelineRow) {
        if row.message.is_some() {
            let activity = self.activity.entry(row.conversation).or_default();
            row.previous_message_row = activity
                .last_message_row
                .replace(self.timeline.len() as u32);
        }
        self.timeline.push(row);
    }

    /// Adds the rows of later events.
    pub fn absorb(&mut self, later: Self) {
        self.events += later.events;
        for (account, activity) in later.accounts {
            self.advance(account, activity);
        }
        self.keys.extend(later.keys);
        for row in later.timeline {
            self.push_timeline_row(row);
        }
        self.merges.extend(later.merges);
        for (conversation, activity) in later.activity {
            self.activity
                .entry(conversation)
                .or_default()
                .merge(activity);
        }
    }

    fn advance(&mut self, account: AccountId, later: AccountActivity) {
        let activity = self.accounts.entry(account).or_default();
        activity.last_seq = later.last_seq;
        activity.new_messages += later.new_messages;
    }

    /// Writes all the rows at once.
    pub fn write(
        self,
        db: &DbConnection,
        duplicates: Duplicates,
        before_merge: BeforeTimelinesMerge,
    ) -> Result<()> {
        let run = IndexRun::new(self.sorted(), self);
        run.write(db, 0..run.len(), duplicates, before_merge)
    }

    /// Sorting takes milliseconds, so it leaves the rows as they are and readers need not wait for it.
    pub fn sorted(&self) -> TableOrder {
        let mut keys: Vec<_> = self
            .keys
            .iter()
            .map(|(key, message)| (*key, *message))
            .collect();
        keys.sort_unstable_by_key(|(key, _)| u128::from_be_bytes(key.0));
        let mut timeline: Vec<_> = self
            .timeline
            .iter()
            .map(|row| row.conversation)
            .zip(0..)
            .collect();
        timeline.sort_unstable();
        let mut activity: Vec<_> = self
            .activity
            .iter()
            .map(|(id, activity)| (*id, *activity))
            .collect();
        activity.sort_unstable_by_key(|(id, _)| *id);
        TableOrder {
            keys,
            timeline,
            activity,
        }
    }

    /// Returns the conversation's messages with their `seq`, newest first.
    pub fn messages_of(
        &self,
        conversation: ConversationId,
    ) -> impl Iterator<Item = (Seq, MessageId)> {
        let row_at = |place: Option<u32>| self.timeline.get(place? as usize);
        let last = self
            .activity
            .get(&conversation)
            .and_then(|activity| activity.last_message_row);
        let rows = std::iter::successors(row_at(last), move |row| row_at(row.previous_message_row));
        rows.filter_map(|row| Some((row.seq, row.message?)))
    }

    /// Whether the conversation is part of a merge whose timelines have not been joined yet.
    pub fn is_merging(&self, conversation: ConversationId) -> bool {
        self.merges
            .iter()
            .any(|(from, into)| *from == conversation || *into == conversation)
    }

    /// Returns how many events the rows are from.
    pub fn events(&self) -> usize {
        self.events
    }

    pub fn keys(&self) -> impl Iterator<Item = RepeatKey> {
        self.keys.keys().copied()
    }

    pub fn head(&self, account: &AccountId) -> Option<Seq> {
        self.accounts.get(account).map(|activity| activity.last_seq)
    }

    /// Returns `Some` if an event here has the key, with that event's message if it has one.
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

/// The order in which the tables have some index rows.
pub struct TableOrder {
    keys: Vec<(RepeatKey, Option<MessageId>)>,
    /// Each row's conversation, and its place in `IndexRows::timeline`.
    timeline: Vec<(ConversationId, u32)>,
    activity: Vec<(ConversationId, ConversationActivity)>,
}

/// Index rows in the order of their tables. They are numbered through the keys, the timeline and the conversations'
/// rows in turn, so that any range of them can be written.
pub struct IndexRun {
    pub rows: IndexRows,
    order: TableOrder,
    /// How many rows have been written and committed.
    pub written: usize,
}

impl IndexRun {
    /// `order` must be from `rows.sorted()`.
    pub fn new(order: TableOrder, rows: IndexRows) -> Self {
        Self {
            rows,
            order,
            written: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.order.keys.len() + self.order.timeline.len() + self.order.activity.len()
    }

    pub fn write(
        &self,
        db: &DbConnection,
        mut part: Range<usize>,
        duplicates: Duplicates,
        before_merge: BeforeTimelinesMerge,
    ) -> Result<()> {
        let is_last = part.end == self.len();

        let keys = take(&self.order.keys, &mut part)
            .iter()
            .map(|(key, message)| row![*key, *message]);
        // A provider may give two sends one id, so a key may be there already.
        db.insert_all(
            "repeat_keys (repeat_key, message_id)",
            Duplicates::Skip,
            keys,
        )?;

        let places = take(&self.order.timeline, &mut part).iter();
        let timeline = places.map(|(_, place)| &self.rows.timeline[*place as usize]);
        let timeline = timeline.map(|row| {
            row![
                row.conversation,
                row.seq,
                row.message,
                row.second,
                row.is_news
            ]
        });
        db.insert_all(
            "timeline (conversation_id, seq, message_id, second, is_news)",
            duplicates,
            timeline,
        )?;

        write_activity(db, take(&self.order.activity, &mut part))?;
        if is_last {
            self.finish(db, before_merge)?;
        }
        Ok(())
    }

    /// Joins the timelines of merged conversations, and records how far each account is indexed.
    fn finish(&self, db: &DbConnection, before_merge: BeforeTimelinesMerge) -> Result<()> {
        for (from, into) in &self.rows.merges {
            before_merge(db, *from, *into)?;
            let sql = "UPDATE timeline SET conversation_id = ?2 WHERE conversation_id = ?1";
            db.execute(sql, params![from, into])?;
        }
        for (account, activity) in &self.rows.accounts {
            let sql =
                "UPDATE accounts SET indexed_seq = ?2, messages = messages + ?3 WHERE id = ?1";
            db.execute(
                sql,
                params![account, activity.last_seq, activity.new_messages],
            )?;
        }
        Ok(())
    }
}

/// Returns the rows of `list` that lie in `part`. Afterwards `part` counts from the start of the next list.
fn take<'a, T>(list: &'a [T], part: &mut Range<usize>) -> &'a [T] {
    let length = list.len();
    let taken = &list[part.start.min(length)..part.end.min(length)];
    *part = part.start.saturating_sub(length)..part.end.saturating_sub(length);
    taken
}

fn write_activity(
    db: &DbConnection,
    rows: &[(ConversationId, ConversationActivity)],
) -> Result<()> {
    if rows.is_empty() {
        return Ok(());
    }
    let write: fn(_, _) -> _ = db.choose(PerBackend {
        sqlite: write_activity_by_row,
        postgres: write_activity_at_once,
    });
    write(db, rows)
}

fn write_activity_at_once(
    db: &DbConnection,
    rows: &[(ConversationId, ConversationActivity)],
) -> Result<()> {
    let rows: Vec<_> = rows
        .iter()
        .map(|(id, activity)| row![*id, activity.window, activity.latest])
        .collect();
    let lists: [Vec<_>; 3] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column]).collect());
    let sql = "UPDATE conversations c SET
                   window_opened_at = greatest(c.window_opened_at, news.opened_at),
                   latest_id = greatest(c.latest_id, news.latest_id)
               FROM unnest(?1::bigint[], ?2::bigint[], ?3::bigint[]) AS news (id, opened_at, latest_id)
               WHERE c.id = news.id
                   AND (news.opened_at > coalesce(c.window_opened_at, -1) OR news.latest_id > c.latest_id)";
    db.execute(sql, &lists.each_ref().map(|list| Value::List(list)))
}

fn write_activity_by_row(
    db: &DbConnection,
    rows: &[(ConversationId, ConversationActivity)],
) -> Result<()> {
    let sql = "UPDATE conversations SET
                   window_opened_at = CASE WHEN ?2 > coalesce(window_opened_at, -1) THEN ?2 ELSE window_opened_at END,
                   latest_id = CASE WHEN ?3 > latest_id THEN ?3 ELSE latest_id END
               WHERE id = ?1 AND (?2 > coalesce(window_opened_at, -1) OR ?3 > latest_id)";
    for (id, activity) in rows {
        db.execute(sql, params![id, activity.window, activity.latest])?;
    }
    Ok(())
}
