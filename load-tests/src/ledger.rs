//! A record of every message in a run: it finds loss, repeats and disorder at each stage.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::{bail, ensure};

/// How long a run waits without any progress before it counts the remaining messages as lost.
const WAIT_LIMIT: Duration = Duration::from_secs(15);

/// The places that a message passes, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// The message has reached a socket or a webhook.
    Consumer,
    Provider,
    ReplyStatus,
}

struct Entry {
    conversation: usize,
    sent_at: Instant,
    seen: [bool; 3],
}

struct Book {
    last_stage: Stage,
    entries: Vec<Entry>,
    /// The latest message seen, for each conversation and stage.
    latest: Vec<[Option<usize>; 3]>,
    /// The latency of each message that has reached the last stage, in order of arrival.
    latencies: Vec<Duration>,
    fault: Option<String>,
}

#[derive(Clone)]
pub struct Ledger(Rc<RefCell<Book>>);

impl Ledger {
    pub fn through(last_stage: Stage) -> Self {
        Self(Rc::new(RefCell::new(Book {
            last_stage,
            entries: Vec::new(),
            latest: Vec::new(),
            latencies: Vec::new(),
            fault: None,
        })))
    }

    /// Records a new message and returns its number. A conversation's messages must be posted one
    /// at a time.
    pub fn open(&self, conversation: usize, sent_at: Instant) -> usize {
        let entries = &mut self.0.borrow_mut().entries;
        entries.push(Entry {
            conversation,
            sent_at,
            seen: [false; 3],
        });
        entries.len() - 1
    }

    /// Records that a message has reached a stage. A socket that may receive only one conversation
    /// passes that as `at_conversation`.
    pub fn saw(&self, stage: Stage, number: usize, at_conversation: Option<usize>) {
        let book = &mut *self.0.borrow_mut();
        let fault = match book.entries.get_mut(number) {
            None => "was never sent",
            Some(entry) if entry.seen[stage as usize] => "came twice",
            Some(entry) if at_conversation.is_some_and(|own| own != entry.conversation) => {
                "came to another conversation"
            }
            Some(entry) => {
                entry.seen[stage as usize] = true;
                if stage == book.last_stage {
                    book.latencies.push(entry.sent_at.elapsed());
                }
                if book.latest.len() <= entry.conversation {
                    book.latest.resize(entry.conversation + 1, [None; 3]);
                }
                match book.latest[entry.conversation][stage as usize].replace(number) {
                    Some(later) if later > number => "came out of order",
                    _ => return,
                }
            }
        };
        book.fault
            .get_or_insert(format!("message {number} {fault}, at {stage:?}"));
    }

    pub fn fail(&self, fault: impl ToString) {
        self.0.borrow_mut().fault.get_or_insert(fault.to_string());
    }

    pub fn completed(&self) -> usize {
        self.0.borrow().latencies.len()
    }

    pub fn outstanding(&self) -> usize {
        self.0.borrow().entries.len() - self.completed()
    }

    /// Returns the sorted latencies of the messages whose place in the order of completion is in
    /// this range.
    pub fn latencies(&self, turns: std::ops::Range<usize>) -> Vec<Duration> {
        let mut latencies = self.0.borrow().latencies[turns].to_vec();
        latencies.sort_unstable();
        latencies
    }

    /// Waits for the messages that are still on their way, then checks them all.
    pub async fn settle(&self) -> anyhow::Result<()> {
        let mut last_progress = (self.completed(), Instant::now());
        while self.outstanding() > 0
            && self.0.borrow().fault.is_none()
            && last_progress.1.elapsed() < WAIT_LIMIT
        {
            tokio::time::sleep(Duration::from_millis(2)).await;
            if self.completed() > last_progress.0 {
                last_progress = (self.completed(), Instant::now());
            }
        }
        self.check()
    }

    fn check(&self) -> anyhow::Result<()> {
        let book = self.0.borrow();
        if let Some(fault) = &book.fault {
            bail!("{fault}");
        }
        let is_lost = |entry: &&Entry| entry.seen[..=book.last_stage as usize].contains(&false);
        let lost = book.entries.iter().filter(is_lost).count();
        ensure!(
            lost == 0,
            "{lost} of {} messages were lost",
            book.entries.len()
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Messages 0 and 1 are in one conversation, and 2 is in another.
    fn verdict(arrivals: &[usize]) -> Result<(), String> {
        let ledger = Ledger::through(Stage::Consumer);
        for conversation in [7, 7, 8] {
            ledger.open(conversation, Instant::now());
        }
        arrivals
            .iter()
            .for_each(|number| ledger.saw(Stage::Consumer, *number, None));
        ledger.check().map_err(|fault| fault.to_string())
    }

    #[test]
    fn finds_planted_loss_repeats_and_disorder() {
        assert_eq!(verdict(&[2, 0, 1]), Ok(()));
        assert!(
            verdict(&[0, 1])
                .unwrap_err()
                .contains("1 of 3 messages were lost")
        );
        assert!(verdict(&[0, 1, 1, 2]).unwrap_err().contains("twice"));
        assert!(verdict(&[1, 0, 2]).unwrap_err().contains("out of order"));
        assert!(verdict(&[0, 1, 2, 3]).unwrap_err().contains("never sent"));
    }
}
