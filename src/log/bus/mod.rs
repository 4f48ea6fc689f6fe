//! Fan-out of committed events: within this process, and through Redis between nodes.
//!
//! The bus only speeds events up. A listener that falls behind is told so, and reads the store. A
//! node that misses events fills them in from the store.

mod listeners;
pub mod queue;
mod redis;

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use axum::extract::ws::Utf8Bytes;
use parking_lot::{Mutex, RwLock};
use tokio::sync::Notify;

use self::listeners::{ListenerSlot, Listeners};
pub use self::queue::{Delivery, ListenerQueue};
pub use self::redis::{Redis, RedisQueue};
use crate::domain::event::Event;
use crate::domain::ids::{AccountId, ConversationId, Seq};

/// An event that any number of listeners share.
pub struct Published {
    pub event: Event,
    /// One for each dialect, encoded by the first socket that needs it.
    pub frames: [OnceLock<Option<Utf8Bytes>>; 2],
    pub weight: usize,
}

impl Published {
    pub fn new(event: Event) -> Arc<Self> {
        Arc::new(Self {
            weight: event.weight(),
            event,
            frames: Default::default(),
        })
    }
}

#[derive(Default)]
pub struct Bus {
    /// Each account has its own lock, so that one with many listeners holds up no other's sockets.
    accounts: RwLock<HashMap<AccountId, Arc<Mutex<Listeners>>>>,
    /// An account is known to have events that have not come.
    pub gap_seen: Notify,
    /// An account has gained its first consumer, or lost its last.
    followed_changed: Notify,
}

/// Listening ends when this is dropped.
pub struct Subscription {
    bus: Arc<Bus>,
    account: AccountId,
    slot: ListenerSlot,
}

/// An account that has consumers on this node.
pub struct Followed {
    pub account: AccountId,
    /// The last `seq` delivered.
    pub head: Seq,
    pub has_gap: bool,
}

impl Bus {
    fn with<T>(&self, account: &AccountId, work: impl FnOnce(&mut Listeners) -> T) -> T {
        work(&mut self.listeners_of(account).lock())
    }

    fn listeners_of(&self, account: &AccountId) -> Arc<Mutex<Listeners>> {
        if let Some(listeners) = self.accounts.read().get(account) {
            return listeners.clone();
        }
        let mut accounts = self.accounts.write();
        accounts.entry(account.clone()).or_default().clone()
    }

    fn subscription(self: &Arc<Self>, account: &AccountId, slot: ListenerSlot) -> Subscription {
        Subscription {
            bus: self.clone(),
            account: account.clone(),
            slot,
        }
    }

    /// Keeps the account's events coming to this node, starting after `head` unless they are coming
    /// already. A listener that is subscribed now gets every event after the returned `seq`.
    pub fn follow(self: &Arc<Self>, account: &AccountId, head: Seq) -> (Subscription, Seq) {
        let (is_first, delivered) = self.with(account, |listeners| listeners.follow(head));
        if is_first {
            self.followed_changed.notify_one();
        }
        (
            self.subscription(account, ListenerSlot::Follower),
            delivered.max(head),
        )
    }

    /// The last `seq` delivered, if the account is followed.
    pub fn head(&self, account: &AccountId) -> Option<Seq> {
        self.with(account, |listeners| listeners.head())
    }

    /// Returns the last `seq` of the account that this node has written, read or heard of.
    pub fn known_head(&self, account: &AccountId) -> Seq {
        self.with(account, |listeners| listeners.known_head())
    }

    pub fn known_heads(&self) -> HashMap<AccountId, Seq> {
        let accounts = self.accounts.read();
        let heads = accounts
            .iter()
            .map(|(account, listeners)| (account.clone(), listeners.lock().known_head()));
        heads.collect()
    }

    pub fn followed(&self) -> Vec<Followed> {
        let accounts = self.accounts.read();
        let followed = accounts.iter().filter_map(|(account, listeners)| {
            let listeners = listeners.lock();
            Some(Followed {
                account: account.clone(),
                head: listeners.head()?,
                has_gap: listeners.has_gap(),
            })
        });
        followed.collect()
    }

    /// Listens to one conversation, or with `None` to the whole account.
    pub fn subscribe(
        self: &Arc<Self>,
        account: &AccountId,
        conversation: Option<ConversationId>,
        queue: Arc<ListenerQueue>,
    ) -> Subscription {
        self.subscription(
            account,
            self.with(account, |listeners| listeners.add(conversation, queue)),
        )
    }

    /// Events may come in any order and more than once. Listeners get each once, in `seq` order.
    pub fn publish(&self, events: Vec<Event>) {
        let events: Vec<_> = events.into_iter().map(Published::new).collect();
        for run in events.chunk_by(|a, b| a.event.account == b.event.account) {
            self.change(&run[0].event.account, |listeners| listeners.offer(run));
        }
    }

    /// Says that the account's log reaches this far.
    pub fn announce(&self, account: &AccountId, head: Seq) {
        self.change(account, |listeners| listeners.announce(head));
    }

    /// Goes on after events that are no longer in the log. Listeners learn of that from the store.
    pub fn skip_through(&self, account: &AccountId, seq: Seq) {
        self.change(account, |listeners| listeners.skip_through(seq));
    }

    fn change(&self, account: &AccountId, change: impl FnOnce(&mut Listeners)) {
        let has_gap = self.with(account, |listeners| {
            change(listeners);
            listeners.has_gap()
        });
        if has_gap {
            self.gap_seen.notify_one();
        }
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        if self
            .bus
            .with(&self.account, |listeners| listeners.remove(self.slot))
        {
            self.bus.followed_changed.notify_one();
        }
    }
}
