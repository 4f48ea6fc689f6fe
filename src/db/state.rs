//! What the writer's thread keeps in memory for the layers above it.
//!
//! The writer knows no feature. The log gives it a [`Journal`], and a feature that needs memory
//! beside its tables gives it a [`WriterState`]. Both are reached through the `Batch`.

use std::any::Any;

use super::backend::PerBackend;
use super::connection::{DbConnection, Row};
use super::error::Result;
use super::pipeline::PendingRows;
use crate::domain::event::Event;
use crate::domain::ids::IdSequence;
use crate::domain::time::Timestamp;

/// A feature's memory on the writer's thread, such as a cache of rows.
pub trait WriterState: Any + Send {
    /// A query for one integer that the state needs at the start of each transaction. The writer
    /// joins all of these into one statement, so they cost one round trip together.
    fn opening_query(&self) -> Option<&'static str> {
        None
    }

    /// Called at the start of each transaction, before its writes announce their look-ups.
    fn begin(&mut self) {}

    /// Called with the answer to `opening_query`, before any write runs.
    fn opened(&mut self, _answer: Option<i64>) {}

    /// Called after the transaction's last write, for a state that saves what they have changed in one go.
    fn finish(&mut self, _db: &DbConnection) -> Result<()> {
        Ok(())
    }

    /// Called when what the state remembers may no longer be true, because a transaction failed or
    /// another node may write next. It is also called to free memory when the writer is idle.
    fn discard(&mut self) {}

    /// Whether `discard` would free enough memory for an idle writer to wake up for it.
    fn holds_memory(&self) -> bool {
        false
    }
}

/// How much of the deferred index rows one transaction writes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IndexPace {
    /// A few rows, so that messages are not kept waiting.
    Steady,
    /// Many rows, because a reader is waiting for them.
    Hurried,
}

/// The log's part in each transaction: it collects events, and may defer the writing of their indexes.
///
/// Deferred rows are written in runs. A run is sorted once, and then written a slice a transaction.
pub trait Journal: Any + Send {
    /// Called at the start of each transaction. What a failed transaction collected is dropped here.
    fn begin(&mut self);

    /// Writes the collected events and, with a pace, the next slice of the current run.
    fn finish(&mut self, db: &DbConnection, pace: Option<IndexPace>) -> Result<()>;

    /// Called once the transaction is on disk. Returns its events.
    fn committed(&mut self) -> Vec<Event>;

    fn has_deferred_rows(&self) -> bool;

    fn has_run(&self) -> bool;

    fn start_run_if_due(&mut self, is_wanted_now: bool);

    /// Returns a mark that `has_reached` accepts once all rows that are deferred now have been written.
    fn mark(&self) -> u64;

    fn has_reached(&self, mark: u64) -> bool;
}

/// The greatest id in the tables whose ids come from `Batch::next_id`.
const GREATEST_ID: &str = "
    SELECT max(id) FROM (
        SELECT max(id) AS id FROM messages
        UNION ALL SELECT max(id) FROM conversations
        UNION ALL SELECT max(id) FROM kept_items
        UNION ALL SELECT max(id) FROM api_keys
        UNION ALL SELECT max(id) FROM consumer_groups
        UNION ALL SELECT max(id) FROM webhooks
        UNION ALL SELECT max(id) FROM activations
    ) AS ids";

const NOTHING: &str = "SELECT CAST(NULL AS BIGINT)";

/// The database's time, which all nodes agree on. SQLite has none apart from this process's own.
pub(super) const CLOCK: PerBackend<&str> = PerBackend {
    sqlite: NOTHING,
    postgres: "SELECT (extract(epoch FROM clock_timestamp()) * 1000)::bigint",
};

/// The answer to a transaction's opening query.
pub(super) struct OpeningRow {
    pub time: Option<Timestamp>,
    pub greatest_id: Option<i64>,
    /// There is one for each state that has an opening query.
    pub answers: Vec<Option<i64>>,
}

impl OpeningRow {
    fn read(row: &Row<'_>) -> Result<Self> {
        let answers = (2..row.width()).map(|column| row.get(column));
        Ok(Self {
            time: row.get(0)?,
            greatest_id: row.get(1)?,
            answers: answers.collect::<Result<_>>()?,
        })
    }
}

/// All that the writer keeps from one transaction to the next.
pub(super) struct WriterMemory {
    pub journal: Box<dyn Journal>,
    pub states: Vec<Box<dyn WriterState>>,
    /// `None` when the greatest stored id must be read again.
    pub ids: Option<IdSequence>,
    /// The opening query's columns are the time, the greatest id, and then each state's answer.
    opening_query: String,
    opening_query_without_ids: String,
}

impl WriterMemory {
    pub fn new(
        db: &DbConnection,
        journal: Box<dyn Journal>,
        states: Vec<Box<dyn WriterState>>,
    ) -> Self {
        let join_with = |greatest_id: &str| {
            let mut columns = vec![db.choose(CLOCK), greatest_id];
            columns.extend(states.iter().filter_map(|state| state.opening_query()));
            format!("SELECT ({})", columns.join("), ("))
        };
        Self {
            opening_query: join_with(GREATEST_ID),
            opening_query_without_ids: join_with(NOTHING),
            journal,
            states,
            ids: None,
        }
    }

    /// Readies everything for a new transaction, and sends its opening query.
    pub fn begin(&mut self, db: &DbConnection) -> Result<PendingRows<OpeningRow>> {
        self.journal.begin();
        for state in &mut self.states {
            state.begin();
        }
        let sql = if self.ids.is_some() {
            &self.opening_query_without_ids
        } else {
            &self.opening_query
        };
        db.pipeline(sql, &[], OpeningRow::read)
    }

    /// Writes what the states and the journal have collected in the open transaction.
    pub fn finish(&mut self, db: &DbConnection, pace: Option<IndexPace>) -> Result<()> {
        for state in &mut self.states {
            state.finish(db)?;
        }
        self.journal.finish(db, pace)
    }

    pub fn discard_states(&mut self) {
        for state in &mut self.states {
            state.discard();
        }
    }

    pub fn holds_memory(&self) -> bool {
        self.states.iter().any(|state| state.holds_memory())
    }
}
