//! One account's listeners on this node, and putting its events in order for them.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;

use super::Published;
use super::queue::ListenerQueue;
use crate::domain::ids::{ConversationId, Seq};

/// Events that wait for earlier ones. Past this they are dropped, to be read from the store.
const MAX_EARLY_WEIGHT: usize = 4 * 1024 * 1024;

/// What a subscription holds among an account's listeners.
#[derive(Clone, Copy)]
pub enum ListenerSlot {
    /// A follower has no queue. It only keeps the account's events coming to this node.
    Follower,
    Everything(u64),
    Conversation(ConversationId),
}

#[derive(Default)]
pub struct Listeners {
    /// While there are no followers, the account's events are not kept track of.
    followers: usize,
    /// The last `seq` that has been delivered.
    head: Seq,
    /// The last `seq` that is known to exist.
    known_head: Seq,
    /// Events that have come before an earlier one.
    early: BTreeMap<Seq, Arc<Published>>,
    early_weight: usize,
    last_id: u64,
    to_everything: HashMap<u64, Arc<ListenerQueue>>,
    /// A conversation has one listener, which is its actor.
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

    pub fn known_head(&self) -> Seq {
        self.known_head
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
        queue: Arc<ListenerQueue>,
    ) -> ListenerSlot {
        if let Some(id) = conversation {
            self.to_conversation.insert(id, queue);
            return ListenerSlot::Conversation(id);
        }
        self.last_id += 1;
        self.to_everything.insert(self.last_id, queue);
        ListenerSlot::Everything(self.last_id)
    }

    /// Returns whether that was the last follower.
    pub fn remove(&mut self, slot: ListenerSlot) -> bool {
        match slot {
            ListenerSlot::Everything(id) => drop(self.to_everything.remove(&id)),
            ListenerSlot::Conversation(id) => drop(self.to_conversation.remove(&id)),
            ListenerSlot::Follower if self.followers > 1 => self.followers -= 1,
            ListenerSlot::Follower => {
                self.followers = 0;
                self.early_weight = 0;
                self.early.clear();
                return true;
            }
        }
        false
    }

    pub fn skip_through(&mut self, seq: Seq) {
        self.head = self.head.max(seq);
        for queue in self
            .to_conversation
            .values()
            .chain(self.to_everything.values())
        {
            queue.mark_lagging();
        }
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
        if events.is_empty() {
            return;
        }
        for published in events {
            let conversation = published.event.conversation;
            if let Some(queue) = conversation.and_then(|id| self.to_conversation.get(&id))
                && queue.wants(&published.event)
            {
                queue.push(std::slice::from_ref(published));
            }
        }
        for queue in self.to_everything.values() {
            queue.push(events);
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
    let queue = Arc::new(ListenerQueue::default());
                listeners.add(None, queue.clone());
                listeners.follow(2);
                for run in &arrivals {
                    listeners.offer(&run.iter().copied().map(event).collect::<Vec<_>>());
                }
                let arrived = arrivals.concat();
                let expected: Vec<_> = (3..).take_while(|seq| arrived.contains(seq)).collect();
                let Delivery::Events(events) = queue.take() else { panic!("it lagged") };
                prop_assert_eq!(events.iter().map(|e| e.event.seq).collect::<Vec<_>>(), &expected[..]);
                prop_assert_eq!(listeners.has_gap(), arrived.iter().any(|seq| *seq > 2 + expected.len() as Seq));
            }
        }
}
