//! Handing writes to the threads that make them, and answering their callers.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use tokio::sync::mpsc::UnboundedReceiver;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use super::backend::Profile;
use super::batch::Batch;
use super::connection::DbConnection;
use super::error::{DbError, Result};
use super::locks::WriteScope;
use super::sqlite::checkpoints::Checkpoints;
use super::state::{Journal, WriterMemory, WriterState};
use super::write_queue::WriteQueue;
use super::writer_thread::WriterThread;
use crate::domain::event::Event;
use crate::supervision;

/// The most writes that may be queued or unanswered. Further callers wait their turn.
const MAX_PENDING_JOBS: usize = 8192;

/// Sends the query for some of the rows that a batch's writes have announced, and returns what takes in its answer.
/// All prefetchers send before any waits, so together they cost one round trip.
pub type Prefetcher = fn(&mut Batch<'_>) -> Result<Option<PrefetchAnswer>>;

pub type PrefetchAnswer = Box<dyn FnOnce(&mut Batch<'_>) -> Result<()>>;

/// Gets each transaction's events, once they are on disk and before their callers are answered. With several writers,
/// transactions may come out of order.
pub type OnCommit = Box<dyn Fn(Vec<Event>) + Send>;

/// What one writer keeps in memory for the layers above.
pub struct WriterParts {
    pub journal: Box<dyn Journal>,
    pub states: Vec<Box<dyn WriterState>>,
}

/// What the layers above give the writers.
pub struct WriterSetup {
    /// There is one for each of `OpenDatabase::writer_count`.
    pub writers: Vec<WriterParts>,
    pub prefetchers: Vec<Prefetcher>,
    pub on_commit: OnCommit,
}

/// Something to be written. It may be run more than once, until a commit succeeds.
pub trait Work<T>: Send + 'static {
    fn run(&mut self, batch: &mut Batch<'_>) -> Result<T>;

    /// Names the rows that `run` will look up, so that they can be fetched for the whole batch at once.
    fn announce(&self, _batch: &mut Batch<'_>) {}
}

impl<T, F: FnMut(&mut Batch<'_>) -> Result<T> + Send + 'static> Work<T> for F {
    fn run(&mut self, batch: &mut Batch<'_>) -> Result<T> {
        self(batch)
    }
}

/// `Work` together with its caller, with the type of its result hidden.
pub(super) trait Job: Send {
    fn announce(&self, batch: &mut Batch<'_>);
    fn run(&mut self, batch: &mut Batch<'_>) -> Result<()>;
    fn answer(self: Box<Self>, committed: Result<()>);
}

struct SubmittedWork<W, T> {
    work: W,
    result: Option<T>,
    caller: oneshot::Sender<Result<T>>,
    _turn: Option<OwnedSemaphorePermit>,
}

impl<W: Work<T>, T: Send> Job for SubmittedWork<W, T> {
    fn announce(&self, batch: &mut Batch<'_>) {
        self.work.announce(batch);
    }

    fn run(&mut self, batch: &mut Batch<'_>) -> Result<()> {
        self.result = Some(self.work.run(batch)?);
        Ok(())
    }

    fn answer(self: Box<Self>, committed: Result<()>) {
        let Self { result, caller, .. } = *self;
        let result = committed.and_then(|()| result.ok_or_else(stopped));
        // A caller that has gone away needs no answer, and its write stands.
        let _ = caller.send(result);
    }
}

/// One transaction's results, on their way back to the async threads.
pub(super) struct FinishedBatch {
    pub events: Result<Vec<Event>>,
    pub jobs: Vec<Box<dyn Job>>,
}

fn stopped() -> DbError {
    DbError::new("the writer has stopped")
}

pub(super) struct Writer {
    queue: Arc<WriteQueue>,
    /// With several writers, one serves only this queue, so that stalled accounts cannot cost the node its lease.
    housekeeping_queue: Arc<WriteQueue>,
    profile: &'static Profile,
    turns: Arc<Semaphore>,
    has_deferred_rows: Arc<AtomicBool>,
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.queue.close();
        self.housekeeping_queue.close();
    }
}

impl Writer {
    /// Starts a thread for each connection. Only a database with one writer has checkpoints.
    pub fn start(
        connections: Vec<DbConnection>,
        profile: &'static Profile,
        mut checkpoints: Option<Checkpoints>,
        setup: WriterSetup,
    ) -> anyhow::Result<Self> {
        let queue = Arc::new(WriteQueue::default());
        let mut housekeeping_queue = queue.clone();
        if connections.len() > 1 {
            housekeeping_queue = Arc::default();
        }
        let queues = std::iter::once(&housekeeping_queue).chain(std::iter::repeat(&queue));
        let (finished, results) = tokio::sync::mpsc::unbounded_channel();
        let is_behind = setup
            .writers
            .iter()
            .any(|parts| parts.journal.has_deferred_rows());
        let has_deferred_rows = Arc::new(AtomicBool::new(is_behind));
        for ((db, parts), queue) in connections.into_iter().zip(setup.writers).zip(queues) {
            let mut thread = WriterThread {
                memory: WriterMemory::new(&db, parts.journal, parts.states),
                prefetchers: setup.prefetchers.clone(),
                db,
                profile,
                checkpoints: checkpoints.take(),
                queue: queue.clone(),
                index_waiters: Vec::new(),
                finished: finished.clone(),
                has_deferred_rows: has_deferred_rows.clone(),
                index_not_before: std::time::Instant::now(),
            };
            std::thread::Builder::new()
                .name("store-writer".into())
                .spawn(move || supervision::supervise_blocking("writer", || thread.run()))?;
        }
        tokio::spawn(answer_callers(results, setup.on_commit));
        Ok(Self {
            queue,
            housekeeping_queue,
            profile,
            turns: Arc::new(Semaphore::new(MAX_PENDING_JOBS)),
            has_deferred_rows,
        })
    }

    pub async fn submit<T: Send + 'static>(
        &self,
        mut scope: WriteScope,
        work: impl Work<T>,
    ) -> Result<T> {
        if !self.profile.locks_by_shard {
            scope = WriteScope::Everything;
        }
        let turn = self.turns.clone().acquire_owned().await;
        let (caller, answer) = oneshot::channel();
        let job = SubmittedWork {
            work,
            result: None,
            caller,
            _turn: Some(turn.map_err(|_| stopped())?),
        };
        if scope == WriteScope::HOUSEKEEPING {
            self.housekeeping_queue.push(Box::new(job), scope);
        } else {
            self.queue.push(Box::new(job), scope);
        }
        answer.await.map_err(|_| stopped())?
    }

    /// The write counts against no bound, so its caller must make only one at a time.
    pub async fn submit_first<T: Send + 'static>(&self, work: impl Work<T>) -> Result<T> {
        let mut scope = WriteScope::HOUSEKEEPING;
        if !self.profile.locks_by_shard {
            scope = WriteScope::Everything;
        }
        let (caller, answer) = oneshot::channel();
        let job = SubmittedWork {
            work,
            result: None,
            caller,
            _turn: None,
        };
        self.housekeeping_queue.push_first(Box::new(job), scope);
        answer.await.map_err(|_| stopped())?
    }

    /// Returns once everything that was committed before the call is in the indexes.
    pub async fn catch_up_indexes(&self) -> Result<()> {
        if !self.has_deferred_rows.load(Ordering::Acquire) {
            return Ok(());
        }
        let _turn = self.turns.acquire().await;
        let (caller, answer) = oneshot::channel();
        self.queue.push_index_request(caller);
        answer.await.map_err(|_| stopped())?
    }
}

/// One task answers a whole batch, so the writer wakes the runtime once for all of its callers.
async fn answer_callers(mut results: UnboundedReceiver<FinishedBatch>, on_commit: OnCommit) {
    while let Some(FinishedBatch { events, jobs }) = results.recv().await {
        // The writes are on disk even if announcing their events panics, so their callers are still answered.
        // A listener that misses events notices the gap in `seq`, and reads them from the database.
        let committed = events.map(|events| {
            supervision::contain("commit_listener", || on_commit(events));
        });
        for job in jobs {
            supervision::contain("commit_listener", || job.answer(committed.clone()));
        }
    }
}
