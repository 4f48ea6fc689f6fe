//! Reading from the database the events of other nodes that Redis did not bring.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::bus::{Followed, Redis};
use super::read::EventLog;
use crate::db;

/// The store is asked this often even when Redis seems well, since a last event can be lost
/// without leaving a gap.
const POLL_WITH_REDIS: Duration = Duration::from_secs(1);
const POLL_WITHOUT_REDIS: Duration = Duration::from_millis(100);

/// Another node's events are usually only moments behind our own later ones.
const GAP_GRACE: Duration = Duration::from_millis(20);

pub async fn fill_gaps(log: Arc<EventLog>, redis: Arc<Redis>) {
    let mut next_poll = Instant::now();
    loop {
        let gapped = tokio::select! {
            () = tokio::time::sleep_until(next_poll) => None,
            () = redis.resubscribed.notified() => None,
            () = log.bus.gap_seen.notified() => Some(log.bus.followed()),
        };
        let accounts = match gapped {
            Some(mut before) => {
                sleep(if redis.is_up() {
                    GAP_GRACE
                } else {
                    Duration::ZERO
                })
                .await;
                before.retain(|was| was.has_gap && log.bus.head(&was.account) == Some(was.head));
                before
            }
            None => {
                next_poll = Instant::now()
                    + if redis.is_up() {
                        POLL_WITH_REDIS
                    } else {
                        POLL_WITHOUT_REDIS
                    };
                log.bus.followed()
            }
        };
        for followed in &accounts {
            if read_to_head(&log, followed).await.is_err() {
                sleep(POLL_WITH_REDIS / 2).await;
                break;
            }
        }
    }
}

async fn read_to_head(log: &EventLog, Followed { account, .. }: &Followed) -> db::Result<()> {
    while let Some(after) = log.bus.head(account) {
        let page = log.page(account.clone(), after, None).await?;
        page.cut_through
            .inspect(|cut| log.bus.skip_through(account, *cut));
        log.bus.publish(page.events);
        if page.head.is_some() {
            break;
        }
    }
    Ok(())
}
