//! Short reads, such as a key's holder or a conversation's row, made together.
//!
//! The look-ups that wait share one transaction, one hop to a blocking thread and, on PostgreSQL, one round trip.
//! The transaction begins after each of them was asked for, so each sees all that was committed by then.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::connection::{DbConnection, TransactionKind};
use super::error::{DbError, Result};
use super::readers::Readers;

const MAX_LOOKUPS_PER_BATCH: usize = 256;

/// A transaction costs as much as several look-ups. So after a batch of this many, the next gets a moment to fill.
/// Under light load nothing waits.
const BUSY_BATCH: usize = 4;
const FILL_WAIT: Duration = Duration::from_millis(1);

/// Sends one look-up's queries, and returns what reads their answers and answers its caller.
type SendQueries = Box<dyn FnOnce(&DbConnection) -> Result<AnswerCaller> + Send>;
type AnswerCaller = Box<dyn FnOnce(&DbConnection) -> Result<()>>;

pub(super) struct Lookups {
    readers: Readers,
    max_batches: usize,
    queue: Mutex<LookupQueue>,
}

#[derive(Default)]
struct LookupQueue {
    waiting: Vec<SendQueries>,
    running_batches: usize,
}

impl Lookups {
    pub fn new(readers: Readers, max_batches: usize) -> Arc<Self> {
        Arc::new(Self {
            readers,
            max_batches,
            queue: Mutex::default(),
        })
    }

    pub async fn run<T, Finish>(
        self: &Arc<Self>,
        start: impl FnOnce(&DbConnection) -> Result<Finish> + Send + 'static,
    ) -> Result<T>
    where
        T: Send + 'static,
        Finish: FnOnce(&DbConnection) -> Result<T> + 'static,
    {
        let (caller, answer) = oneshot::channel();
        self.push(Box::new(move |db| {
            let finish = start(db)?;
            Ok(Box::new(move |db| {
                // A caller that has gone away needs no answer.
                let _ = caller.send(finish(db)?);
                Ok(())
            }))
        }));
        // A look-up that fails drops its sender. The pool has logged the cause.
        answer.await.map_err(|_| DbError::new("a read failed"))
    }

    fn push(self: &Arc<Self>, lookup: SendQueries) {
        let mut queue = self.queue.lock();
        queue.waiting.push(lookup);
        if queue.running_batches < self.max_batches {
            queue.running_batches += 1;
            tokio::spawn(self.clone().run_batches());
        }
    }

    async fn run_batches(self: Arc<Self>) {
        while let Some(batch) = self.next_batch() {
            let is_busy = (BUSY_BATCH..MAX_LOOKUPS_PER_BATCH).contains(&batch.len());
            let next_start = tokio::time::Instant::now() + FILL_WAIT;
            let _ = self
                .readers
                .run(TransactionKind::Read, |db| run_batch(db, batch))
                .await;
            if is_busy {
                tokio::time::sleep_until(next_start).await;
            }
        }
    }

    /// Returns `None` when nothing waits, and then the task that asked no longer counts as running.
    fn next_batch(&self) -> Option<Vec<SendQueries>> {
        let mut queue = self.queue.lock();
        if queue.waiting.is_empty() {
            queue.running_batches -= 1;
            return None;
        }
        let count = queue.waiting.len().min(MAX_LOOKUPS_PER_BATCH);
        Some(queue.waiting.drain(..count).collect())
    }
}

/// Returns the first failure. A row that one look-up cannot read does not fail the others.
fn run_batch(db: &DbConnection, batch: Vec<SendQueries>) -> Result<()> {
    let started: Vec<_> = batch
        .into_iter()
        .map(|send_queries| send_queries(db))
        .collect();
    let mut outcome = Ok(());
    for lookup in started {
        let answered = lookup.and_then(|answer_caller| answer_caller(db));
        outcome = outcome.and(answered);
    }
    outcome
}
