//! One webhook's task: it feeds the queue from the log, makes the attempts, and saves its place.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::{JoinError, JoinSet};
use tokio::time::{Instant, sleep_until};

use super::Webhooks;
use super::checkpoints::{Checkpoint, Start};
use super::formats::Subject;
use super::gaps::GapTeller;
use super::post::{Target, Tried};
use super::rules::{Health, Item, Kind, LaneId, Outcome, Queue, Schedule, Verdict, Wait};
use crate::db;
use crate::domain::access::Scope;
use crate::domain::ids::Seq;
use crate::domain::retention::Gap;
use crate::domain::time::Timestamp;
use crate::log::{Feed, FeedItem, ListenerQueue, Published, Subscription};

/// How soon the place is saved: after attempts, which a crash would repeat; after events that were
/// for others; and when the store has failed, or the lease has run out.
const SAVE_AFTER_ATTEMPTS: Duration = Duration::from_millis(100);
const SAVE_AFTER_READING: Duration = Duration::from_secs(5);
const SAVE_AGAIN: Duration = Duration::from_millis(500);
/// A delivery that is open for this long no longer holds the saved place back.
const SLOW: Duration = Duration::from_secs(1);
const LONG: Duration = Duration::from_secs(24 * 60 * 60);

/// Events looked at in one turn, before other tasks get theirs.
const TURN: usize = 1024;

type Finished = (LaneId, Wait, Tried);

pub struct Worker {
    engine: Arc<Webhooks>,
    changes: watch::Receiver<Arc<Target>>,
    target: Arc<Target>,
    feed: Feed,
    _listening: [Subscription; 2],
    queue: Queue<Arc<Published>>,
    under_way: JoinSet<Finished>,
    gaps: GapTeller,
    /// What the next checkpoint is to hold, and when it is due.
    attempts: Vec<(String, &'static str)>,
    disable: Option<String>,
    save_at: Option<Instant>,
    save_not_before: Instant,
    health: Health,
    /// How many of the attempts under way are not first ones.
    retrying: usize,
    /// A moment, and how far the log had been read then.
    mark: (Instant, Seq),
    /// Past this, another node may have the webhook, so nothing more is begun.
    valid_until: Instant,
}

fn item(kind: Kind, published: Arc<Published>) -> Item<Arc<Published>> {
    Item {
        key: (published.event.seq, kind),
        weight: published.weight,
        payload: published,
    }
}

impl Worker {
    pub async fn new(
        engine: Arc<Webhooks>,
        changes: watch::Receiver<Arc<Target>>,
        start: Start,
    ) -> db::Result<Self> {
        let relay = &engine.relay;
        let target = changes.borrow().clone();
        let inbox = Arc::new(ListenerQueue::default());
        let account = &target.webhook.account;
        let listening = relay.bus.subscribe(account, None, inbox.clone());
        let (following, head) = relay.log.follow(account).await?;
        let now = Instant::now();
        Ok(Self {
            feed: Feed::new(
                relay.log.clone(),
                Scope::whole(account.clone()),
                inbox,
                head,
                Some(start.position),
            ),
            _listening: [listening, following],
            queue: Queue::new(start.position, start.lanes),
            under_way: JoinSet::new(),
            gaps: GapTeller::default(),
            attempts: Vec::new(),
            disable: None,
            save_at: None,
            save_not_before: now,
            health: start.health,
            retrying: 0,
            mark: (now, start.position),
            valid_until: now,
            engine,
            changes,
            target,
        })
    }

    /// Ends early when the webhook is gone or another node's, or an attempt has crashed. Whoever
    /// delivers next goes on from the last checkpoint.
    pub async fn run(mut self) -> Option<()> {
        let stopping = self.engine.stopping.clone();
        while !stopping.is_cancelled() {
            while let Some(finished) = self.under_way.try_join_next() {
                self.finish(finished)?;
            }
            let newest = self.changes.borrow().clone();
            self.adopt(newest);
            let has_more = self.read_ready();
            // First, so that a rest cannot end unseen between the two.
            let rest_ends = self.rest_ends();
            self.begin();
            let wake_at = rest_ends.into_iter().fold(self.save_due(), Instant::min);
            if self.save_due() <= Instant::now() {
                if self.mark.0.elapsed() >= SLOW {
                    self.queue.store_slow(Some(self.mark.1));
                    self.mark = (Instant::now(), self.queue.position_read());
                }
                self.save(true).await?;
                continue;
            } else if has_more {
                tokio::task::yield_now().await;
                continue;
            }
            let may_read = self.may_read();
            let gap = self.health.untold_gap.filter(|_| self.is_active());
            tokio::select! {
                Some(finished) = self.under_way.join_next() => self.finish(finished)?,
                next = poll_fn(|cx| self.feed.poll_next(cx)), if may_read => self.take(next),
                told = self.gaps.tell(&self.engine, &self.target.webhook, gap) => {
                    self.health.untold_gap.take_if(|gap| *gap == told);
                    self.save_within(SAVE_AFTER_ATTEMPTS);
                }
                changed = self.changes.changed() => changed.ok()?,
                () = sleep_until(wake_at) => {}
                () = stopping.cancelled() => {}
            }
        }
        let deadline = Instant::now() + self.engine.relay.settings.timeouts.drain;
        while let Ok(Some(finished)) =
            tokio::time::timeout_at(deadline, self.under_way.join_next()).await
        {
            self.finish(finished)?;
        }
        self.queue.store_slow(None);
        self.save(false).await
    }

    fn is_active(&self) -> bool {
        self.target.webhook.definition.disabled.is_none() && self.disable.is_none()
    }

    /// While the store takes no checkpoints, the attempts that wait for one are what bounds this.
    fn may_read(&self) -> bool {
        self.is_active() && self.queue.has_room() && self.attempts.len() < 8 * TURN
    }

    fn adopt(&mut self, newer: Arc<Target>) {
        if newer.webhook.version > self.target.webhook.version {
            self.target = newer;
        }
        let restarts = self.target.webhook.definition.restarts;
        if self.health.restarts != restarts {
            self.queue.review(|wait| *wait = Wait::default());
            self.health = Health {
                restarts,
                untold_gap: self.health.untold_gap,
                ..Health::default()
            };
        }
    }

    /// Returns whether more may be ready.
    fn read_ready(&mut self) -> bool {
        for _ in 0..TURN {
            match self
                .may_read()
                .then(|| self.feed.poll_next(&mut Context::from_waker(Waker::noop())))
            {
                Some(Poll::Ready(next)) => self.take(next),
                _ => return false,
            }
        }
        true
    }

    fn take(&mut self, next: FeedItem) {
        let seq = match next {
            FeedItem::Event(published) => {
                let lane = published.event.conversation.map_or(0, |id| id.0);
                for kind in self.target.webhook.kinds_for(&published.event) {
                    self.queue.offer(lane, item(kind, published.clone()));
                }
                published.event.seq
            }
            FeedItem::Gap { from, to } => {
                tracing::warn!(webhook = %self.target.webhook.id, from, to, "events left the log before they were delivered");
                self.health.untold_gap = Gap::spanning([from, to], self.health.untold_gap);
                to
            }
            _ => return,
        };
        self.queue.read_through(seq);
        if self.save_at.is_none() {
            self.save_within(SAVE_AFTER_READING);
        }
    }

    fn begin(&mut self) {
        let most = self.engine.relay.settings.webhooks.concurrency.get() as usize;
        let now = Instant::now();
        if !self.is_active() || self.health.paused_until > Some(Timestamp::now()) {
            return;
        }
        if now >= self.valid_until {
            return self.save_at = self.queue.has_runnable().then_some(now).or(self.save_at);
        }
        // Retries that hang leave half of the places to the other conversations.
        while self.under_way.len() < most
            && let Some((lane, item, wait)) = self.queue.begin(self.retrying < most.div_ceil(2))
        {
            self.retrying += usize::from(wait.failures > 0);
            let engine = self.engine.clone();
            let target = self.target.clone();
            let kind = item.key.1;
            let published = item.payload.clone();
            self.under_way.spawn(async move {
                let id = published
                    .event
                    .id_for(&format!("{} {}", target.webhook.id, kind.name()));
                (
                    lane,
                    wait,
                    engine
                        .attempt(&target, Subject::Event(kind, &published.event), id)
                        .await,
                )
            });
        }
    }

    fn finish(&mut self, finished: Result<Finished, JoinError>) -> Option<()> {
        let (lane, wait, mut tried) = finished.ok()?;
        let now = Timestamp::now();
        tried.attempt.attempt = wait.failures + 1;
        self.retrying -= usize::from(wait.failures > 0);
        let verdict = match tried.attempt.status {
            Outcome::Succeeded => {
                self.health.succeeded_at = Some(now);
                if std::mem::take(&mut self.health.consecutive_failures) > 0 {
                    self.queue.review(|wait| {
                        wait.due = if wait.was_unreachable { now } else { wait.due }
                    });
                }
                Verdict::Settled
            }
            _ => self.judge_failure(wait, &mut tried, now),
        };
        self.queue.finish(lane, verdict, now);
        self.attempts.push((
            serde_json::to_string(&tried.attempt).ok()?,
            tried.attempt.status.name(),
        ));
        self.save_within(SAVE_AFTER_ATTEMPTS);
        Some(())
    }

    fn judge_failure(
        &mut self,
        wait: Wait,
        Tried {
            attempt,
            retry_after,
            was_unreachable,
        }: &mut Tried,
        now: Timestamp,
    ) -> Verdict {
        let settings = &self.engine.relay.settings.webhooks;
        let webhook = self.target.webhook.id;
        let schedule = Schedule {
            first_retry: settings.first_retry,
            give_up_after: settings.give_up_after,
        };
        let next = schedule.wait(
            attempt.attempt,
            now.since(wait.failing_since.unwrap_or(now)),
            *retry_after,
        );
        self.health.consecutive_failures += 1;
        if self.health.consecutive_failures == 1 {
            tracing::warn!(%webhook, cause = attempt.error, "a webhook has begun to fail");
        }
        let nothing_gets_through = self.health.succeeded_at < wait.failing_since.or(Some(now));
        let reason = match (attempt.response_status, next) {
            (Some(410), _) => Some("It answered HTTP 410."),
            (_, None) if nothing_gets_through => {
                Some("It took no delivery for as long as one is retried.")
            }
            (_, None) => {
                tracing::warn!(%webhook, seq = attempt.seq, "a delivery was abandoned");
                attempt.status = Outcome::Abandoned;
                return Verdict::Settled;
            }
            (Some(429 | 503), Some(rest)) if retry_after.is_some() => {
                self.health.paused_until = self.health.paused_until.max(Some(now + rest));
                None
            }
            _ => None,
        };
        if let Some(reason) = reason {
            tracing::warn!(%webhook, reason, "a webhook was switched off, and keeps its backlog");
            self.disable = Some(reason.into());
        }
        attempt.next_attempt_at = next.filter(|_| reason.is_none()).map(|wait| now + wait);
        Verdict::Retry {
            due: attempt.next_attempt_at.unwrap_or(now),
            was_unreachable: *was_unreachable,
        }
    }

    fn save_within(&mut self, time: Duration) {
        let at = Instant::now() + time;
        self.save_at = Some(self.save_at.map_or(at, |earlier| earlier.min(at)));
    }

    fn save_due(&self) -> Instant {
        let now = Instant::now();
        let lanes_due = self.queue.next_due().filter(|_| self.is_active());
        let lanes_due = lanes_due.map(|due| now + due.since(Timestamp::now()).min(LONG));
        lanes_due
            .into_iter()
            .chain(self.save_at)
            .fold(now + LONG, Instant::min)
            .max(self.save_not_before)
    }

    fn rest_ends(&self) -> Option<Instant> {
        let rest = self
            .health
            .paused_until
            .map(|until| until.since(Timestamp::now()));
        rest.filter(|rest| !rest.is_zero())
            .map(|rest| Instant::now() + rest.min(LONG))
    }

    /// The queue stands still meanwhile, so the store's answer fits it exactly.
    async fn save(&mut self, wants_pages: bool) -> Option<()> {
        let checkpoint = Arc::new(Checkpoint {
            changes: self
                .queue
                .changes((wants_pages && self.is_active()).then(Timestamp::now)),
            attempts: std::mem::take(&mut self.attempts),
            health: self.health,
            disable: self.disable.clone(),
        });
        let asked_at = Instant::now();
        let relay = &self.engine.relay;
        let Ok(saved) = relay
            .webhook_records
            .save_checkpoint(self.target.webhook.id, checkpoint.clone())
            .await
        else {
            self.attempts.clone_from(&checkpoint.attempts);
            self.save_not_before = Instant::now() + SAVE_AGAIN;
            return Some(());
        };
        let saved = saved?;
        self.health.untold_gap = saved.untold_gap;
        (self.save_at, self.disable, self.valid_until) =
            (None, None, asked_at + saved.valid_for.min(LONG));
        if saved.valid_for.is_zero() {
            self.save_not_before = Instant::now() + SAVE_AGAIN;
        }
        let items = |page: Vec<_>| {
            page.into_iter()
                .map(|(kind, event)| item(kind, Published::new(event)))
                .collect()
        };
        self.queue.saved(
            saved
                .pages
                .into_iter()
                .map(|(lane, page)| (lane, items(page)))
                .collect(),
        );
        if saved.webhook.version > self.target.webhook.version {
            self.adopt(Arc::new(Target::new(saved.webhook, &relay.guard)));
        }
        Some(())
    }
}
