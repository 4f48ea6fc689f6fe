//! One reader's way through the log: from the database while it is behind, and from its queue once it has caught up.
//!
//! The queue is emptied just before each read of the database. So whatever that read does not see is in the queue,
//! and whatever is in both is dropped by its `seq`. No event is missed or repeated where the two meet.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::task::JoinHandle;

use super::bus::{Delivery, ListenerQueue, Published};
use super::read::{EventLog, LogPage};
use crate::domain::access::Scope;
use crate::domain::ids::Seq;
use crate::domain::retention::Gap;

const STORE_RETRY: Duration = Duration::from_millis(500);

pub enum FeedItem {
    Event(Arc<Published>),
    Gap {
        from: Seq,
        to: Seq,
    },
    CaughtUp(Seq),
    /// A group's member gets this for an event that is its own, with the number of the attempt.
    Attempt(Arc<Published>, u32),
    /// A group's member gets this for an event that is not its own.
    Skipped,
}

pub struct Feed {
    log: Arc<EventLog>,
    scope: Scope,
    queue: Arc<ListenerQueue>,
    /// Everything up to here has been handed out or is in `ready`.
    fetched: Seq,
    ready: VecDeque<FeedItem>,
    /// A page is read in a task of its own, so that a stalled socket holds no connection to the database.
    reading: Option<JoinHandle<Option<LogPage>>>,
    owes_caught_up: bool,
}

impl Feed {
    /// `queue` must get every event after `subscribed_at`. With `replay_after`, the feed starts
    /// there and says when it has caught up.
    pub fn new(
        log: Arc<EventLog>,
        scope: Scope,
        queue: Arc<ListenerQueue>,
        subscribed_at: Seq,
        replay_after: Option<Seq>,
    ) -> Self {
        let mut feed = Self {
            log,
            scope,
            queue,
            fetched: replay_after.unwrap_or(subscribed_at),
            ready: VecDeque::new(),
            reading: None,
            owes_caught_up: false,
        };
        match replay_after {
            Some(after) if after < subscribed_at => {
                feed.owes_caught_up = true;
                feed.queue.mark_lagging();
            }
            Some(after) => feed.ready.push_back(FeedItem::CaughtUp(after)),
            None => {}
        }
        feed
    }

    pub fn scope(&self) -> &Scope {
        &self.scope
    }

    /// Goes on after `seq`, wherever the feed was.
    pub fn rewind(&mut self, seq: Seq) {
        self.owes_caught_up |= self
            .ready
            .iter()
            .any(|item| matches!(item, FeedItem::CaughtUp(_)));
        self.ready.clear();
        self.fetched = seq;
        self.read_store();
    }

    pub fn is_replaying(&self) -> bool {
        self.owes_caught_up
    }

    /// The next item, in `seq` order. Events are not yet filtered by number or topic.
    pub fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<FeedItem> {
        loop {
            if let Some(item) = self.ready.pop_front() {
                return Poll::Ready(item);
            }
            if let Some(reading) = &mut self.reading {
                let page = ready!(reading.poll_unpin(cx));
                self.reading = None;
                match page {
                    Ok(Some(page)) => self.take_page(page),
                    _ => self.read_store(),
                }
                continue;
            }
            self.queue.notify(cx.waker());
            match self.queue.take() {
                Delivery::Lagged => self.read_store(),
                Delivery::Events(events) if events.is_empty() => {
                    self.ready = VecDeque::new();
                    return Poll::Pending;
                }
                Delivery::Events(events) => self.take_events(events),
            }
        }
    }

    fn take_events(&mut self, events: impl IntoIterator<Item = Arc<Published>>) {
        for published in events {
            if published.event.seq > self.fetched {
                self.fetched = published.event.seq;
                self.ready.push_back(FeedItem::Event(published));
            }
        }
    }

    fn take_page(&mut self, page: LogPage) {
        if let Some(to) = page.cut_through {
            let from = self.fetched + 1;
            self.ready.push_back(FeedItem::Gap { from, to });
            self.fetched = to;
        }
        self.take_events(page.events.into_iter().map(Published::new));
        if let Some(Gap { from, to }) = page.lost {
            self.ready.push_back(FeedItem::Gap { from, to });
            self.fetched = to;
        }
        let Some(head) = page.head else {
            // The next page is read while this one is written.
            return self.read_store();
        };
        self.fetched = self.fetched.max(head);
        if std::mem::take(&mut self.owes_caught_up) {
            self.ready.push_back(FeedItem::CaughtUp(self.fetched));
        }
    }

    fn read_store(&mut self) {
        self.queue.take();
        let log = self.log.clone();
        let scope = self.scope.clone();
        let after = self.fetched;
        self.reading = Some(tokio::spawn(async move {
            let page = log.page(scope.account, after, scope.conversation).await;
            if page.is_err() {
                tokio::time::sleep(STORE_RETRY).await;
            }
            page.ok()
        }));
    }
}
