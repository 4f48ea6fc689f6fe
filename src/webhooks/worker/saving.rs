//! When a worker saves a checkpoint, and what it learns from the database's answer.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::{DeliveryWorker, LONGEST_SLEEP, WorkerEnded, queued};
use crate::domain::time::Timestamp;
use crate::log::Published;
use crate::webhooks::delivery::WebhookEndpoint;
use crate::webhooks::records::{DeliveryCheckpoint, SavedCheckpoint};

/// How soon saving is tried again when the database has failed, or the node's lease has run out.
const SAVE_AGAIN: Duration = Duration::from_millis(500);

/// A delivery that is open for this long no longer holds the saved position back.
const SLOW_DELIVERY: Duration = Duration::from_secs(1);

impl DeliveryWorker {
    pub(super) fn store_slow_lanes(&mut self) {
        if self.slow_check_at.elapsed() >= SLOW_DELIVERY {
            self.queue
                .store_lanes_busy_through(self.slow_check_position);
            self.slow_check_at = Instant::now();
            self.slow_check_position = self.queue.read_through();
        }
    }

    pub(super) fn save_within(&mut self, time: Duration) {
        let at = Instant::now() + time;
        self.save_at = Some(self.save_at.map_or(at, |earlier| earlier.min(at)));
    }

    /// A checkpoint is due when there is something to save, and when a stored lane needs its next page.
    pub(super) fn save_due(&self) -> Instant {
        let now = Instant::now();
        let mut due = now + LONGEST_SLEEP;
        if self.is_active()
            && let Some(lanes_due) = self.queue.next_due()
        {
            due = now + lanes_due.since(Timestamp::now()).min(LONGEST_SLEEP);
        }
        if let Some(save_at) = self.save_at {
            due = due.min(save_at);
        }
        due.max(self.save_not_before)
    }

    /// Saves a checkpoint. The queue stands still meanwhile, so the database's answer fits it exactly.
    pub(super) async fn save(&mut self, wants_pages: bool) -> Result<(), WorkerEnded> {
        let checkpoint = Arc::new(DeliveryCheckpoint {
            changes: self.queue.changes(wants_pages.then(Timestamp::now)),
            attempts: std::mem::take(&mut self.unsaved_attempts),
            health: self.health,
            disable_reason: self.disable_reason,
        });
        let webhook = &self.endpoint.webhook;
        let asked_at = Instant::now();
        let saving = self
            .deps
            .records
            .save_checkpoint(webhook, checkpoint.clone());
        match saving.await {
            Ok(Some(saved)) => self.take_saved(saved, asked_at),
            Ok(None) => return Err(WorkerEnded),
            Err(_) => {
                self.unsaved_attempts.clone_from(&checkpoint.attempts);
                self.save_not_before = Instant::now() + SAVE_AGAIN;
            }
        }
        Ok(())
    }

    fn take_saved(&mut self, saved: SavedCheckpoint, asked_at: Instant) {
        self.health.untold_gap = saved.untold_gap;
        self.health.checkpoints += 1;
        self.save_at = None;
        self.disable_reason = None;
        self.lease_ends = asked_at + saved.lease_left.min(LONGEST_SLEEP);
        if saved.lease_left.is_zero() {
            self.save_not_before = Instant::now() + SAVE_AGAIN;
        }

        let mut pages = Vec::with_capacity(saved.pages.len());
        for (lane, events) in saved.pages {
            let as_queued = |(kind, event)| queued(kind, Published::new(event));
            pages.push((lane, events.into_iter().map(as_queued).collect()));
        }
        self.queue.saved(pages);

        if saved.webhook.version > self.endpoint.webhook.version {
            self.adopt(Arc::new(WebhookEndpoint::new(
                saved.webhook,
                &self.deps.guard,
            )));
        }
    }
}
