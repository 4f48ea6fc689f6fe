//! The loop that runs the steps of expiry, and the clean-up after any deletion.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::steps::{self, ExpiryStep};
use crate::db::{Batch, Database, DbConnection, Result, WriteScope};
use crate::domain::retention::{Retention, cautious_now};
use crate::domain::time::Timestamp;
use crate::inbox::SearchIndex;
use crate::media::Files;
use crate::numbers::Numbers;
use crate::retention::cleanup::Cleanup;

/// The pause after a round that found nothing to delete.
const IDLE_PAUSE: Duration = Duration::from_secs(30);

/// Deletes what is past its age, and what deletions leave behind.
pub struct Sweeper {
    database: Arc<Database>,
    numbers: Arc<Numbers>,
    policy: Retention,
    /// Erasure shares this, so that its scrubs and the loop's take turns.
    pub(in crate::retention) cleanup: Arc<Cleanup>,
}

impl Sweeper {
    pub fn new(
        database: &Arc<Database>,
        files: &Arc<Files>,
        search_index: &Arc<SearchIndex>,
        numbers: &Arc<Numbers>,
        policy: Retention,
    ) -> Self {
        Self {
            database: database.clone(),
            numbers: numbers.clone(),
            policy,
            cleanup: Arc::new(Cleanup::new(database, files, search_index)),
        }
    }

    /// Runs on every node, for as long as the relay does.
    ///
    /// After a busy round it rests for as long as the round took, so it has half of the writer's time at most.
    pub async fn enforce_retention(self: Arc<Self>) {
        let started_at = Timestamp::now();
        let loop_start = Instant::now();
        loop {
            let round_start = Instant::now();
            let now = cautious_now(started_at, loop_start.elapsed(), Timestamp::now());

            // The database logs its own faults, and the next round tries again.
            let had_expired = self.expire_some(now).await.unwrap_or(false);
            let had_leftovers = self.cleanup.remove_leftovers().await.unwrap_or(false);
            if had_expired || had_leftovers {
                sleep(round_start.elapsed()).await;
            } else {
                let _ = self.cleanup.scrub_if_requested().await;
                sleep(IDLE_PAUSE).await;
            }
        }
    }

    /// Takes each step once for each account that may need it, and returns whether any found something.
    async fn expire_some(&self, now: Timestamp) -> Result<bool> {
        let mut has_found = self.expire_keys(now).await?;
        if let Some(age) = self.policy.of_log() {
            has_found |= self.run(steps::LOG, now - age).await?;
            has_found |= self.run(steps::RECORDS, now - age).await?;
        }
        if let Some(age) = self.policy.messages {
            has_found |= self.run(steps::MESSAGES, now - age).await?;
        }
        if let Some(age) = self.policy.media {
            has_found |= self.run(steps::FILES, now - age).await?;
        }
        Ok(has_found)
    }

    /// An account that the settings no longer name keeps its data.
    async fn run(&self, step: ExpiryStep, cutoff: Timestamp) -> Result<bool> {
        let find = move |db: &DbConnection| (step.find_accounts)(db, cutoff);
        let mut accounts = self.database.read(find).await?;
        accounts.retain(|account| self.numbers.has_account(account));

        let mut has_found = false;
        for account in accounts {
            let scope = WriteScope::account(&account);
            let delete = move |batch: &mut Batch<'_>| (step.delete)(batch, &account, cutoff);
            has_found |= self.database.write_in(scope, delete).await?;
        }
        Ok(has_found)
    }

    /// Deletes the repeat keys of what has been removed, once no repeat can come.
    async fn expire_keys(&self, now: Timestamp) -> Result<bool> {
        let due = self
            .database
            .read(move |db| steps::due_keys(db, now))
            .await?;
        if due.is_empty() {
            return Ok(false);
        }
        self.database
            .write(move |batch| steps::delete_keys(batch, &due))
            .await?;
        Ok(true)
    }
}
