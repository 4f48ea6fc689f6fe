//! The log of attempts, which an account can read and replay from.

use super::WebhookRecords;
use crate::db::{self, Batch, Duplicates, Result, Row, params, row};
use crate::domain::event::Event;
use crate::domain::ids::{AccountId, Seq, WebhookId};
use crate::log;
use crate::webhooks::attempt::{AttemptOutcome, DeliveryAttempt};

/// This many of a webhook's latest attempts are kept, and as many again of its abandoned ones.
const KEPT_ATTEMPTS: i64 = 10_000;

/// An attempt's webhook, and its number in that webhook's log.
pub type AttemptId = (WebhookId, i64);

#[derive(Default)]
pub struct AttemptFilter {
    pub webhook: Option<WebhookId>,
    pub number: Option<i64>,
    pub outcome: Option<String>,
}

/// An attempt that is already in JSON, so that the database's writer does not spend its time on that.
#[derive(Clone)]
pub struct EncodedAttempt {
    json: String,
    outcome: AttemptOutcome,
}

impl EncodedAttempt {
    pub fn of(attempt: &DeliveryAttempt) -> Result<Self> {
        Ok(Self {
            json: db::json(attempt)?,
            outcome: attempt.status,
        })
    }
}

/// The attempts that an `AttemptFilter` admits.
macro_rules! from_filtered_attempts {
    () => {
        " FROM webhooks w JOIN webhook_attempts a ON a.webhook_id = w.id
          WHERE w.account = ?1 AND w.id = coalesce(?2, w.id) AND a.outcome = coalesce(?3, a.outcome)
            AND a.number BETWEEN ?4 AND ?5 "
    };
}

impl WebhookRecords {
    /// Returns how many attempts the filter admits, and one page of them, newest first.
    pub async fn attempts(
        &self,
        account: &AccountId,
        filter: AttemptFilter,
        (limit, offset): (i64, i64),
    ) -> Result<(i64, Vec<(AttemptId, DeliveryAttempt)>)> {
        let count_sql = concat!("SELECT count(*)", from_filtered_attempts!());
        let page_sql = concat!(
            "SELECT w.id, a.number, a.attempt",
            from_filtered_attempts!(),
            "ORDER BY a.logged_at DESC, a.number DESC LIMIT ?6 OFFSET ?7"
        );
        let account = account.clone();
        let AttemptFilter {
            webhook,
            number,
            outcome,
        } = filter;
        let first = number.unwrap_or(0);
        let last = number.unwrap_or(i64::MAX);
        self.database
            .read(move |db| {
                let count = db.value(count_sql, params![account, webhook, outcome, first, last])?;
                let page = db.all(
                    page_sql,
                    params![account, webhook, outcome, first, last, limit, offset],
                    read_attempt,
                )?;
                Ok((count.unwrap_or(0), page))
            })
            .await
    }

    pub async fn forget_attempt(&self, (webhook, number): AttemptId) -> Result<()> {
        let sql = "DELETE FROM webhook_attempts WHERE webhook_id = ?1 AND number = ?2";
        self.database
            .write(move |batch| batch.db.execute(sql, params![webhook, number]))
            .await
    }

    /// Returns the event that an attempt names, or `None` once it has left the log.
    pub async fn event(&self, account: &AccountId, seq: Seq) -> Result<Option<Event>> {
        let account = account.clone();
        self.database
            .read(move |db| log::event_at(db, &account, seq))
            .await
    }

    /// Logs an attempt that was made out of turn. If the webhook is gone by now, the attempt's number is 0.
    pub(in crate::webhooks) async fn log_attempt(
        &self,
        webhook: WebhookId,
        attempt: &DeliveryAttempt,
    ) -> Result<AttemptId> {
        let attempts = [EncodedAttempt::of(attempt)?];
        let sql = "SELECT id FROM webhooks WHERE id = ?1";
        self.database
            .write(move |batch| {
                let existing: Option<WebhookId> = batch.db.value(sql, params![webhook])?;
                if existing.is_none() {
                    return Ok((webhook, 0));
                }
                let number = log_attempts(batch, webhook, &attempts)?;
                Ok((webhook, number))
            })
            .await
    }
}

/// Appends the attempts to the webhook's log, trims that log, and returns the last attempt's number.
pub(super) fn log_attempts(
    batch: &Batch<'_>,
    webhook: WebhookId,
    attempts: &[EncodedAttempt],
) -> Result<i64> {
    let sql = "SELECT max(number) FROM webhook_attempts WHERE webhook_id = ?1";
    let before: i64 = batch.db.value(sql, params![webhook])?.unwrap_or(0);
    let last = before + attempts.len() as i64;

    // A row borrows its values, so they must outlive the insert.
    let numbered: Vec<_> = (before + 1..)
        .zip(attempts)
        .map(|(number, attempt)| (number, attempt.outcome.name(), &attempt.json))
        .collect();
    let rows = numbered
        .iter()
        .map(|(number, outcome, json)| row![webhook, *number, *outcome, batch.now, **json]);
    let table = "webhook_attempts (webhook_id, number, outcome, logged_at, attempt)";
    batch.db.insert_all(table, Duplicates::Fail, rows)?;

    let is_abandoned = |attempt: &EncodedAttempt| attempt.outcome == AttemptOutcome::Abandoned;
    if attempts.iter().any(is_abandoned) {
        let sql = "DELETE FROM webhook_attempts
                   WHERE webhook_id = ?1 AND outcome = 'abandoned' AND number <= (
                       SELECT number FROM webhook_attempts WHERE webhook_id = ?1 AND outcome = 'abandoned'
                       ORDER BY number DESC LIMIT 1 OFFSET ?2)";
        batch.db.execute(sql, params![webhook, KEPT_ATTEMPTS])?;
    }
    let trimmed_before = before - KEPT_ATTEMPTS;
    let trimmed_now = last - KEPT_ATTEMPTS;
    let sql = "DELETE FROM webhook_attempts
               WHERE webhook_id = ?1 AND number > ?2 AND number <= ?3 AND outcome <> 'abandoned'";
    batch
        .db
        .execute(sql, params![webhook, trimmed_before, trimmed_now])?;
    Ok(last)
}

fn read_attempt(row: &Row<'_>) -> Result<(AttemptId, DeliveryAttempt)> {
    let webhook = row.get(0)?;
    let number = row.get(1)?;
    let attempt = row.json(2)?.ok_or_else(|| db::damaged(2))?;
    Ok(((webhook, number), attempt))
}
