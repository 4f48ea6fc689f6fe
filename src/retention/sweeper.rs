//! Deleting what is past its time, and sweeping up the bytes and index entries of what was deleted.

use std::io::ErrorKind;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::expiry::Sweeper;
use crate::db::{self, Leftover};
use crate::domain::retention::cautious_now;
use crate::domain::time::Timestamp;

const LOOK_EVERY: Duration = Duration::from_secs(30);

impl Sweeper {
    /// Every node does this. It rests for as long as each round took, so it has half of the writer at most.
    pub async fn enforce_retention(self: Arc<Self>) {
        let (started_at, start) = (Timestamp::now(), Instant::now());
        loop {
            let round = Instant::now();
            let now = cautious_now(started_at, start.elapsed(), Timestamp::now());
            // The store logs its own faults, and the next round tries again.
            let has_found =
                self.expire_some(now).await.unwrap_or(false) | self.sweep().await.unwrap_or(false);
            if !has_found {
                let _ = self.scrub_if_wanted().await;
            }
            sleep(if has_found {
                round.elapsed()
            } else {
                LOOK_EVERY
            })
            .await;
        }
    }

    async fn expire_some(&self, now: Timestamp) -> db::Result<bool> {
        let retention = self.policy;
        let mut has_found = self.expire_keys(now).await?;
        for account in self.numbers.accounts() {
            if let Some(age) = retention.of_log() {
                has_found |= self.trim_log(account.clone(), now - age).await?;
                has_found |= self.expire_records(account.clone(), now - age).await?;
            }
            if let Some(age) = retention.messages {
                has_found |= self.expire_messages(account.clone(), now - age).await?;
            }
            if let Some(age) = retention.media {
                has_found |= self.expire_files(account, now - age).await?;
            }
        }
        Ok(has_found)
    }

    /// False when nothing was due.
    pub async fn sweep(&self) -> db::Result<bool> {
        let due = self.database.leftovers().await?;
        if due.is_empty() {
            return Ok(false);
        }
        self.search_index
            .remove_from_search(due.iter().map(|(_, leftover)| leftover.clone()).collect())
            .await?;
        let mut tried = Vec::new();
        for (at, leftover) in due {
            let mut is_removed = true;
            if let Leftover::File(file) = &leftover
                && let Err(cause) = self.files.remove(file).await
                && cause.kind() != ErrorKind::NotFound
            {
                tracing::warn!(%file, %cause, "the bytes of a deleted file could not be removed; that is tried again");
                is_removed = false;
            }
            tried.push((at, leftover, is_removed));
        }
        self.database.settle_leftovers(tried).await.map(|()| true)
    }
}
