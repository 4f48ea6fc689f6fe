//! Taking in what providers tell us: one webhook's updates, in one transaction, through the features below.

mod handovers;
mod history_files;
mod job;
mod kept;
mod messages;

use std::sync::Arc;
use std::time::Instant;

use self::job::IngestJob;
use crate::conversations::HeldEvents;
use crate::db::{Database, Result, WriteScope};
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::AccountId;
use crate::domain::inbound::Update;
use crate::media::FileRecords;
use crate::metrics::METRICS;
use crate::numbers::Numbers;

/// Stores what providers tell the relay.
pub struct Ingest {
    database: Arc<Database>,
    file_records: Arc<FileRecords>,
    held_events: Arc<HeldEvents>,
    numbers: Arc<Numbers>,
}

impl Ingest {
    pub fn new(
        database: &Arc<Database>,
        file_records: &Arc<FileRecords>,
        held_events: &Arc<HeldEvents>,
        numbers: &Arc<Numbers>,
    ) -> Self {
        Self {
            database: database.clone(),
            file_records: file_records.clone(),
            held_events: held_events.clone(),
            numbers: numbers.clone(),
        }
    }

    /// Stores a webhook's updates. Returns once they are on disk and have been offered to listeners.
    pub async fn store(&self, account: AccountId, updates: Vec<Update>) -> Result<(), Failure> {
        let mut kept = updates.iter().filter_map(|update| match update {
            Update::Kept { reason, detail, .. } => Some((reason.name(), detail)),
            _ => None,
        });
        if let Some((reason, detail)) = kept.next() {
            tracing::info!(%account, reason, detail, others = kept.count(), "kept, not delivered");
        }
        let start = Instant::now();
        let stored = self.store_in_time(account.clone(), updates).await;
        METRICS.ingested(&account, stored.is_ok(), start.elapsed());
        stored
    }

    async fn store_in_time(&self, account: AccountId, updates: Vec<Update>) -> Result<(), Failure> {
        let storing = self.write_updates(account, updates);
        let Some(timeout) = self.database.profile().ingest_timeout else {
            return Ok(storing.await?);
        };
        // A database across a network can hang. If the write lands after all, the retry is a repeat.
        match tokio::time::timeout(timeout, storing).await {
            Ok(stored) => Ok(stored?),
            Err(_) => Err(Failure::new(
                Code::Unavailable,
                "The store did not answer in time. Try again.",
            )),
        }
    }

    /// Stores the updates, and drops repeats. After a failure the provider sends them all again.
    pub async fn write_updates(&self, account: AccountId, mut updates: Vec<Update>) -> Result<()> {
        let is_handover = |update: &mut Update| matches!(update, Update::Handover { .. });
        let handovers: Vec<_> = updates.extract_if(.., is_handover).collect();
        if handovers.is_empty() {
            return self.write_together(account, updates).await;
        }
        // A hand-over reads its conversation's history, which must have all that came before it.
        self.write_together(account.clone(), updates).await?;
        self.database.catch_up_indexes().await?;
        self.write_together(account, handovers).await
    }

    async fn write_together(&self, account: AccountId, updates: Vec<Update>) -> Result<()> {
        let must_wake = updates.iter().any(Update::may_bring_file);
        let scope = self.scope_of(&account, &updates);
        let with_key = |update: Update| {
            let key = update.repeat_key(&account);
            (update, key)
        };
        let updates = updates.into_iter().map(with_key).collect();
        let job = IngestJob {
            account,
            node: self.database.node(),
            updates,
            fetch_wanted: self.file_records.fetch_wanted.clone(),
            engine_wanted: self.held_events.engine_wanted.clone(),
            must_wake,
        };
        self.database.submit(scope, job).await
    }

    /// An update on a shared number may turn out to be another account's.
    fn scope_of(&self, account: &AccountId, updates: &[Update]) -> WriteScope {
        let mut numbers = updates.iter().filter_map(Update::number);
        if numbers.any(|number| self.numbers.is_shared(number)) {
            return WriteScope::Everything;
        }
        WriteScope::account(account)
    }
}
