//! The loops in which a node renews its lease, and takes over the sends of nodes that are gone.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, sleep};

use super::leases::Membership;
use crate::sending::Outbox;

const RENEWALS_PER_LEASE: u32 = 8;

/// Sends without a node are looked for at least this often, in renewals.
const ADOPT_EVERY: u32 = 30;

/// Adopting waits behind other reads and writes, so it runs beside the renewals and never between them.
pub async fn hold_lease(membership: &Membership, outbox: &Arc<Outbox>, lease: Duration) {
    let adoption_due = Notify::new();
    tokio::join!(
        keep_renewing(membership, outbox, lease, &adoption_due),
        adopt_when_due(outbox, lease, &adoption_due)
    );
}

async fn keep_renewing(
    membership: &Membership,
    outbox: &Outbox,
    lease: Duration,
    adoption_due: &Notify,
) {
    // When the store has been away, every lease has run out. So a node evicts others only after it
    // has itself been renewing steadily, which gives them time to do the same.
    let mut steady_since = Instant::now();
    for round in (0..ADOPT_EVERY).cycle() {
        sleep(lease / RENEWALS_PER_LEASE).await;
        let may_evict = steady_since.elapsed() >= lease / 2;
        let Ok(renewal) = membership.renew_lease(lease, may_evict).await else {
            steady_since = Instant::now();
            adoption_due.notify_one();
            continue;
        };
        if !renewal.was_on_time {
            steady_since = Instant::now();
        }
        if !renewal.was_on_time
            || renewal.has_removed
            || round == 0
            || outbox.has_uncertain_commit()
        {
            adoption_due.notify_one();
        }
    }
}

async fn adopt_when_due(outbox: &Arc<Outbox>, lease: Duration, adoption_due: &Notify) {
    loop {
        adoption_due.notified().await;
        while outbox.adopt().await.is_err() {
            sleep(lease / RENEWALS_PER_LEASE).await;
        }
    }
}
