//! The loop in which a node renews its lease, and takes over the sends of nodes that are gone.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::leases::Membership;
use crate::sending::Outbox;

const RENEWALS_PER_LEASE: u32 = 8;

/// Sends without a node are looked for at least this often, in renewals.
const ADOPT_EVERY: u32 = 30;

pub async fn hold_lease(membership: &Membership, outbox: &Arc<Outbox>, lease: Duration) {
    // When the store has been away, every lease has run out. So a node evicts others only after it
    // has itself been renewing steadily, which gives them time to do the same.
    let mut steady_since = Instant::now();
    let mut should_adopt = false;
    for round in (0..ADOPT_EVERY).cycle() {
        sleep(lease / RENEWALS_PER_LEASE).await;
        let may_evict = steady_since.elapsed() >= lease / 2;
        let renewal = membership.renew_lease(lease, may_evict).await.ok();
        if !renewal.as_ref().is_some_and(|renewal| renewal.was_on_time) {
            steady_since = Instant::now();
            should_adopt = true;
        }
        let Some(renewal) = renewal else {
            continue;
        };
        if renewal.has_removed || round == 0 || outbox.has_uncertain_commit() {
            should_adopt = true;
        }
        if should_adopt && outbox.adopt().await.is_ok() {
            should_adopt = false;
        }
    }
}
