//! The operations on one person's data, and the order in which an erasure takes its steps.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;

use super::erasure::{self, ErasureProgress};
use super::lookup::{self, PersonRecords};
use crate::db::{Database, Result};
use crate::domain::failure::{Checked, Code, Failure};
use crate::domain::identity::Identity;
use crate::domain::ids::AccountId;
use crate::numbers::Numbers;
use crate::retention::cleanup::Cleanup;
use crate::retention::expiry::Sweeper;
use crate::retention::removal::ROWS_PER_STEP;
use crate::sending;
use crate::supervision::report_panic;
use crate::usage::Usage;

/// Finds and erases all that an account has of one person.
pub struct PersonalData {
    database: Arc<Database>,
    numbers: Arc<Numbers>,
    cleanup: Arc<Cleanup>,
}

impl PersonalData {
    pub fn new(database: &Arc<Database>, numbers: &Arc<Numbers>, sweeper: &Arc<Sweeper>) -> Self {
        Self {
            database: database.clone(),
            numbers: numbers.clone(),
            cleanup: sweeper.cleanup.clone(),
        }
    }

    /// Finds the records of the person whom a caller has named by a phone number or a BSUID.
    pub async fn find(&self, account: &AccountId, typed: &str) -> Checked<PersonRecords> {
        let Some(who) = Identity::typed(typed) else {
            let message = "Name the person by a phone number with its country code, or by a BSUID.";
            return Err(Failure::invalid(message));
        };
        if self.is_business_number(account, &who) {
            let message = "That is a business number of this account, not a person's.";
            return Err(Failure::invalid(message));
        }
        let account = account.clone();
        let records = self
            .database
            .read_indexed(move |db| lookup::find(db, &account, &who))
            .await??;
        if records.is_empty() {
            let message = "This account has nothing of that person.";
            return Err(Failure::new(Code::NotFound, message));
        }
        Ok(records)
    }

    /// Returns the bytes of one of `PersonRecords::kept_items`.
    pub async fn kept_payload(&self, id: i64) -> Result<Vec<u8>> {
        self.database
            .read(move |db| lookup::kept_payload(db, id))
            .await
    }

    /// Erases the person, and returns how many messages went with them.
    ///
    /// The work has a task of its own, so it goes on if the caller leaves.
    pub async fn erase(
        self: Arc<Self>,
        account: AccountId,
        records: PersonRecords,
    ) -> Checked<usize> {
        let work = async move { self.erase_and_clean_up(&account, &records).await };
        if let Ok(Some(outcome)) = tokio::spawn(reporting_panics("erasure", work)).await {
            return outcome;
        }
        let message = "The erasure was cut short. Ask for it again.";
        Err(Failure::new(Code::InternalError, message))
    }

    fn is_business_number(&self, account: &AccountId, who: &Identity) -> bool {
        // A number's `phone` begins with a plus sign.
        let mut numbers = self.numbers.of(account);
        numbers.any(|number| who.answers_to(&number.phone[1..]))
    }

    async fn erase_and_clean_up(
        &self,
        account: &AccountId,
        records: &PersonRecords,
    ) -> Checked<usize> {
        let messages = self.erase_rows(account, records).await?;
        while self.cleanup.remove_leftovers().await? {}
        tracing::info!(%account, messages, "a person was erased");

        // A scrub can take long, so the caller does not wait for it. If it fails, the sweeper tries it again.
        let cleanup = self.cleanup.clone();
        let scrub = async move { cleanup.scrub_if_requested().await };
        tokio::spawn(reporting_panics("scrub", scrub));
        Ok(messages)
    }

    /// Returns how many messages it has erased. The aliases go last, so an erasure that was cut short can be repeated.
    async fn erase_rows(&self, account: &AccountId, records: &PersonRecords) -> Checked<usize> {
        // Removing events counts them first. Far behind, as after an upgrade, that would be too much for one write.
        Usage::new(&self.database, &self.numbers)
            .catch_up(account, Duration::MAX)
            .await?;
        for conversation in &records.conversations {
            let id = conversation.id;
            self.database
                .write(move |batch| {
                    sending::cancel_for_erasure(batch, id)?;
                    erasure::check_nothing_in_flight(batch.db, id)
                })
                .await??;
        }
        self.database.catch_up_indexes().await?;
        self.erase_mentions(account, records).await?;
        self.erase_activations_and_items(account, records).await?;
        match records.person {
            Some(person) => self.erase_conversations(account, person).await,
            None => Ok(0),
        }
    }

    async fn erase_mentions(&self, account: &AccountId, records: &PersonRecords) -> Result<()> {
        for seqs in records.mentions.chunks(ROWS_PER_STEP as usize) {
            let account = account.clone();
            let aliases = records.aliases.clone();
            let seqs = seqs.to_vec();
            self.database
                .write(move |batch| erasure::erase_mentions(batch, &account, &aliases, &seqs))
                .await?;
        }
        Ok(())
    }

    async fn erase_activations_and_items(
        &self,
        account: &AccountId,
        records: &PersonRecords,
    ) -> Result<()> {
        let account = account.clone();
        let aliases = records.aliases.clone();
        let items = records.kept_items.clone();
        self.database
            .write(move |batch| {
                erasure::erase_activations_and_items(batch, &account, &aliases, &items)
            })
            .await
    }

    async fn erase_conversations(&self, account: &AccountId, person: i64) -> Checked<usize> {
        let mut total = 0;
        loop {
            self.database.catch_up_indexes().await?;
            let account = account.clone();
            let progress = self
                .database
                .write(move |batch| erasure::erase_from_conversations(batch, &account, person))
                .await??;
            match progress {
                ErasureProgress::Erased { messages } => total += messages,
                ErasureProgress::Finished => return Ok(total),
            }
        }
    }
}

/// Runs the work of a task that nobody may be waiting for. A panic is reported, and gives `None`.
async fn reporting_panics<T>(task: &'static str, work: impl Future<Output = T>) -> Option<T> {
    let outcome = AssertUnwindSafe(work).catch_unwind().await;
    if outcome.is_err() {
        report_panic(task);
    }
    outcome.ok()
}
