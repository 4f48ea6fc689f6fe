//! Noticing that Meta does not deliver a number's messages for want of payment.
//!
//! Such a send looks successful, and only its `failed` status tells. A send that is refused at once is an outage of the
//! number instead (`sending/outages/`).

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use serde_json::json;

use crate::db::{Batch, Database, DbConnection, Result, params};
use crate::domain::event::{Event, EventBody};
use crate::domain::failure::PAYMENT_FAULT;
use crate::domain::ids::{AccountId, NumberId};
use crate::domain::time::Timestamp;
use crate::domain::usage::{CHARGED, MessageUsage};
use crate::sending::{self, BudgetNews};

/// A fault counts until a charged message is delivered, or until no message has failed by it for this long.
const COUNTS_FOR: Duration = Duration::from_secs(3 * 24 * 60 * 60);

/// When the latest status of each kind was given, on one number.
#[derive(Default)]
struct PaymentSigns {
    failed_at: Option<Timestamp>,
    charged_at: Option<Timestamp>,
}

/// Notes what the statuses of one step say about payment, and reports a fault that is new.
pub(super) fn follow(batch: &mut Batch<'_>, account: &AccountId, statuses: &[Event]) -> Result<()> {
    let mut by_number = BTreeMap::<_, PaymentSigns>::new();
    for event in statuses {
        let (EventBody::Status { report, .. }, Some(number)) = (&event.body, &event.number) else {
            continue;
        };
        let at = Some(Timestamp::from_millis(report.at_millis).min(event.at));
        let signs = by_number.entry(number).or_default();
        let mut usage = MessageUsage::default();
        usage.take_in(report);
        if report.has_failed_with(PAYMENT_FAULT) {
            signs.failed_at = signs.failed_at.max(at);
        } else if report.status == "delivered" && usage.price.r#type == CHARGED {
            signs.charged_at = signs.charged_at.max(at);
        }
    }
    for (number, signs) in by_number {
        if let Some(charged_at) = signs.charged_at {
            let sql = "DELETE FROM payment_faults WHERE number = ?1 AND last_failed_at < ?2";
            batch.db.execute(sql, params![number, charged_at])?;
        }
        if let Some(failed_at) = signs.failed_at
            && signs.failed_at >= signs.charged_at
            && failed_at + COUNTS_FOR > batch.now
        {
            note_fault(batch, account, number, failed_at)?;
        }
    }
    Ok(())
}

fn note_fault(
    batch: &mut Batch<'_>,
    account: &AccountId,
    number: &NumberId,
    failed_at: Timestamp,
) -> Result<()> {
    let sql = "SELECT last_failed_at FROM payment_faults WHERE number = ?1";
    let earlier = batch.db.value::<Timestamp>(sql, params![number])?;
    let sql = "INSERT INTO payment_faults (number, last_failed_at) VALUES (?1, ?2)
               ON CONFLICT (number) DO UPDATE SET last_failed_at = ?2";
    let latest = earlier.max(Some(failed_at));
    batch.db.execute(sql, params![number, latest])?;
    if earlier.is_some_and(|at| at + COUNTS_FOR > batch.now) {
        return Ok(());
    }
    let details = json!({ "providerCode": PAYMENT_FAULT });
    sending::report_budget_news(batch, account, number, BudgetNews::PaymentFault, details)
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
