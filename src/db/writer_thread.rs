//! A thread that writes. Whatever arrives during one flush to disk shares the next.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use tokio::sync::mpsc::UnboundedSender;

use super::backend::Profile;
use super::batch::Batch;
use super::connection::{DbConnection, TransactionKind};
use super::error::{DbError, DbErrorKind, Result};
use super::locks::ShardSet;
use super::sqlite::checkpoints::Checkpoints;
use super::state::{IndexPace, WriterMemory};
use super::write_queue::{IndexRequest, QueuedJob, TakenWork, WriteQueue};
use super::writer::{FinishedBatch, Prefetcher};
use crate::domain::event::Event;
use crate::metrics::METRICS;

/// A commit costs as much as several messages. So after a batch of `BUSY_BATCH` writes, the writer
/// waits up to `FILL_WAITS` times for the next to reach `FULL_BATCH`. Under light load it never waits.
const BUSY_BATCH: usize = 16;
const FULL_BATCH: usize = 56;
const FILL_WAITS: usize = 4;
const FILL_WAIT: Duration = Duration::from_micros(250);

/// After this long without a write, the indexes catch up with the log.
const QUIET: Duration = Duration::from_millis(250);

/// After this long without a write, the writer gives back the memory of its caches.
const IDLE: Duration = Duration::from_secs(20);

/// The pause before a failed index write is tried again, so that the writer does not spin on a full disk.
const INDEX_RETRY: Duration = Duration::from_secs(1);

/// A reader that waits until the journal has reached `mark`.
pub(super) struct IndexWaiter {
    mark: u64,
    caller: IndexRequest,
}

pub(super) struct WriterThread {
    pub db: DbConnection,
    pub profile: &'static Profile,
    pub checkpoints: Option<Checkpoints>,
    pub memory: WriterMemory,
    pub prefetchers: Vec<Prefetcher>,
    pub queue: Arc<WriteQueue>,
    pub index_waiters: Vec<IndexWaiter>,
    pub finished: UnboundedSender<FinishedBatch>,
    pub has_deferred_rows: Arc<AtomicBool>,
    pub index_not_before: Instant,
}

impl WriterThread {
    /// Returns when the `Database` has been dropped.
    pub fn run(&mut self) {
        let mut was_busy = false;
        while let Some(mut work) = self.queue.take(self.longest_wait()) {
            let was_quiet = work.jobs.is_empty() && work.index_requests.is_empty();
            if was_quiet && !self.memory.journal.has_deferred_rows() {
                self.release_memory();
            }
            if was_busy && self.profile.waits_to_fill_batches {
                self.wait_to_fill(&mut work);
            }
            was_busy = work.jobs.len() >= BUSY_BATCH;

            let TakenWork {
                claim,
                jobs,
                index_requests,
            } = work;
            let mark = self.memory.journal.mark();
            for caller in index_requests {
                self.index_waiters.push(IndexWaiter { mark, caller });
            }
            let has_waiters = !self.index_waiters.is_empty();
            self.memory
                .journal
                .start_run_if_due(has_waiters || was_quiet);
            self.write(jobs, claim.shards(), self.index_pace());
            self.answer_index_waiters();
        }
    }

    /// How long to wait for a request before doing the work that needs none.
    fn longest_wait(&self) -> Duration {
        let journal = &self.memory.journal;
        if !journal.has_deferred_rows() {
            if self.memory.holds_memory() {
                return IDLE;
            }
            return Duration::MAX;
        }
        if !self.index_waiters.is_empty() {
            return Duration::ZERO;
        }
        if journal.has_run() {
            return self
                .index_not_before
                .saturating_duration_since(Instant::now());
        }
        QUIET
    }

    fn release_memory(&mut self) {
        self.memory.discard_states();
        self.db.release_memory();
        crate::memory::release_now_and_then();
    }

    fn wait_to_fill(&self, work: &mut TakenWork) {
        for _ in 0..FILL_WAITS {
            if work.jobs.len() >= FULL_BATCH {
                return;
            }
            std::thread::sleep(FILL_WAIT);
            self.queue.top_up(work);
        }
    }

    /// Returns `None` when the next transaction is to write no deferred rows.
    fn index_pace(&self) -> Option<IndexPace> {
        if !self.memory.journal.has_run() {
            return None;
        }
        if !self.index_waiters.is_empty() {
            return Some(IndexPace::Hurried);
        }
        if self.index_not_before <= Instant::now() {
            return Some(IndexPace::Steady);
        }
        None
    }

    fn answer_index_waiters(&mut self) {
        let journal = &self.memory.journal;
        let waiters = &mut self.index_waiters;
        for waiter in waiters.extract_if(.., |waiter| journal.has_reached(waiter.mark)) {
            let _ = waiter.caller.send(Ok(()));
        }
    }

    /// Commits the jobs together. If a statement fails, each job is tried alone, so that one bad
    /// write fails only its own caller.
    fn write(
        &mut self,
        mut jobs: Vec<QueuedJob>,
        shards: Option<ShardSet>,
        index_pace: Option<IndexPace>,
    ) {
        if jobs.is_empty() && index_pace.is_none() {
            return;
        }
        let mut committed = self.commit(&mut jobs, shards, index_pace);
        if committed
            .as_ref()
            .is_err_and(|error| error.kind() == DbErrorKind::WrongServer)
        {
            // This time the connection looks for the primary, and has it checked.
            committed = self.commit(&mut jobs, shards, index_pace);
        }
        let error = match committed {
            Ok(events) => return self.answer(jobs, Ok(events)),
            Err(error) => error,
        };
        if error.kind() == DbErrorKind::Contended && shards.is_some_and(ShardSet::has_several) {
            // One of the shards is held up, and the others must not wait with it.
            return self.queue.push_back_isolated(jobs);
        }
        METRICS.store_errors.inc();
        tracing::error!(%error, writes = jobs.len(), "the store could not commit");
        if index_pace.is_some() {
            self.index_not_before = Instant::now() + INDEX_RETRY;
            for waiter in self.index_waiters.drain(..) {
                let _ = waiter.caller.send(Err(error.clone()));
            }
        }
        let possible_causes = jobs.len() + usize::from(index_pace.is_some());
        if error.kind() != DbErrorKind::Refused || possible_causes == 1 {
            return self.answer(jobs, Err(error));
        }
        for job in jobs {
            let own_shard = job.scope.shards();
            let mut alone = vec![job];
            let events = self.commit(&mut alone, own_shard, None);
            self.answer(alone, events);
        }
    }

    /// Runs one transaction: the jobs, their events, and then a slice of the deferred index rows.
    fn commit(
        &mut self,
        jobs: &mut [QueuedJob],
        shards: Option<ShardSet>,
        index_pace: Option<IndexPace>,
    ) -> Result<Vec<Event>> {
        let db = &self.db;
        let work = AssertUnwindSafe(|| {
            let (mut batch, opening) = Batch::begin(db, self.profile, shards, &mut self.memory)?;
            let mut answers = Vec::new();
            if self.profile.prefetches {
                for queued in jobs.iter() {
                    queued.job.announce(&mut batch);
                }
                for prefetch in &self.prefetchers {
                    answers.extend(prefetch(&mut batch)?);
                }
            }
            batch.open(opening)?;
            for take_in in answers {
                take_in(&mut batch)?;
            }
            for queued in jobs.iter_mut() {
                queued.job.run(&mut batch)?;
            }
            self.memory.finish(db, index_pace)
        });
        let checkpoints_paused = self.checkpoints.as_ref().map(Checkpoints::writing);
        let kind = shards.map_or(TransactionKind::Write, TransactionKind::WriteShards);
        let committed = db.transaction(kind, || {
            catch_unwind(work).unwrap_or_else(|_| Err(DbError::new("a write panicked")))
        });
        drop(checkpoints_paused);

        if committed.is_err() || !self.profile.is_only_writer {
            self.memory.discard_states();
        }
        if !self.profile.is_only_writer {
            self.memory.ids = None;
        }
        committed?;
        let events = self.memory.journal.committed();
        let has_deferred_rows = self.memory.journal.has_deferred_rows();
        self.has_deferred_rows
            .store(has_deferred_rows, Ordering::Release);
        Ok(events)
    }

    fn answer(&self, jobs: Vec<QueuedJob>, events: Result<Vec<Event>>) {
        if !jobs.is_empty() {
            let jobs = jobs.into_iter().map(|queued| queued.job).collect();
            // Sending fails only when the runtime has shut down.
            let _ = self.finished.send(FinishedBatch { events, jobs });
        }
    }
}
