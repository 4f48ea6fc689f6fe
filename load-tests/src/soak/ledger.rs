//! A record of a soak run's messages. It forgets a message that has reached every destination,
//! so its size stays bounded.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};

/// A message that is still on its way after this long counts as lost.
const WAIT_LIMIT: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    Bot,
    Webhook,
    InboxSocket,
    Provider,
    ReplyStatus,
    DeliveryStatus,
    /// Downloads are the only destination whose order is not checked.
    Download,
}

const DESTINATIONS: usize = Destination::Download as usize + 1;

struct SoakEntry {
    conversation: usize,
    sent_at: Instant,
    due_at: Vec<Destination>,
}

pub struct SoakLedger {
    opened: usize,
    on_their_way: BTreeMap<usize, SoakEntry>,
    /// The latest message seen, for each conversation and destination.
    latest: Vec<[Option<usize>; DESTINATIONS]>,
}

impl SoakLedger {
    pub fn new(conversations: usize) -> Self {
        Self {
            opened: 0,
            on_their_way: BTreeMap::new(),
            latest: vec![[None; DESTINATIONS]; conversations],
        }
    }

    /// The number that the next message gets.
    pub fn opened(&self) -> usize {
        self.opened
    }

    /// Records a new message. A conversation's messages must be posted one at a time.
    pub fn open(&mut self, conversation: usize, due_at: Vec<Destination>) {
        let entry = SoakEntry {
            conversation,
            sent_at: Instant::now(),
            due_at,
        };
        self.on_their_way.insert(self.opened, entry);
        self.opened += 1;
    }

    /// Records that a message has reached a destination, and returns the message's conversation.
    pub fn saw(&mut self, destination: Destination, number: usize) -> anyhow::Result<usize> {
        ensure!(
            number < self.opened,
            "message {number} was never sent, at {destination:?}"
        );
        let entry = (self.on_their_way.get_mut(&number))
            .filter(|entry| entry.due_at.contains(&destination))
            .with_context(|| {
                format!("message {number} came twice or unasked, at {destination:?}")
            })?;
        entry.due_at.retain(|due| *due != destination);
        let conversation = entry.conversation;
        if entry.due_at.is_empty() {
            self.on_their_way.remove(&number);
        }
        let before = self.latest[conversation][destination as usize].replace(number);
        ensure!(
            destination == Destination::Download || before < Some(number),
            "message {number} came out of order, at {destination:?}"
        );
        Ok(conversation)
    }

    pub fn outstanding(&self) -> usize {
        self.on_their_way.len()
    }

    pub fn completed(&self) -> usize {
        self.opened - self.outstanding()
    }

    /// Returns the destinations that the oldest outstanding message has yet to reach.
    pub fn furthest_behind(&self) -> Vec<Destination> {
        let oldest = self.on_their_way.values().next();
        oldest.map_or(Vec::new(), |entry| entry.due_at.clone())
    }

    pub fn check_for_loss(&self, now: Instant) -> anyhow::Result<()> {
        match self.on_their_way.first_key_value() {
            Some((number, entry)) if now - entry.sent_at > WAIT_LIMIT => bail!(
                "message {number} did not reach {:?} in {WAIT_LIMIT:?}; {} are on their way",
                entry.due_at,
                self.outstanding()
            ),
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Messages 0 and 1 are in one conversation, and 2 is in another.
    fn verdict(arrivals: &[usize]) -> String {
        let mut ledger = SoakLedger::new(2);
        for conversation in [0, 0, 1] {
            ledger.open(conversation, vec![Destination::Bot]);
        }
        (arrivals.iter())
            .try_for_each(|number| ledger.saw(Destination::Bot, *number).map(drop))
            .and_then(|()| ledger.check_for_loss(Instant::now() + WAIT_LIMIT * 2))
            .map_or_else(|fault| fault.to_string(), |()| "sound".into())
    }

    #[test]
    fn finds_planted_loss_repeats_and_disorder() {
        assert_eq!(verdict(&[2, 0, 1]), "sound");
        assert!(verdict(&[0, 1]).contains("2 did not reach [Bot]"));
        assert!(verdict(&[0, 1, 1, 2]).contains("twice"));
        assert!(verdict(&[1, 0, 2]).contains("out of order"));
        assert!(verdict(&[0, 1, 2, 3]).contains("never sent"));
    }
}
