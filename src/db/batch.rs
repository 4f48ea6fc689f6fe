//! One write transaction, as the features see it.

use std::any::Any;

use super::backend::Profile;
use super::connection::{DbConnection, damaged};
use super::error::Result;
use super::locks::{SHARDS, ShardSet};
use super::pipeline::PendingRows;
use super::state::{Journal, OpeningRow, WriterMemory, WriterState};
use crate::domain::ids::IdSequence;
use crate::domain::time::Timestamp;

/// A transaction that holds all the writes that were waiting when it began.
pub struct Batch<'a> {
    pub db: &'a DbConnection,
    pub profile: &'static Profile,
    /// The time of everything in this transaction.
    pub now: Timestamp,
    /// One of the shards that the transaction has locked, unless it has the global lock.
    shard: Option<u8>,
    ids: &'a mut Option<IdSequence>,
    journal: &'a mut dyn Journal,
    states: &'a mut [Box<dyn WriterState>],
}

impl<'a> Batch<'a> {
    /// Readies the writer's memory, and sends the transaction's opening query. Until `open` has taken in the answer,
    /// the batch may only be used to announce and to prefetch.
    pub(super) fn begin(
        db: &'a DbConnection,
        profile: &'static Profile,
        shards: Option<ShardSet>,
        memory: &'a mut WriterMemory,
    ) -> Result<(Self, PendingRows<OpeningRow>)> {
        let opening = memory.begin(db)?;
        let batch = Self {
            db,
            profile,
            now: Timestamp::default(),
            shard: shards.and_then(|shards| shards.iter().next()),
            ids: &mut memory.ids,
            journal: &mut *memory.journal,
            states: &mut memory.states,
        };
        Ok((batch, opening))
    }

    pub(super) fn open(&mut self, opening: PendingRows<OpeningRow>) -> Result<()> {
        let opening = opening.first(self.db)?.ok_or_else(|| damaged(0))?;
        self.now = opening.time.unwrap_or_else(Timestamp::now);
        if self.ids.is_none() {
            *self.ids = Some(IdSequence::after(opening.greatest_id.unwrap_or(0)));
        }
        let asking = self
            .states
            .iter_mut()
            .filter(|state| state.opening_query().is_some());
        for (state, answer) in asking.zip(opening.answers) {
            state.opened(answer);
        }
        Ok(())
    }

    /// Returns an id that is greater than every stored one, even when a clock has been set back.
    ///
    /// Writers of other shards may be making ids at this moment. Each takes only those that leave one of its own
    /// shards as the remainder, so no two take the same.
    pub fn next_id(&mut self) -> i64 {
        let ids = self.ids.get_or_insert_default();
        match self.shard {
            Some(shard) => ids.next_with_remainder(self.now, SHARDS.into(), shard.into()),
            None => ids.next(self.now),
        }
    }

    /// Returns an id that JavaScript can hold, for the things that the inbox names by numbers.
    pub fn next_small_id(&self) -> Result<i64> {
        let raise = "INSERT INTO counters (name, value) VALUES ('ids', 1)
                     ON CONFLICT (name) DO UPDATE SET value = counters.value + 1";
        self.db.execute(raise, &[])?;
        let read = "SELECT value FROM counters WHERE name = 'ids'";
        self.db.value(read, &[])?.ok_or_else(|| damaged(0))
    }

    /// Returns what a feature keeps on the writer's thread. `wiring/database.rs` must list the type.
    pub fn state<S: WriterState>(&self) -> &S {
        let mut states = self.states.iter();
        let found = states.find_map(|state| (&**state as &dyn Any).downcast_ref());
        found.expect("every writer state is listed when the database starts")
    }

    pub fn state_mut<S: WriterState>(&mut self) -> &mut S {
        let mut states = self.states.iter_mut();
        let found = states.find_map(|state| (&mut **state as &mut dyn Any).downcast_mut());
        found.expect("every writer state is listed when the database starts")
    }

    /// Returns the journal that the database was started with, which only the log knows by its type.
    pub fn journal<J: Journal>(&self) -> &J {
        let found = (&*self.journal as &dyn Any).downcast_ref();
        found.expect("the database has one journal")
    }

    pub fn journal_mut<J: Journal>(&mut self) -> &mut J {
        let found = (&mut *self.journal as &mut dyn Any).downcast_mut();
        found.expect("the database has one journal")
    }
}
