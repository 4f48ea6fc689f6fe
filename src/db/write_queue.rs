//! The writes that wait, and how the writers share them out.
//!
//! A free writer takes every waiting write whose shard no other writer of this node has. So batches are as large as
//! the load allows, an account's writes keep their order, and a writer that is held up holds up only its own shards.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use tokio::sync::oneshot;

use super::error::Result;
use super::locks::{ShardSet, WriteScope};
use super::writer::Job;

const MAX_JOBS_PER_BATCH: usize = 512;

pub(super) struct QueuedJob {
    pub job: Box<dyn Job>,
    pub scope: WriteScope,
    /// An earlier batch with this job had to wait for a lock, so its shard shares no batch with other shards.
    pub is_isolated: bool,
}

/// A reader that waits for the indexes to catch up with the log.
pub(super) type IndexRequest = oneshot::Sender<Result<()>>;

#[derive(Default)]
pub(super) struct WriteQueue {
    state: Mutex<WriteQueueState>,
    has_work: Condvar,
}

#[derive(Default)]
struct WriteQueueState {
    jobs: VecDeque<QueuedJob>,
    index_requests: Vec<IndexRequest>,
    busy_shards: ShardSet,
    is_everything_busy: bool,
    is_closed: bool,
}

/// The right to write in some scope on this node. Dropping it passes that right on, also in a panic.
pub(super) struct WriteClaim {
    queue: Arc<WriteQueue>,
    covers: Covered,
}

#[derive(Clone, Copy, PartialEq)]
enum Covered {
    Nothing,
    Everything,
    Shards(ShardSet),
    IsolatedShard(ShardSet),
}

/// What a writer takes from the queue.
pub(super) struct TakenWork {
    pub claim: WriteClaim,
    pub jobs: Vec<QueuedJob>,
    pub index_requests: Vec<IndexRequest>,
}

impl WriteClaim {
    /// Returns the shards to lock, or `None` if the batch takes the global lock.
    pub fn shards(&self) -> Option<ShardSet> {
        match self.covers {
            Covered::Nothing | Covered::Everything => None,
            Covered::Shards(shards) | Covered::IsolatedShard(shards) => Some(shards),
        }
    }
}

impl Drop for WriteClaim {
    fn drop(&mut self) {
        let mut state = self.queue.state.lock();
        match self.covers {
            Covered::Nothing => {}
            Covered::Everything => state.is_everything_busy = false,
            Covered::Shards(shards) | Covered::IsolatedShard(shards) => {
                state.busy_shards.remove_all(shards)
            }
        }
    }
}

impl WriteQueueState {
    fn is_free(&self, scope: WriteScope) -> bool {
        match scope {
            WriteScope::Everything => !self.is_everything_busy,
            WriteScope::Shard(shard) => !self.busy_shards.contains(shard),
        }
    }

    fn has_free_job(&self) -> bool {
        self.jobs.iter().any(|queued| self.is_free(queued.scope))
    }

    /// Moves the jobs that fit the work's claim into it, and widens the claim for them.
    fn fill(&mut self, work: &mut TakenWork) {
        work.index_requests.append(&mut self.index_requests);
        let mut passed_over = Vec::new();
        let mut passed_shards = ShardSet::default();
        while work.jobs.len() < MAX_JOBS_PER_BATCH
            && let Some(queued) = self.jobs.pop_front()
        {
            // A job never overtakes an earlier one of its shard.
            let is_behind =
                matches!(queued.scope, WriteScope::Shard(shard) if passed_shards.contains(shard));
            if !is_behind && self.try_cover(&mut work.claim.covers, &queued) {
                work.jobs.push(queued);
                continue;
            }
            if let WriteScope::Shard(shard) = queued.scope {
                passed_shards.insert(shard);
            }
            passed_over.push(queued);
        }
        for queued in passed_over.into_iter().rev() {
            self.jobs.push_front(queued);
        }
    }

    /// Returns whether the claim covers the job afterwards.
    fn try_cover(&mut self, covers: &mut Covered, queued: &QueuedJob) -> bool {
        let WriteScope::Shard(shard) = queued.scope else {
            if *covers == Covered::Nothing && !self.is_everything_busy {
                *covers = Covered::Everything;
                self.is_everything_busy = true;
            }
            return *covers == Covered::Everything;
        };

        let mut shards = match *covers {
            Covered::Everything => return false,
            Covered::IsolatedShard(shards) => return shards.contains(shard),
            Covered::Shards(shards) if shards.contains(shard) => return true,
            Covered::Shards(_) if queued.is_isolated => return false,
            Covered::Shards(shards) => shards,
            Covered::Nothing => ShardSet::default(),
        };
        if self.busy_shards.contains(shard) {
            return false;
        }
        self.busy_shards.insert(shard);
        shards.insert(shard);
        *covers = if queued.is_isolated {
            Covered::IsolatedShard(shards)
        } else {
            Covered::Shards(shards)
        };
        true
    }
}

impl WriteQueue {
    pub fn push(&self, job: Box<dyn Job>, scope: WriteScope) {
        let mut state = self.state.lock();
        let is_free = state.is_free(scope);
        state.jobs.push_back(QueuedJob {
            job,
            scope,
            is_isolated: false,
        });
        drop(state);
        // Otherwise the writer that has the scope finds the job when it has finished its batch.
        if is_free {
            self.has_work.notify_one();
        }
    }

    pub fn push_first(&self, job: Box<dyn Job>, scope: WriteScope) {
        self.state.lock().jobs.push_front(QueuedJob {
            job,
            scope,
            is_isolated: false,
        });
        self.has_work.notify_one();
    }

    pub fn push_index_request(&self, request: IndexRequest) {
        self.state.lock().index_requests.push(request);
        self.has_work.notify_one();
    }

    /// Puts a batch's jobs back at the front, to be tried again one shard at a time.
    pub fn push_back_isolated(&self, jobs: Vec<QueuedJob>) {
        let mut state = self.state.lock();
        for queued in jobs.into_iter().rev() {
            state.jobs.push_front(QueuedJob {
                is_isolated: true,
                ..queued
            });
        }
    }

    /// Waits up to `longest_wait` for work. Returns `None` once the queue is closed and has no work for this writer.
    pub fn take(self: &Arc<Self>, longest_wait: Duration) -> Option<TakenWork> {
        let claim = WriteClaim {
            queue: self.clone(),
            covers: Covered::Nothing,
        };
        let mut work = TakenWork {
            claim,
            jobs: Vec::new(),
            index_requests: Vec::new(),
        };
        let mut state = self.state.lock();
        let must_wait = |state: &mut WriteQueueState| {
            !state.is_closed && state.index_requests.is_empty() && !state.has_free_job()
        };
        self.has_work
            .wait_while_for(&mut state, must_wait, longest_wait);
        state.fill(&mut work);
        let is_finished = state.is_closed && work.jobs.is_empty();
        if state.has_free_job() {
            self.has_work.notify_one();
        }
        drop(state);
        if is_finished {
            return None;
        }
        Some(work)
    }

    /// Adds what has come since the work was taken.
    pub fn top_up(&self, work: &mut TakenWork) {
        self.state.lock().fill(work);
    }

    pub fn close(&self) {
        self.state.lock().is_closed = true;
        self.has_work.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::db::Batch;

    struct NoWork;

    impl Job for NoWork {
        fn announce(&self, _: &mut Batch<'_>) {}

        fn run(&mut self, _: &mut Batch<'_>) -> Result<()> {
            Ok(())
        }

        fn answer(self: Box<Self>, _: Result<()>) {}
    }

    const GLOBAL: WriteScope = WriteScope::Everything;
    const ONE: WriteScope = WriteScope::Shard(1);
    const TWO: WriteScope = WriteScope::Shard(2);

    fn push_all(queue: &WriteQueue, scopes: &[WriteScope]) {
        for scope in scopes {
            queue.push(Box::new(NoWork), *scope);
        }
    }

    fn take(queue: &Arc<WriteQueue>) -> TakenWork {
        queue.take(Duration::ZERO).unwrap()
    }

    fn scopes(work: &TakenWork) -> Vec<WriteScope> {
        work.jobs.iter().map(|queued| queued.scope).collect()
    }

    #[test]
    fn free_shards_share_a_batch_and_global_writes_have_their_own() {
        let queue = Arc::default();
        push_all(&queue, &[ONE, GLOBAL, TWO, ONE, GLOBAL]);
        let first = take(&queue);
        assert_eq!(scopes(&first), [ONE, TWO, ONE]);
        assert_eq!(scopes(&take(&queue)), [GLOBAL, GLOBAL]);
    }

    #[test]
    fn a_write_that_is_pushed_first_is_in_the_next_batch_however_many_wait() {
        let queue = Arc::default();
        push_all(&queue, &[ONE; 2 * MAX_JOBS_PER_BATCH]);
        queue.push_first(Box::new(NoWork), TWO);
        assert_eq!(scopes(&take(&queue))[0], TWO);
    }

    #[test]
    fn a_shard_has_one_writer_at_a_time() {
        let queue = Arc::default();
        push_all(&queue, &[ONE]);
        let first = take(&queue);
        push_all(&queue, &[ONE, TWO]);
        assert_eq!(scopes(&take(&queue)), [TWO]);
        assert_eq!(scopes(&take(&queue)), []);
        drop(first);
        assert_eq!(scopes(&take(&queue)), [ONE]);
    }

    #[test]
    fn a_batch_that_had_to_wait_is_tried_again_by_shard() {
        let queue = Arc::default();
        push_all(&queue, &[ONE, TWO]);
        let TakenWork { claim, jobs, .. } = take(&queue);
        push_all(&queue, &[TWO, ONE]);
        queue.push_back_isolated(jobs);
        drop(claim);
        assert_eq!(scopes(&take(&queue)), [ONE, ONE]);
        assert_eq!(scopes(&take(&queue)), [TWO, TWO]);
    }
}
