//! Reading from the database the events of other nodes that Redis did not bring.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::bus::{Followed, Redis};
use super::read::EventLog;
use crate::db;
use crate::domain::ids::AccountId;

/// The store is asked this often even when Redis seems well, since a last event can be lost
/// without leaving a gap.
const POLL_WITH_REDIS: Duration = Duration::from_secs(1);
const POLL_WITHOUT_REDIS: Duration = Duration::from_millis(100);

/// Another node's events are usually only moments behind our own later ones.
const GAP_GRACE: Duration = Duration::from_millis(20);

pub async fn fill_gaps(log: Arc<EventLog>, redis: Arc<Redis>) {
    let mut next_poll = Instant::now();
    loop {
        let has_seen_gap = tokio::select! {
            () = tokio::time::sleep_until(next_poll) => false,
            () = redis.resubscribed.notified() => false,
            () = log.bus.gap_seen.notified() => true,
        };
        let mut accounts = log.bus.followed();
        if has_seen_gap {
            let grace = if redis.is_up() {
                GAP_GRACE
            } else {
                Duration::ZERO
            };
            sleep(grace).await;
            // An account that has moved on meanwhile has got its events through Redis after all.
            accounts.retain(|before| {
                before.has_gap && log.bus.head(&before.account) == Some(before.head)
            });
        } else {
            let interval = if redis.is_up() {
                POLL_WITH_REDIS
            } else {
                POLL_WITHOUT_REDIS
            };
            next_poll = Instant::now() + interval;
            keep_only_behind(&log, &mut accounts).await;
        }
        for followed in &accounts {
            if read_to_head(&log, &followed.account).await.is_err() {
                sleep(POLL_WITH_REDIS / 2).await;
                break;
            }
        }
    }
}

/// One query tells which accounts have events that have not come, so idle accounts cost nothing more.
async fn keep_only_behind(log: &EventLog, accounts: &mut Vec<Followed>) {
    if accounts.len() <= 1 {
        return;
    }
    if let Ok(heads) = log.all_heads().await {
        accounts.retain(|followed| {
            heads.get(&followed.account).copied() > log.bus.head(&followed.account)
        });
    }
}

async fn read_to_head(log: &EventLog, account: &AccountId) -> db::Result<()> {
    while let Some(after) = log.bus.head(account) {
        let page = log.page(account.clone(), after, None).await?;
        if let Some(seq) = page.cut_through {
            log.bus.skip_through(account, seq);
        }
        log.bus.publish(page.events);
        if let Some(lost) = page.lost {
            log.bus.skip_through(account, lost.to);
        }
        if page.head.is_some() {
            break;
        }
    }
    Ok(())
}
