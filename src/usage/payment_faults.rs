//! Noticing that Meta does not deliver a number's messages for want of payment.
//!
//! Such a send looks successful, and only its `failed` status tells. A send that is refused at once is an outage of the
//! number instead (`sending/outages/`).

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use serde_json::json;

use super::tally::ChargedDeliveries;
use crate::db::{Batch, Database, DbConnection, Result, WriteScope, params};
use crate::domain::event::{Event, EventBody};
use crate::domain::failure::PAYMENT_FAULT;
use crate::domain::ids::NumberId;
use crate::domain::time::Timestamp;
use crate::numbers::Number;
use crate::sending::{self, BudgetNews};

/// A fault counts until a charged message is delivered, or until no message has failed by it for this long.
const COUNTS_FOR: Duration = Duration::from_secs(3 * 24 * 60 * 60);

/// Notes what the statuses of one step say about payment.
pub(super) fn follow(
    batch: &Batch<'_>,
    statuses: &[Event],
    charged: &ChargedDeliveries,
) -> Result<()> {
    let mut latest_failures = BTreeMap::new();
    for event in statuses {
        if let EventBody::Status { report, .. } = &event.body
            && let Some(number) = &event.number
            && report.has_failed_with(PAYMENT_FAULT)
        {
            let at = Timestamp::from_millis(report.at_millis).min(event.at);
            let latest = latest_failures.entry(number).or_insert(at);
            *latest = at.max(*latest);
        }
    }
    for (number, failed_at) in latest_failures {
        if failed_at + COUNTS_FOR > batch.now {
            note_fault(batch, number, failed_at)?;
        }
    }
    for (number, charged_at) in charged {
        let sql = "DELETE FROM payment_faults WHERE number = ?1 AND last_failed_at < ?2";
        batch
            .db
            .execute(sql, params![number, batch.now.min(*charged_at)])?;
    }
    Ok(())
}

fn note_fault(batch: &Batch<'_>, number: &NumberId, failed_at: Timestamp) -> Result<()> {
    let sql = "DELETE FROM payment_faults WHERE number = ?1 AND last_failed_at <= ?2";
    batch
        .db
        .execute(sql, params![number, batch.now - COUNTS_FOR])?;
    let sql = "INSERT INTO payment_faults (number, last_failed_at) VALUES (?1, ?2)
               ON CONFLICT (number) DO UPDATE SET last_failed_at = ?2 WHERE payment_faults.last_failed_at < ?2";
    batch.db.execute(sql, params![number, failed_at])
}

pub(super) fn unreported(db: &DbConnection) -> Result<Vec<NumberId>> {
    db.all(
        "SELECT number FROM payment_faults WHERE is_reported = 0",
        &[],
        |row| row.get(0),
    )
}

/// Tells the number's owner, who pays. On a shared number the failed message may have been a guest's.
pub(super) async fn report(database: &Database, number: &Number) -> Result<()> {
    let id = number.id.clone();
    let owner = number.account.clone();
    let tell = move |batch: &mut Batch<'_>| {
        let sql = "UPDATE payment_faults SET is_reported = 1 WHERE number = ?1 AND is_reported = 0";
        if !batch.db.changes(sql, params![id])? {
            return Ok(());
        }
        let details = json!({ "providerCode": PAYMENT_FAULT });
        sending::report_budget_news(batch, &owner, &id, BudgetNews::PaymentFault, details)
    };
    database
        .write_in(WriteScope::account(&number.account), tell)
        .await
}

fn load_all(db: &DbConnection) -> Result<HashMap<NumberId, Timestamp>> {
    let since = db.now()? - COUNTS_FOR;
    let sql = "SELECT number, last_failed_at FROM payment_faults WHERE last_failed_at > ?1";
    let mut faults = db.all(sql, params![since], |row| Ok((row.get(0)?, row.get(1)?)))?;
    faults.extend(sending::outages_with_code(db, PAYMENT_FAULT)?);
    Ok(faults.into_iter().collect())
}

/// Returns each number that has a payment fault, by a status or by a refusal, with a time at which that was seen.
pub async fn payment_faults(database: &Database) -> Result<HashMap<NumberId, Timestamp>> {
    database.read(load_all).await
}
