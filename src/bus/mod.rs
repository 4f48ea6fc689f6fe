//! Fan-out of committed events within one process.
//!
//! The bus only speeds events up. A listener that falls behind is told so, and reads the store.

mod inbox;

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use axum::extract::ws::Utf8Bytes;
use parking_lot::Mutex;

pub use self::inbox::{Delivery, Inbox};
use crate::domain::event::Event;
use crate::domain::ids::{AccountId, ConversationId, Seq};

/// An event that any number of listeners share.
pub struct Published {
    pub event: Event,
    /// Encoded by the first socket that needs it.
    pub frame: OnceLock<Option<Utf8Bytes>>,
    weight: usize,
}

impl Published {
    pub fn new(event: Event) -> Arc<Self> {
        Arc::new(Self {
            weight: event.weight(),
            event,
            frame: OnceLock::new(),
        })
    }
}

#[derive(Default)]
pub struct Bus {
    accounts: Mutex<HashMap<AccountId, Listeners>>,
}

#[derive(Default)]
struct Listeners {
    /// The last `seq` published.
    head: Seq,
    last_id: u64,
    to_everything: HashMap<u64, Arc<Inbox>>,
    /// One for each conversation: its actor.
    to_conversation: HashMap<ConversationId, Arc<Inbox>>,
}

/// Listening ends when this is dropped.
pub struct Subscription {
    bus: Arc<Bus>,
    account: AccountId,
    place: Place,
}

enum Place {
    Everything(u64),
    Conversation(ConversationId),
}

impl Bus {
    fn with<T>(&self, account: &AccountId, work: impl FnOnce(&mut Listeners) -> T) -> T {
        work(self.accounts.lock().entry(account.clone()).or_default())
    }

    /// Tells the bus where an account's log stood when the process started.
    pub fn resume_at(&self, account: &AccountId, head: Seq) {
        self.with(account, |listeners| {
            listeners.head = listeners.head.max(head)
        });
    }

    /// A listener that is already subscribed gets every event after this `seq`.
    pub fn head(&self, account: &AccountId) -> Seq {
        self.with(account, |listeners| listeners.head)
    }

    /// Listens to one conversation, or with `None` to the whole account.
    pub fn subscribe(
        self: &Arc<Self>,
        account: &AccountId,
        conversation: Option<ConversationId>,
        inbox: Arc<Inbox>,
    ) -> Subscription {
        let place = self.with(account, |listeners| match conversation {
            Some(id) => {
                listeners.to_conversation.insert(id, inbox);
                Place::Conversation(id)
            }
            None => {
                listeners.last_id += 1;
                listeners.to_everything.insert(listeners.last_id, inbox);
                Place::Everything(listeners.last_id)
            }
        });
        Subscription {
            bus: self.clone(),
            account: account.clone(),
            place,
        }
    }

    /// Each account's events must come in `seq` order.
    pub fn publish(&self, events: Vec<Event>) {
        let events: Vec<_> = events.into_iter().map(Published::new).collect();
        for run in events.chunk_by(|a, b| a.event.account == b.event.account) {
            self.with(&run[0].event.account, |listeners| listeners.deliver(run));
        }
    }
}

impl Listeners {
    /// Conversations come first, so that a bot's reply cannot outrun the message that it answers.
    fn deliver(&mut self, events: &[Arc<Published>]) {
        for published in events {
            self.head = published.event.seq;
            let conversation = published.event.conversation;
            if let Some(inbox) = conversation.and_then(|id| self.to_conversation.get(&id)) {
                inbox.push(std::slice::from_ref(published));
            }
        }
        for inbox in self.to_everything.values() {
            inbox.push(events);
        }
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.bus.with(&self.account, |listeners| match self.place {
            Place::Everything(id) => listeners.to_everything.remove(&id),
            Place::Conversation(id) => listeners.to_conversation.remove(&id),
        });
    }
}
