//! Following each account's log, and keeping the counter's place in it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{payment_faults, tally};
use crate::db::{Batch, Database, DbConnection, Result, WriteScope, params};
use crate::domain::event::Event;
use crate::domain::ids::{AccountId, Seq};
use crate::log;
use crate::numbers::Numbers;

const EVENTS_PER_STEP: i64 = 2000;

/// A longer pause makes fewer and fuller steps. Whoever reads the counts has them brought up to date first.
const PAUSE: Duration = Duration::from_secs(5);

/// Counts the accounts' messages, and reports the counts.
pub struct Usage {
    pub(super) database: Arc<Database>,
    numbers: Arc<Numbers>,
}

/// A stretch of an account's log.
struct CountingStep {
    after: Seq,
    through: Seq,
    statuses: Vec<Event>,
}

fn position(db: &DbConnection, account: &AccountId) -> Result<Seq> {
    let sql = "SELECT usage_seq FROM accounts WHERE id = ?1";
    Ok(db.value(sql, params![account])?.unwrap_or(0))
}

/// Returns `None` when all of the log is counted.
fn next_step(db: &DbConnection, account: &AccountId) -> Result<Option<CountingStep>> {
    let after = position(db, account)?;
    let (statuses, through) = log::statuses_after(db, account, after, EVENTS_PER_STEP)?;
    let step = CountingStep {
        after,
        through,
        statuses,
    };
    Ok((through > after).then_some(step))
}

/// The counts and the position change together, so each status is taken once, whichever nodes try.
fn take_step(batch: &mut Batch<'_>, account: &AccountId, step: &CountingStep) -> Result<()> {
    if position(batch.db, account)? != step.after {
        return Ok(());
    }
    let charged = tally::count(batch, account, &step.statuses)?;
    payment_faults::follow(batch, &step.statuses, &charged)?;
    let sql = "UPDATE accounts SET usage_seq = ?2 WHERE id = ?1";
    batch.db.execute(sql, params![account, step.through])
}

/// Counts the log up to `through`, since its events are about to be removed.
pub fn count_before_removal(
    batch: &mut Batch<'_>,
    account: &AccountId,
    through: Seq,
) -> Result<()> {
    while position(batch.db, account)? < through
        && let Some(step) = next_step(batch.db, account)?
    {
        take_step(batch, account, &step)?;
    }
    Ok(())
}

fn accounts_behind(db: &DbConnection) -> Result<Vec<AccountId>> {
    let heads = log::all_heads(db)?;
    let positions: Vec<(AccountId, Seq)> =
        db.all("SELECT id, usage_seq FROM accounts", &[], |row| {
            Ok((row.get(0)?, row.get(1)?))
        })?;
    let behind = positions
        .into_iter()
        .filter(|(account, position)| heads.get(account) > Some(position));
    Ok(behind.map(|(account, _)| account).collect())
}

impl Usage {
    pub fn new(database: &Arc<Database>, numbers: &Arc<Numbers>) -> Self {
        Self {
            database: database.clone(),
            numbers: numbers.clone(),
        }
    }

    /// Runs on every node. The database logs its own faults, and the next round tries again.
    pub async fn keep_counting(self: Arc<Self>) {
        let mut pruned_part = None;
        loop {
            tokio::time::sleep(PAUSE).await;
            let find_work =
                |db: &DbConnection| Ok((accounts_behind(db)?, payment_faults::unreported(db)?));
            let (accounts, faults) = self.database.read(find_work).await.unwrap_or_default();
            for number in faults.iter().filter_map(|id| self.numbers.by_id(id)) {
                let _ = payment_faults::report(&self.database, &number).await;
            }
            for account in accounts {
                // An account with a long log to go through must leave the others their turn.
                let _ = self.catch_up(&account, PAUSE).await;
            }
            let part = tally::part_due_for_pruning();
            if pruned_part.replace(part) != Some(part) {
                let prune = move |batch: &mut Batch<'_>| tally::prune(batch, part);
                let _ = self
                    .database
                    .write_in(WriteScope::HOUSEKEEPING, prune)
                    .await;
            }
        }
    }

    /// Counts all that the account's log has now. Returns false if that takes longer than `patience`.
    pub async fn catch_up(&self, account: &AccountId, patience: Duration) -> Result<bool> {
        let start = Instant::now();
        let own = account.clone();
        let head = self.database.read(move |db| log::head(db, &own)).await?;
        while start.elapsed() < patience {
            let own = account.clone();
            let step = self.database.read(move |db| next_step(db, &own)).await?;
            let Some(step) = step.filter(|step| step.after < head) else {
                return Ok(true);
            };
            let own = account.clone();
            let take = move |batch: &mut Batch<'_>| take_step(batch, &own, &step);
            self.database
                .write_in(WriteScope::account(account), take)
                .await?;
        }
        Ok(false)
    }
}
