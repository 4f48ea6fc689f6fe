//! Bringing the lanes in line with what other nodes, commands and erasures have done to their sends.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use super::Outbox;
use crate::db;
use crate::domain::ids::MessageId;
use crate::sending::lanes::SendLaneId;
use crate::sending::standing::{SendStanding, record_is_gone};

const REVIEW_EVERY: Duration = Duration::from_secs(1);
const FORGET_EVERY: Duration = Duration::from_secs(60);

impl Outbox {
    /// Runs until the relay stops. The database logs its own faults, and the next round tries again.
    pub async fn review_lanes(self: Arc<Self>) {
        let mut earlier = HashMap::new();
        loop {
            tokio::time::sleep(REVIEW_EVERY).await;
            let queued = self.services.lanes.all_sends();
            // Nearly every send ends within a round, and so costs nothing here.
            earlier.retain(|id, _| queued.contains_key(id));
            if !earlier.is_empty() {
                let _ = self.review(earlier).await;
            }
            earlier = queued;
            let _ = self.services.sends.forget_joined_lanes().await;
        }
    }

    /// Drops what the caps and the watch for loops no longer need. It runs until the relay stops.
    pub async fn forget_old_replies(self: Arc<Self>) {
        loop {
            tokio::time::sleep(FORGET_EVERY).await;
            self.loops.tidy();
            let _ = self.services.sends.forget_old_bot_replies().await;
        }
    }

    async fn review(&self, mut lingering: HashMap<MessageId, SendLaneId>) -> db::Result<()> {
        let sends = &self.services.sends;
        if lingering.values().any(|lane| lane.is_for_widgets) {
            sends.cancel_for_revoked_keys().await?;
        }
        for id in sends.ids_in_outbox().await? {
            lingering.remove(&id);
        }
        for (id, lane) in lingering {
            match sends.standing(id).await? {
                SendStanding::Decided(outcome) => self.services.lanes.settle(lane, id, outcome),
                SendStanding::Gone => self.services.lanes.settle(lane, id, Err(record_is_gone())),
                SendStanding::Open { .. } => {}
            }
        }
        Ok(())
    }
}
