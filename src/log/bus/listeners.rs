//! One account's listeners on this node, and putting its events in order for them.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;

use super::Published;
use super::queue::ListenerQueue;
use crate::domain::ids::{ConversationId, Seq};

/// Events that wait for earlier ones. Past this they are dropped, to be read from the store.
const MAX_EARLY_WEIGHT: usize = 4 * 1024 * 1024;

#[derive(Clone, Copy)]
pub enum Place {
    Follower,
    Everything(u64),
    Conversation(ConversationId),
}

#[derive(Default)]
pub struct Listeners {
    /// While there are none, the account's events are not kept track of.
    followers: usize,
    /// The last `seq` delivered, and the last that is known to exist.
    head: Seq,
    known_head: Seq,
    early: BTreeMap<Seq, Arc<Published>>,
    early_weight: usize,
    last_id: u64,
    to_everything: HashMap<u64, Arc<ListenerQueue>>,
    /// One for each conversation: its actor.
    to_conversation: HashMap<ConversationId, Arc<ListenerQueue>>,
}

impl Listeners {
    /// Returns whether this is the first follower, and the head.
    pub fn follow(&mut self, head: Seq) -> (bool, Seq) {
        self.followers += 1;
        if self.followers == 1 {
            self.head = head;
        }
        self.announce(head);
        (self.followers == 1, self.head)
    }

    pub fn head(&self) -> Option<Seq> {
        (self.followers > 0).then_some(self.head)
    }

    pub fn has_gap(&self) -> bool {
        self.followers > 0 && self.known_head > self.head
    }

    pub fn announce(&mut self, head: Seq) {
        self.known_head = self.known_head.max(head);
    }

    pub fn add(
        &mut self,
        conversation: Option<ConversationId>,
        inbox: Arc<ListenerQueue>,
    ) -> Place {
        if let Some(id) = conversation {
            self.to_conversation.insert(id, inbox);
            return Place::Conversation(id);
        }
        self.last_id += 1;
        self.to_everything.insert(self.last_id, inbox);
        Place::Everything(self.last_id)
    }

    /// Returns whether that was the last follower.
    pub fn remove(&mut self, place: Place) -> bool {
        match place {
            Place::Everything(id) => drop(self.to_everything.remove(&id)),
            Place::Conversation(id) => drop(self.to_conversation.remove(&id)),
            Place::Follower if self.followers > 1 => self.followers -= 1,
            Place::Follower => {
                (self.followers, self.early_weight) = (0, 0);
                self.early.clear();
                return true;
            }
        }
        false
    }

    pub fn skip_through(&mut self, seq: Seq) {
        self.head = self.head.max(seq);
        let all = self
            .to_conversation
            .values()
            .chain(self.to_everything.values());
        all.for_each(|inbox| inbox.mark_lagging());
    }

    pub fn offer(&mut self, events: &[Arc<Published>]) {
        let mut in_order = Vec::with_capacity(events.len());
        for published in events {
            let seq = published.event.seq;
            self.announce(seq);
            if self.followers == 0 || seq <= self.head {
                continue;
            }
            if seq == self.head + 1 {
                self.head = seq;
                in_order.push(published.clone());
            } else if self.early_weight < MAX_EARLY_WEIGHT
                && self.early.insert(seq, published.clone()).is_none()
            {
                self.early_weight += published.weight;
            }
        }
        while let Some(first) = self
            .early
            .first_entry()
            .filter(|first| *first.key() <= self.head + 1)
        {
            let (seq, published) = first.remove_entry();
            self.early_weight -= published.weight;
            if seq > self.head {
                self.head = seq;
                in_order.push(published);
            }
        }
        self.deliver(&in_order);
    }

    /// Conversations come first, so that a bot's reply cannot outrun the message that it answers.
    fn deliver(&self, events: &[Arc<Published>]) {
        for published in events {
            let conversation = published.event.conversation;
            if let Some(inbox) = conversation.and_then(|id| self.to_conversation.get(&id)) {
                inbox.push(std::slice::from_ref(published));
            }
        }
        for inbox in self.to_everything.values().filter(|_| !events.is_empty()) {
            inbox.push(events);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::domain::event::{Event, EventBody};
    use crate::log::bus::queue::Delivery;

    fn event(seq: Seq) -> Arc<Published> {
        Published::new(Event {
            account: "a".into(),
            seq,
            at: Default::default(),
            number: None,
            conversation: None,
            window: Default::default(),
            assignment: Default::default(),
            audience: Default::default(),
            body: EventBody::Call,
        })
    }

    proptest! {
            #![proptest_config(crate::domain::seeded())]
            #[test]
            fn any_order_and_any_repeats_come_out_once_and_in_order(
                arrivals in prop::collection::vec(prop::collection::vec(1..12_i64, 0..4), 0..20),
            ) {
                let mut listeners = Listeners::default();
    let inbox = Arc::new(ListenerQueue::default());
                listeners.add(None, inbox.clone());
                listeners.follow(2);
                for run in &arrivals {
                    listeners.offer(&run.iter().copied().map(event).collect::<Vec<_>>());
                }
                let arrived = arrivals.concat();
                let expected: Vec<_> = (3..).take_while(|seq| arrived.contains(seq)).collect();
                let Delivery::Events(events) = inbox.take() else { panic!("it lagged") };
                prop_assert_eq!(events.iter().map(|e| e.event.seq).collect::<Vec<_>>(), &expected[..]);
                prop_assert_eq!(listeners.has_gap(), arrived.iter().any(|seq| *seq > 2 + expected.len() as Seq));
            }
        }
}
