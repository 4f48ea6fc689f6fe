//! What a node of a cluster does in the background: hold its lease, take over from dead nodes, and
//! fetch the events that Redis did not bring.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::Relay;
use crate::bus::{Followed, Redis};
use crate::store;

/// The store is asked this often even when Redis seems well, since a last event can be lost
/// without leaving a gap.
const POLL_WITH_REDIS: Duration = Duration::from_secs(1);
const POLL_WITHOUT_REDIS: Duration = Duration::from_millis(100);

/// Another node's events are usually only moments behind our own later ones.
const GAP_GRACE: Duration = Duration::from_millis(20);

const RENEWALS_PER_LEASE: u32 = 8;

/// Sends without a node are looked for at least this often, in renewals.
const ADOPT_EVERY: u32 = 30;

pub async fn hold_lease(relay: Arc<Relay>, lease: Duration) {
    // When the store has been away, every lease has run out. So a node evicts others only after it
    // has itself been renewing steadily, which gives them time to do the same.
    let (mut steady_since, mut should_adopt) = (Instant::now(), false);
    for round in (0..ADOPT_EVERY).cycle() {
        sleep(lease / RENEWALS_PER_LEASE).await;
        let may_evict = steady_since.elapsed() >= lease / 2;
        let renewal = relay.store.renew_lease(lease, may_evict).await.ok();
        if !renewal.as_ref().is_some_and(|renewal| renewal.was_on_time) {
            (steady_since, should_adopt) = (Instant::now(), true);
        }
        if let Some(renewal) = renewal {
            should_adopt |= renewal.has_removed || round == 0 || relay.outbox.take_doubt();
            should_adopt = should_adopt && relay.outbox.adopt().await.is_err();
        }
    }
}

pub async fn fill_gaps(relay: Arc<Relay>, redis: Arc<Redis>) {
    let mut next_poll = Instant::now();
    loop {
        let gapped = tokio::select! {
            () = tokio::time::sleep_until(next_poll) => None,
            () = redis.resubscribed.notified() => None,
            () = relay.bus.gap_seen.notified() => Some(relay.bus.followed()),
        };
        let accounts = match gapped {
            Some(mut before) => {
                sleep(if redis.is_up() {
                    GAP_GRACE
                } else {
                    Duration::ZERO
                })
                .await;
                before.retain(|was| was.has_gap && relay.bus.head(&was.account) == Some(was.head));
                before
            }
            None => {
                next_poll = Instant::now()
                    + if redis.is_up() {
                        POLL_WITH_REDIS
                    } else {
                        POLL_WITHOUT_REDIS
                    };
                relay.bus.followed()
            }
        };
        for followed in &accounts {
            if read_to_head(&relay, followed).await.is_err() {
                sleep(POLL_WITH_REDIS / 2).await;
                break;
            }
        }
    }
}

async fn read_to_head(relay: &Relay, Followed { account, .. }: &Followed) -> store::Result<()> {
    while let Some(after) = relay.bus.head(account) {
        let page = relay.store.log_page(account.clone(), after, None).await?;
        page.cut_through
            .inspect(|cut| relay.bus.skip_through(account, *cut));
        relay.bus.publish(page.events);
        if page.head.is_some() {
            break;
        }
    }
    Ok(())
}
