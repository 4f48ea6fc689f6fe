//! A socket's membership of a group: which of its feed's events are its own, and keeping the
//! group's roster informed.

use std::collections::HashMap;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use tokio::task::JoinHandle;
use tokio::time::{Sleep, sleep};
use tokio_util::task::TaskTracker;

use crate::accounts::FIRST_REPLAY;
use crate::actors::close::Close;
use crate::actors::sockets::registry::Interest;
use crate::db;
use crate::domain::event::Topics;
use crate::domain::failure::Failure;
use crate::domain::ids::{AccountId, Seq};
use crate::domain::retention::Gap;
use crate::domain::time::Timestamp;
use crate::log::{Feed, FeedItem, Published};
use crate::wiring::Relay;
use crate::worker_groups::{self, GroupFilter, Report, Share, Synced};

/// Each sync is a write, so the members of a large group ask less often.
const SYNC_EVERY: Duration = Duration::from_millis(250);
const MEMBERS_AT_FULL_RATE: usize = 8;
/// This is longer than any socket lives, and short enough to add to a clock.
const MAX_VALIDITY: Duration = Duration::from_secs(365 * 24 * 60 * 60);

#[derive(Clone)]
struct JoinedGroup {
    relay: Arc<Relay>,
    account: AccountId,
    id: i64,
}

impl JoinedGroup {
    async fn sync(self, report: Report) -> SyncAnswer {
        let asked_at = Instant::now();
        let max_attempts = self.relay.settings.groups.max_attempts.get();
        let groups = &self.relay.worker_groups;
        let result = groups
            .sync(self.account, self.id, report, max_attempts)
            .await;
        SyncAnswer { asked_at, result }
    }
}

struct SyncAnswer {
    /// The answer's validity is counted from when it was asked for, since the wait for it may have been long.
    asked_at: Instant,
    /// `None` when the group has been deleted.
    result: db::Result<Option<Synced>>,
}

/// A socket's side of its membership. The socket leaves the group when this is dropped, also in a crash.
pub struct GroupSocket {
    group: JoinedGroup,
    topics: Topics,
    share: Share,
    /// The events that the share is to deliver again.
    inherited: HashMap<Seq, Arc<Published>>,
    /// The events to deliver again that retention has deleted. The socket has not been told of them yet.
    untold_gap: Option<Gap>,
    /// Past this, other members may have taken our partitions, so nothing more is delivered.
    valid_until: Instant,
    syncing: Option<JoinHandle<SyncAnswer>>,
    sync_every: Duration,
    next_sync: Pin<Box<Sleep>>,
    departures: TaskTracker,
}

impl GroupSocket {
    /// Makes the group if it is missing. Returns the member, and where its feed must start; `None`
    /// when it has no partition yet.
    pub async fn join(
        relay: &Arc<Relay>,
        departures: &TaskTracker,
        name: String,
        interest: &Interest,
        after: Option<Seq>,
    ) -> Result<(Self, Option<Seq>), Failure> {
        let scope = &interest.scope;
        let topics = interest.topics;
        let account = scope.account.clone();
        let filter = GroupFilter {
            topics,
            number: scope.number.clone(),
            agent: scope.agent(),
        };
        let start = (after, Timestamp::now() - FIRST_REPLAY);
        let group = relay
            .worker_groups
            .find_or_create(account.clone(), name, filter.clone(), start)
            .await?;
        if group.filter != filter {
            return Err(other_filter(&group.name, &group.filter));
        }
        let settings = relay.settings.groups;
        let identity = worker_groups::Member {
            id: rand::random(),
            node: relay.membership.node(),
        };
        let mut member = Self {
            group: JoinedGroup {
                relay: relay.clone(),
                account,
                id: group.id,
            },
            topics,
            share: Share::new(
                identity,
                settings.window.get() as usize,
                settings.ack_timeout,
                settings.max_working_time,
            ),
            inherited: HashMap::new(),
            untold_gap: None,
            valid_until: Instant::now(),
            syncing: None,
            sync_every: SYNC_EVERY,
            next_sync: Box::pin(sleep(SYNC_EVERY)),
            departures: departures.clone(),
        };
        let report = member.share.report(Instant::now(), false);
        let answer = member.group.clone().sync(report).await;
        let start = answer
            .result?
            .and_then(|synced| member.apply(answer.asked_at, synced));
        Ok((member, start))
    }

    /// Takes up the roster's answer. Returns where the feed must go back to, if the member has a new partition.
    fn apply(&mut self, asked_at: Instant, synced: Synced) -> Option<Seq> {
        self.valid_until = asked_at + synced.valid_for.min(MAX_VALIDITY);
        let slowdown = synced.grant.members.div_ceil(MEMBERS_AT_FULL_RATE) as u32;
        self.sync_every = (SYNC_EVERY * slowdown)
            .min(synced.valid_for / 4)
            .max(SYNC_EVERY);
        self.untold_gap = Gap::spanning(
            synced.gap.iter().flat_map(|gap| [gap.from, gap.to]),
            self.untold_gap,
        );
        self.inherited.extend(
            synced
                .events
                .into_iter()
                .map(|event| (event.seq, Published::new(event))),
        );
        let rewind_to = self
            .share
            .take(synced.grant, |seq| self.inherited.contains_key(&seq));
        self.inherited
            .retain(|seq, _| self.share.will_redeliver(*seq));
        rewind_to
    }

    /// Keeps up the exchange with the roster. Call it in every step, whether or not the socket can
    /// be written to.
    pub fn sync_with_roster(&mut self, cx: &mut Context<'_>, feed: &mut Feed) -> Result<(), Close> {
        loop {
            if let Some(syncing) = &mut self.syncing {
                let Poll::Ready(result) = syncing.poll_unpin(cx) else {
                    return Ok(());
                };
                self.syncing = None;
                self.next_sync.set(sleep(self.sync_every));
                // A sync that has failed is tried again at the next interval.
                if let Ok(answer) = result
                    && let Ok(synced) = answer.result
                {
                    let synced = synced.ok_or(Close::GroupDeleted)?;
                    if let Some(seq) = self.apply(answer.asked_at, synced) {
                        feed.rewind(seq);
                    }
                }
            }
            if self.next_sync.poll_unpin(cx).is_pending() {
                return Ok(());
            }
            let report = self.share.report(Instant::now(), false);
            self.syncing = Some(tokio::spawn(self.group.clone().sync(report)));
        }
    }

    /// While the window is full this is pending with no wake-up of its own: an `ack` or a sync is
    /// what ends that, and each wakes the connection.
    pub fn poll_next(&mut self, cx: &mut Context<'_>, feed: &mut Feed) -> Poll<FeedItem> {
        let now = Instant::now();
        if now >= self.valid_until {
            return Poll::Pending;
        }
        if let Some(Gap { from, to }) = self.untold_gap.take() {
            return Poll::Ready(FeedItem::Gap { from, to });
        }
        if let Some((seq, attempt)) = self.share.redeliver(now) {
            let event = self.inherited.remove(&seq);
            return Poll::Ready(
                event.map_or(FeedItem::Skipped, |event| FeedItem::Attempt(event, attempt)),
            );
        }
        if !self.share.wants_more() {
            return Poll::Pending;
        }
        let item = ready!(feed.poll_next(cx));
        Poll::Ready(match item {
            FeedItem::Event(published) if feed.scope().hears(&published.event, self.topics) => {
                let attempt =
                    self.share
                        .offer(published.event.seq, published.event.conversation, now);
                attempt.map_or(FeedItem::Skipped, |attempt| {
                    FeedItem::Attempt(published, attempt)
                })
            }
            FeedItem::Event(published) => {
                self.share.pass(published.event.seq);
                FeedItem::Skipped
            }
            FeedItem::Gap { to, .. } => {
                self.share.pass(to);
                item
            }
            other => other,
        })
    }

    pub fn ack(&mut self, seq: Seq) -> Result<(), Failure> {
        if self.share.ack(seq, Instant::now()) {
            return Ok(());
        }
        Err(not_awaited(seq))
    }

    pub fn keep_working(&mut self, seq: Seq) -> Result<(), Failure> {
        if self.share.keep_working(seq, Instant::now()) {
            return Ok(());
        }
        Err(not_awaited(seq))
    }

    /// Notes that the socket is ending for a reason that has nothing to do with its events.
    pub fn excuse_events(&mut self) {
        self.share.excuse_events();
    }

    pub fn outstanding(&self) -> usize {
        self.share.outstanding()
    }
}

fn not_awaited(seq: Seq) -> Failure {
    Failure::invalid(format!(
        "Event {seq} does not await this socket's `ack`: it has had one, timed out, or went to another member."
    ))
}

/// The refusal for a socket that asks for other events than its group was made with.
fn other_filter(name: &str, filter: &GroupFilter) -> Failure {
    let events = filter.topics.names().join(",");
    let number = match &filter.number {
        Some(id) => format!("`poolNumberId={id}`"),
        None => "no `poolNumberId`".into(),
    };
    Failure::invalid(format!(
        "The group `{name}` was made with `events={events}` and {number}. Join it in the same way, or delete it."
    ))
}

impl Drop for GroupSocket {
    fn drop(&mut self) {
        let group = self.group.clone();
        let syncing = self.syncing.take();
        let report = self.share.report(Instant::now(), true);
        self.departures.spawn(async move {
            // A sync that came after this one would put the member back.
            if let Some(earlier) = syncing {
                let _ = earlier.await;
            }
            while group.clone().sync(report.clone()).await.result.is_err() {
                sleep(SYNC_EVERY).await;
            }
        });
    }
}
