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

use super::close::Close;
use crate::accounts::FIRST_REPLAY;
use crate::db;
use crate::domain::access::Scope;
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
const MAX_GROUPS: i64 = 100;
/// Longer than any socket lives, and short enough to add to a clock.
const LONG: Duration = Duration::from_secs(365 * 24 * 60 * 60);

#[derive(Clone)]
struct Group {
    relay: Arc<Relay>,
    account: AccountId,
    id: i64,
}

impl Group {
    /// With the result comes the time at which it was asked for.
    async fn sync(self, report: Report) -> (Instant, db::Result<Option<Synced>>) {
        let asked_at = Instant::now();
        let max_attempts = self.relay.settings.groups.max_attempts.get();
        (
            asked_at,
            self.relay
                .worker_groups
                .sync(self.account, self.id, report, max_attempts)
                .await,
        )
    }
}

/// Leaves the group when dropped, also in a crash.
pub struct Member {
    group: Group,
    topics: Topics,
    share: Share,
    /// The events that the share is to deliver again.
    inherited: HashMap<Seq, Arc<Published>>,
    /// Those of them that retention took.
    untold_gap: Option<Gap>,
    /// Past this, other members may have taken our partitions, so nothing more is delivered.
    valid_until: Instant,
    syncing: Option<JoinHandle<(Instant, db::Result<Option<Synced>>)>>,
    sync_every: Duration,
    next_sync: Pin<Box<Sleep>>,
    departures: TaskTracker,
}

impl Member {
    /// Makes the group if it is missing. Returns the member, and where its feed must start; `None`
    /// when it has no partition yet.
    pub async fn join(
        relay: &Arc<Relay>,
        departures: &TaskTracker,
        name: String,
        (scope, topics, after): (&Scope, Topics, Option<Seq>),
    ) -> Result<(Self, Option<Seq>), Failure> {
        let account = scope.account.clone();
        let filter = GroupFilter {
            topics,
            number: scope.number.clone(),
        };
        let start = (after, Timestamp::now() - FIRST_REPLAY);
        let group = relay.worker_groups.find_or_create(
            account.clone(),
            name,
            filter.clone(),
            start,
            MAX_GROUPS,
        );
        let full = || {
            Failure::invalid(format!(
                "An account may have {MAX_GROUPS} groups; delete one first."
            ))
        };
        let group = group.await?.ok_or_else(full)?;
        if group.filter != filter {
            return Err(Failure::invalid(format!(
                "The group `{}` was made with `events={}` and {}. Join it in the same way, or delete it.",
                group.name,
                group.filter.topics.names().join(","),
                group
                    .filter
                    .number
                    .map_or("no `poolNumberId`".into(), |id| format!(
                        "`poolNumberId={id}`"
                    )),
            )));
        }
        let settings = relay.settings.groups;
        let identity = worker_groups::Member {
            id: rand::random(),
            node: relay.membership.node(),
        };
        let mut member = Self {
            group: Group {
                relay: relay.clone(),
                account,
                id: group.id,
            },
            topics,
            share: Share::new(
                identity,
                settings.window.get() as usize,
                settings.ack_timeout,
            ),
            inherited: HashMap::new(),
            untold_gap: None,
            valid_until: Instant::now(),
            syncing: None,
            sync_every: SYNC_EVERY,
            next_sync: Box::pin(sleep(SYNC_EVERY)),
            departures: departures.clone(),
        };
        let (asked_at, synced) = member
            .group
            .clone()
            .sync(member.share.report(Instant::now(), false))
            .await;
        let start = synced?.and_then(|synced| member.take(asked_at, synced));
        Ok((member, start))
    }

    fn take(&mut self, asked_at: Instant, synced: Synced) -> Option<Seq> {
        self.valid_until = asked_at + synced.valid_for.min(LONG);
        let crowd = synced.grant.members.div_ceil(MEMBERS_AT_FULL_RATE) as u32;
        self.sync_every = (SYNC_EVERY * crowd)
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

    /// Keeps up the exchange with the roster. Call it in every turn, whether or not the socket can
    /// be written to.
    pub fn tend(&mut self, cx: &mut Context<'_>, feed: &mut Feed) -> Result<(), Close> {
        loop {
            if let Some(syncing) = &mut self.syncing {
                let Poll::Ready(result) = syncing.poll_unpin(cx) else {
                    return Ok(());
                };
                self.syncing = None;
                self.next_sync.set(sleep(self.sync_every));
                if let Ok((asked_at, Ok(synced))) = result
                    && let Some(seq) = self.take(asked_at, synced.ok_or(Close::GroupDeleted)?)
                {
                    feed.rewind(seq);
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
    /// what ends that, and each gives the connection a turn.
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
        self.share.ack(seq, Instant::now()).then_some(()).ok_or_else(|| {
            Failure::invalid(format!(
                "Event {seq} does not await this socket's `ack`: it has had one, timed out, or went \
                 to another member."
            ))
        })
    }

    pub fn outstanding(&self) -> usize {
        self.share.outstanding()
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        let group = self.group.clone();
        let syncing = self.syncing.take();
        let report = self.share.report(Instant::now(), true);
        self.departures.spawn(async move {
            // A sync that came after this one would put the member back.
            if let Some(earlier) = syncing {
                let _ = earlier.await;
            }
            while group.clone().sync(report.clone()).await.1.is_err() {
                sleep(SYNC_EVERY).await;
            }
        });
    }
}
