//! One webhook's task: it fills the queue from the log, makes the attempts, and saves its position.

mod failures;
mod gaps;
mod saving;

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::{JoinError, JoinSet};
use tokio::time::{Instant, sleep_until, timeout_at};
use tokio_util::sync::CancellationToken;

use self::failures::judge_failure;
use self::gaps::GapNotifier;
use super::attempt::{AttemptOutcome, WebhookHealth};
use super::definition::Kind;
use super::delivery::{self, AttemptReport, WebhookEndpoint};
use super::dependencies::WebhookDependencies;
use super::queue::{DeliveryQueue, DeliveryVerdict, LaneId, LaneRetry, QueuedDelivery};
use super::records::EncodedAttempt;
use super::selection::kinds_for;
use crate::db;
use crate::domain::access::Scope;
use crate::domain::ids::Seq;
use crate::domain::retention::Gap;
use crate::domain::time::Timestamp;
use crate::log::{Feed, FeedItem, ListenerQueue, Published, Subscription};
use crate::supervision::supervise;

/// How soon the position is saved after attempts, which a crash would repeat.
const SAVE_AFTER_ATTEMPTS: Duration = Duration::from_millis(100);
/// How soon the position is saved after events that were for others.
const SAVE_AFTER_READING: Duration = Duration::from_secs(5);

/// Longer waits are cut to this, so that they can be added to an `Instant`.
const LONGEST_SLEEP: Duration = Duration::from_secs(24 * 60 * 60);

/// How many events the worker looks at in one turn, before other tasks get theirs.
const EVENTS_PER_TURN: usize = 1024;
/// While the database takes no checkpoints, reading stops once this many attempts wait for one.
const MAX_UNSAVED_ATTEMPTS: usize = 8 * EVENTS_PER_TURN;

/// The worker cannot go on, usually because its webhook is gone or belongs to another node. Whoever
/// delivers next starts from the last checkpoint.
struct WorkerEnded;

struct FinishedAttempt {
    lane: LaneId,
    /// How the lane stood when the attempt began.
    retry: LaneRetry,
    report: AttemptReport,
}

pub struct DeliveryWorker {
    deps: Arc<WebhookDependencies>,
    stopping: CancellationToken,
    endpoint: Arc<WebhookEndpoint>,
    endpoint_updates: watch::Receiver<Arc<WebhookEndpoint>>,
    health: WebhookHealth,
    /// Past this time another node may have the webhook, so no further attempt is begun.
    lease_ends: Instant,

    feed: Feed,
    _subscriptions: [Subscription; 2],
    queue: DeliveryQueue<Arc<Published>>,
    open_attempts: JoinSet<FinishedAttempt>,
    /// How many of the open attempts are not first ones.
    open_retries: usize,
    gaps: GapNotifier,

    unsaved_attempts: Vec<EncodedAttempt>,
    /// Why the next checkpoint is to switch the webhook off.
    disable_reason: Option<&'static str>,
    save_at: Option<Instant>,
    save_not_before: Instant,
    /// When the worker last looked for slow deliveries.
    slow_check_at: Instant,
    /// How far the log had been read at `slow_check_at`.
    slow_check_position: Seq,
}

impl DeliveryWorker {
    /// Claims the webhook for this node, and makes a worker that starts from the stored position.
    /// Returns `None` when the webhook is gone, or another node has it.
    pub async fn claim(
        deps: Arc<WebhookDependencies>,
        endpoint_updates: watch::Receiver<Arc<WebhookEndpoint>>,
        stopping: CancellationToken,
    ) -> db::Result<Option<Self>> {
        let endpoint = endpoint_updates.borrow().clone();
        let Some(stored) = deps.records.claim(&endpoint.webhook).await? else {
            return Ok(None);
        };
        let account = &endpoint.webhook.account;
        let live_events = Arc::new(ListenerQueue::default());
        let listening = deps.bus.subscribe(account, None, live_events.clone());
        let (following, head) = deps.log.follow(account).await?;
        let scope = Scope::whole(account.clone());
        let after = Some(stored.position);
        let feed = Feed::new(deps.log.clone(), scope, live_events, head, after);
        let now = Instant::now();
        Ok(Some(Self {
            deps,
            stopping,
            endpoint,
            endpoint_updates,
            health: stored.health,
            lease_ends: now,
            feed,
            _subscriptions: [listening, following],
            queue: DeliveryQueue::new(stored.position, stored.lanes),
            open_attempts: JoinSet::new(),
            open_retries: 0,
            gaps: GapNotifier::default(),
            unsaved_attempts: Vec::new(),
            disable_reason: None,
            save_at: None,
            save_not_before: now,
            slow_check_at: now,
            slow_check_position: stored.position,
        }))
    }

    /// Delivers until the node stops or loses the webhook. After a panic, a new worker takes over
    /// from the last checkpoint. If the database fails just then, this ends, and the engine's next
    /// round starts a worker.
    pub async fn run_supervised(self) {
        let deps = self.deps.clone();
        let updates = self.endpoint_updates.clone();
        let stopping = self.stopping.clone();
        let mut first_worker = Some(self);
        let start = move || {
            let first_worker = first_worker.take();
            let claim_again = Self::claim(deps.clone(), updates.clone(), stopping.clone());
            async move {
                let worker = match first_worker {
                    Some(worker) => Ok(Some(worker)),
                    None => claim_again.await,
                };
                if let Ok(Some(worker)) = worker {
                    let _ = worker.run().await;
                }
            }
        };
        supervise("webhook_delivery", start).await;
    }

    async fn run(mut self) -> Result<(), WorkerEnded> {
        while !self.stopping.is_cancelled() {
            while let Some(finished) = self.open_attempts.try_join_next() {
                self.finish_attempt(finished)?;
            }
            let newest = self.endpoint_updates.borrow().clone();
            self.adopt(newest);
            let has_more_events = self.read_ready_events();

            // The pause is read first, so that it cannot end unseen between these two steps.
            let pause_ends = self.pause_ends();
            self.begin_attempts();

            let save_due = self.save_due();
            if save_due <= Instant::now() {
                self.store_slow_lanes();
                self.save(self.is_active()).await?;
            } else if has_more_events {
                tokio::task::yield_now().await;
            } else {
                let wake_at = pause_ends.map_or(save_due, |end| end.min(save_due));
                self.wait_for_work(wake_at).await?;
            }
        }
        self.drain().await
    }

    async fn wait_for_work(&mut self, wake_at: Instant) -> Result<(), WorkerEnded> {
        let may_read = self.may_read();
        let is_active = self.is_active();
        let gap = self.health.untold_gap;
        tokio::select! {
            Some(finished) = self.open_attempts.join_next() => self.finish_attempt(finished)?,
            item = poll_fn(|cx| self.feed.poll_next(cx)), if may_read => self.enqueue(item),
            told = self.gaps.notify(&self.deps, &self.endpoint.webhook, gap), if is_active => {
                // A gap that has grown meanwhile must be told again.
                if self.health.untold_gap == Some(told) {
                    self.health.untold_gap = None;
                }
                self.save_within(SAVE_AFTER_ATTEMPTS);
            }
            changed = self.endpoint_updates.changed() => changed.map_err(|_| WorkerEnded)?,
            () = sleep_until(wake_at) => {}
            () = self.stopping.cancelled() => {}
        }
        Ok(())
    }

    /// Lets the open attempts finish for as long as the drain lasts, and saves all that is left.
    async fn drain(&mut self) -> Result<(), WorkerEnded> {
        let deadline = Instant::now() + self.deps.drain_timeout;
        while let Ok(Some(finished)) = timeout_at(deadline, self.open_attempts.join_next()).await {
            self.finish_attempt(finished)?;
        }
        self.queue.store_all_lanes();
        self.save(false).await
    }

    fn is_active(&self) -> bool {
        self.endpoint.webhook.definition.disabled.is_none() && self.disable_reason.is_none()
    }

    fn may_read(&self) -> bool {
        self.is_active()
            && self.queue.has_room()
            && self.unsaved_attempts.len() < MAX_UNSAVED_ATTEMPTS
    }

    /// Returns when the pause that the receiver asked for ends, if there is one now.
    fn pause_ends(&self) -> Option<Instant> {
        let left = self.health.paused_until?.since(Timestamp::now());
        if left.is_zero() {
            return None;
        }
        Some(Instant::now() + left.min(LONGEST_SLEEP))
    }

    /// Takes up the endpoint if it is newer. If its owner has asked for a restart, every lane becomes due.
    fn adopt(&mut self, endpoint: Arc<WebhookEndpoint>) {
        if endpoint.webhook.version > self.endpoint.webhook.version {
            self.endpoint = endpoint;
        }
        let restarts = self.endpoint.webhook.definition.restarts;
        if self.health.restarts != restarts {
            self.queue.reschedule(|retry| *retry = LaneRetry::default());
            self.health = WebhookHealth {
                restarts,
                untold_gap: self.health.untold_gap,
                checkpoints: self.health.checkpoints,
                ..WebhookHealth::default()
            };
        }
    }

    /// Returns whether more events may be ready.
    fn read_ready_events(&mut self) -> bool {
        let mut cx = Context::from_waker(Waker::noop());
        for _ in 0..EVENTS_PER_TURN {
            if !self.may_read() {
                return false;
            }
            let Poll::Ready(item) = self.feed.poll_next(&mut cx) else {
                return false;
            };
            self.enqueue(item);
        }
        true
    }

    fn enqueue(&mut self, item: FeedItem) {
        let webhook = &self.endpoint.webhook;
        match item {
            FeedItem::Event(published) => {
                let event = &published.event;
                let lane = event.conversation.map_or(0, |id| id.0);
                for kind in kinds_for(webhook, event, &*self.deps.requests) {
                    self.queue.offer(lane, queued(kind, published.clone()));
                }
                self.queue.mark_read_through(event.seq);
            }
            FeedItem::Gap { from, to } => {
                tracing::warn!(webhook = %webhook.id, from, to, "events left the log before they were delivered");
                self.health.untold_gap = Gap::spanning([from, to], self.health.untold_gap);
                self.queue.mark_read_through(to);
            }
            _ => return,
        }
        if self.save_at.is_none() {
            self.save_within(SAVE_AFTER_READING);
        }
    }

    fn begin_attempts(&mut self) {
        let now = Instant::now();
        if !self.is_active() || self.health.paused_until > Some(Timestamp::now()) {
            return;
        }
        if now >= self.lease_ends {
            // A checkpoint brings news of the lease.
            if self.queue.has_runnable() {
                self.save_at = Some(now);
            }
            return;
        }
        let max_open = self.deps.settings.concurrency.get() as usize;
        while self.open_attempts.len() < max_open {
            // Retries that hang must leave half of the requests to the other conversations.
            let may_retry = self.open_retries < max_open.div_ceil(2);
            let Some((lane, next, retry)) = self.queue.begin(may_retry) else {
                return;
            };
            if retry.failures > 0 {
                self.open_retries += 1;
            }
            let deps = self.deps.clone();
            let endpoint = self.endpoint.clone();
            let (_, kind) = next.key;
            let published = next.payload.clone();
            self.open_attempts.spawn(async move {
                let event = &published.event;
                let report = delivery::attempt_event(&deps, &endpoint, kind, event).await;
                FinishedAttempt {
                    lane,
                    retry,
                    report,
                }
            });
        }
    }

    fn finish_attempt(
        &mut self,
        finished: Result<FinishedAttempt, JoinError>,
    ) -> Result<(), WorkerEnded> {
        let FinishedAttempt {
            lane,
            retry,
            mut report,
        } = finished.map_err(|_| WorkerEnded)?;
        let now = Timestamp::now();
        report.attempt.attempt = retry.failures + 1;
        if retry.failures > 0 {
            self.open_retries -= 1;
        }

        let verdict = if report.attempt.status == AttemptOutcome::Succeeded {
            self.note_success(now);
            DeliveryVerdict::Settled
        } else {
            let webhook = self.endpoint.webhook.id;
            let settings = &self.deps.settings;
            let judged =
                judge_failure(webhook, settings, &mut self.health, retry, &mut report, now);
            self.disable_reason = judged.disable_reason.or(self.disable_reason);
            judged.verdict
        };
        self.queue.finish(lane, verdict, now);

        let encoded = EncodedAttempt::of(&report.attempt).map_err(|_| WorkerEnded)?;
        self.unsaved_attempts.push(encoded);
        self.save_within(SAVE_AFTER_ATTEMPTS);
        Ok(())
    }

    /// A success after failures shows that the receiver is back, so the lanes that could not reach it become due.
    fn note_success(&mut self, now: Timestamp) {
        self.health.succeeded_at = Some(now);
        if self.health.consecutive_failures == 0 {
            return;
        }
        self.health.consecutive_failures = 0;
        self.queue.reschedule(|retry| {
            if retry.was_unreachable {
                retry.due = now;
            }
        });
    }
}

fn queued(kind: Kind, published: Arc<Published>) -> QueuedDelivery<Arc<Published>> {
    QueuedDelivery {
        key: (published.event.seq, kind),
        weight: published.weight,
        payload: published,
    }
}
