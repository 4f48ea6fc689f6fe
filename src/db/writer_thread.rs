//! The one thread that writes. Whatever arrives during one flush to disk shares the next.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::oneshot;

use super::backend::Profile;
use super::batch::Batch;
use super::connection::{DbConnection, TransactionKind};
use super::error::{DbError, DbErrorKind, Result};
use super::sqlite::checkpoints::Checkpoints;
use super::state::{IndexPace, WriterMemory};
use super::writer::{FinishedBatch, Job, Prefetcher, WriterRequest};
use crate::domain::event::Event;
use crate::metrics::METRICS;

const MAX_JOBS_PER_BATCH: usize = 512;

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
struct IndexWaiter {
    mark: u64,
    caller: oneshot::Sender<Result<()>>,
}

pub(super) struct WriterRequests {
    incoming: Receiver<WriterRequest>,
    index_waiters: Vec<IndexWaiter>,
}

impl From<Receiver<WriterRequest>> for WriterRequests {
    fn from(incoming: Receiver<WriterRequest>) -> Self {
        Self {
            incoming,
            index_waiters: Vec::new(),
        }
    }
}

impl WriterRequests {
    /// `mark` is the journal's mark at this moment.
    fn accept(&mut self, request: WriterRequest, jobs: &mut Vec<Box<dyn Job>>, mark: u64) {
        match request {
            WriterRequest::Write(job) => jobs.push(job),
            WriterRequest::CatchUpIndexes(caller) => {
                self.index_waiters.push(IndexWaiter { mark, caller })
            }
        }
    }

    /// Adds the writes that are waiting to a batch, until it is full.
    fn gather(&mut self, jobs: &mut Vec<Box<dyn Job>>, mark: u64) {
        while jobs.len() < MAX_JOBS_PER_BATCH
            && let Ok(request) = self.incoming.try_recv()
        {
            self.accept(request, jobs, mark);
        }
    }
}

/// Whether a transaction takes in the writes that arrive while it waits for the lock.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Latecomers {
    Join,
    Wait,
}

pub(super) struct WriterThread {
    pub db: DbConnection,
    pub profile: &'static Profile,
    pub checkpoints: Option<Checkpoints>,
    pub memory: WriterMemory,
    pub prefetchers: Vec<Prefetcher>,
    pub requests: WriterRequests,
    pub finished: UnboundedSender<FinishedBatch>,
    pub has_deferred_rows: Arc<AtomicBool>,
    pub index_not_before: Instant,
}

impl WriterThread {
    /// Returns when the `Database` has been dropped.
    pub fn run(&mut self) {
        let mut was_busy = false;
        loop {
            let mut jobs = Vec::new();
            let mark = self.memory.journal.mark();
            let was_quiet = match self.requests.incoming.recv_timeout(self.longest_wait()) {
                Ok(request) => {
                    self.requests.accept(request, &mut jobs, mark);
                    false
                }
                Err(RecvTimeoutError::Timeout) => true,
                Err(RecvTimeoutError::Disconnected) => return,
            };
            if was_quiet && !self.memory.journal.has_deferred_rows() {
                self.release_memory();
            }
            self.requests.gather(&mut jobs, mark);
            if was_busy && self.profile.waits_to_fill_batches {
                self.wait_to_fill(&mut jobs, mark);
            }
            was_busy = jobs.len() >= BUSY_BATCH;

            let has_waiters = !self.requests.index_waiters.is_empty();
            self.memory
                .journal
                .start_run_if_due(has_waiters || was_quiet);
            self.write(jobs, self.index_pace());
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
        if !self.requests.index_waiters.is_empty() {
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

    fn wait_to_fill(&mut self, jobs: &mut Vec<Box<dyn Job>>, mark: u64) {
        for _ in 0..FILL_WAITS {
            if jobs.len() >= FULL_BATCH {
                return;
            }
            std::thread::sleep(FILL_WAIT);
            self.requests.gather(jobs, mark);
        }
    }

    /// Returns `None` when the next transaction is to write no deferred rows.
    fn index_pace(&self) -> Option<IndexPace> {
        if !self.memory.journal.has_run() {
            return None;
        }
        if !self.requests.index_waiters.is_empty() {
            return Some(IndexPace::Hurried);
        }
        if self.index_not_before <= Instant::now() {
            return Some(IndexPace::Steady);
        }
        None
    }

    fn answer_index_waiters(&mut self) {
        let journal = &self.memory.journal;
        let waiters = &mut self.requests.index_waiters;
        for waiter in waiters.extract_if(.., |waiter| journal.has_reached(waiter.mark)) {
            let _ = waiter.caller.send(Ok(()));
        }
    }

    /// Commits the jobs together. If a statement fails, each job is tried alone, so that one bad
    /// write fails only its own caller.
    fn write(&mut self, mut jobs: Vec<Box<dyn Job>>, index_pace: Option<IndexPace>) {
        if jobs.is_empty() && index_pace.is_none() {
            return;
        }
        let error = match self.commit(&mut jobs, Latecomers::Join, index_pace) {
            Ok(events) => return self.answer(jobs, Ok(events)),
            Err(error) => error,
        };
        METRICS.store_errors.inc();
        tracing::error!(%error, writes = jobs.len(), "the store could not commit");
        if index_pace.is_some() {
            self.index_not_before = Instant::now() + INDEX_RETRY;
            for waiter in self.requests.index_waiters.drain(..) {
                let _ = waiter.caller.send(Err(error.clone()));
            }
        }
        let possible_causes = jobs.len() + usize::from(index_pace.is_some());
        if error.kind() != DbErrorKind::Refused || possible_causes == 1 {
            return self.answer(jobs, Err(error));
        }
        for job in jobs {
            let mut alone = vec![job];
            let events = self.commit(&mut alone, Latecomers::Wait, None);
            self.answer(alone, events);
        }
    }

    /// Runs one transaction: the jobs, their events, and then a slice of the deferred index rows.
    fn commit(
        &mut self,
        jobs: &mut Vec<Box<dyn Job>>,
        latecomers: Latecomers,
        index_pace: Option<IndexPace>,
    ) -> Result<Vec<Event>> {
        let db = &self.db;
        let work = AssertUnwindSafe(|| {
            let mark = self.memory.journal.mark();
            let mut batch = Batch::begin(db, self.profile, &mut self.memory)?;
            // More writes will have come while another node had the lock.
            if latecomers == Latecomers::Join {
                self.requests.gather(jobs, mark);
            }
            if self.profile.prefetches {
                for job in jobs.iter() {
                    job.announce(&mut batch);
                }
                for prefetch in &self.prefetchers {
                    prefetch(&mut batch)?;
                }
            }
            for job in jobs.iter_mut() {
                job.run(&mut batch)?;
            }
            self.memory.journal.finish(db, index_pace)
        });
        let checkpoints_paused = self.checkpoints.as_ref().map(Checkpoints::writing);
        let committed = db.transaction(TransactionKind::Write, || {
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

    fn answer(&self, jobs: Vec<Box<dyn Job>>, events: Result<Vec<Event>>) {
        if !jobs.is_empty() {
            // Sending fails only when the runtime has shut down.
            let _ = self.finished.send(FinishedBatch { events, jobs });
        }
    }
}
