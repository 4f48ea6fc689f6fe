//! One reader's way through the log: from the store while behind, from its inbox once level.
//!
//! The inbox is emptied just before each read of the store. So whatever that read does not see is
//! in the inbox, and whatever is in both is dropped by its `seq`. That makes the join exact.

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

const STORE_RETRY: Duration = Duration::from_millis(500);

pub enum FeedItem {
    Event(Arc<Published>),
    Gap {
        from: Seq,
        to: Seq,
    },
    CaughtUp(Seq),
    /// In a group: an event that is this member's, and which attempt at it this is.
    Attempt(Arc<Published>, u32),
    /// In a group: an event that is not.
    Skipped,
}

pub struct Feed {
    log: Arc<EventLog>,
    scope: Scope,
    inbox: Arc<ListenerQueue>,
    /// Everything up to here has been handed out or is in `ready`.
    fetched: Seq,
    ready: VecDeque<FeedItem>,
    /// A task of its own, so that a stalled reader holds no turn at the store.
    reading: Option<JoinHandle<Option<LogPage>>>,
    owes_caught_up: bool,
}

impl Feed {
    /// `inbox` must get every event after `subscribed_at`. With `replay_after`, the feed starts
    /// there and says when it has caught up.
    pub fn new(
        log: Arc<EventLog>,
        scope: Scope,
        inbox: Arc<ListenerQueue>,
        subscribed_at: Seq,
        replay_after: Option<Seq>,
    ) -> Self {
        let mut feed = Self {
            log,
            scope,
            inbox,
            fetched: replay_after.unwrap_or(subscribed_at),
            ready: VecDeque::new(),
            reading: None,
            owes_caught_up: false,
        };
        match replay_after {
            Some(after) if after < subscribed_at => {
                feed.owes_caught_up = true;
                feed.inbox.mark_lagging();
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
            self.inbox.notify(cx.waker());
            match self.inbox.take() {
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
        self.inbox.take();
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
