//! The steps of expiry. Each deletes a few rows of one kind, and returns whether it found any.
//!
//! Trimming the log moves `trimmed_seq`. A message's row in `events` stays for as long as the message does, since
//! the lists across conversations read it, but nothing up to `trimmed_seq` is replayed.

use crate::db::{Batch, DbConnection, Result, params};
use crate::domain::ids::{AccountId, MediaId, Seq};
use crate::domain::inbound::RepeatKey;
use crate::domain::retention::MAX_CLOCK_CORRECTION;
use crate::domain::time::Timestamp;
use crate::inbox::HistoryKind;
use crate::log;
use crate::retention::removal::{self, ROWS_PER_STEP, RemovableEvent, select_removable};

/// One kind of expiry.
#[derive(Clone, Copy)]
pub(super) struct ExpiryStep {
    /// Lists the accounts that may have rows from before a cutoff, in one query, so that idle accounts cost no write.
    pub find_accounts: fn(&DbConnection, Timestamp) -> Result<Vec<AccountId>>,
    /// Deletes some of an account's rows from before the cutoff.
    pub delete: fn(&mut Batch<'_>, &AccountId, Timestamp) -> Result<bool>,
}

pub(super) const LOG: ExpiryStep = ExpiryStep {
    find_accounts: accounts_with_old_events,
    delete: trim_log,
};

pub(super) const RECORDS: ExpiryStep = ExpiryStep {
    find_accounts: accounts_with_old_records,
    delete: expire_records,
};

pub(super) const MESSAGES: ExpiryStep = ExpiryStep {
    find_accounts: accounts_with_old_messages,
    delete: expire_messages,
};

pub(super) const FILES: ExpiryStep = ExpiryStep {
    find_accounts: accounts_with_old_files,
    delete: expire_files,
};

/// The repeat key of something that has been removed, with the time from which no repeat can come.
pub(super) struct RetiredKey {
    due_at: Timestamp,
    key: RepeatKey,
}

/// An account whose oldest event is stamped in the future is listed too, so that `trim_log` warns of it.
fn accounts_with_old_events(db: &DbConnection, cutoff: Timestamp) -> Result<Vec<AccountId>> {
    let sql = "SELECT id FROM accounts a
               WHERE (SELECT created_at FROM events WHERE account = a.id AND seq > a.trimmed_seq ORDER BY seq LIMIT 1)
                     NOT BETWEEN ?1 AND ?2";
    let latest_plausible = Timestamp::now() + MAX_CLOCK_CORRECTION;
    db.all(sql, params![cutoff, latest_plausible], |row| row.get(0))
}

fn accounts_with_old_records(db: &DbConnection, cutoff: Timestamp) -> Result<Vec<AccountId>> {
    let sql = "SELECT id FROM accounts a WHERE EXISTS (SELECT 1 FROM kept_items WHERE account = a.id)
               UNION
               SELECT account FROM webhooks w
               WHERE (SELECT logged_at FROM webhook_attempts WHERE webhook_id = w.id ORDER BY number LIMIT 1) < ?1";
    db.all(sql, params![cutoff], |row| row.get(0))
}

/// Only a message that has been trimmed from the log can expire, so the cutoff is left to `expire_messages`.
fn accounts_with_old_messages(db: &DbConnection, _cutoff: Timestamp) -> Result<Vec<AccountId>> {
    let sql = "SELECT id FROM accounts a
               WHERE EXISTS (SELECT 1 FROM events WHERE account = a.id AND seq <= a.trimmed_seq)
                  OR EXISTS (SELECT 1 FROM team_events WHERE account = a.id)";
    db.all(sql, &[], |row| row.get(0))
}

fn accounts_with_old_files(db: &DbConnection, cutoff: Timestamp) -> Result<Vec<AccountId>> {
    let sql = "SELECT id FROM accounts a WHERE EXISTS (SELECT 1 FROM media WHERE account = a.id AND used_at < ?1)";
    db.all(sql, params![cutoff], |row| row.get(0))
}

/// Moves the start of the log past its oldest events, and removes those of them that are not messages.
fn trim_log(batch: &mut Batch<'_>, account: &AccountId, cutoff: Timestamp) -> Result<bool> {
    let db = batch.db;
    let trimmed_seq = log::trimmed_seq(db, account)?;
    let sql = "SELECT indexed_seq FROM accounts WHERE id = ?1";
    let indexed_seq: Seq = db.value(sql, params![account])?.unwrap_or(0);
    let sql = select_removable!(
        "events e WHERE e.account = ?1 AND e.seq > ?2 AND e.seq <= ?3 ORDER BY e.seq LIMIT ?4"
    );
    let values = params![account, trimmed_seq, indexed_seq, ROWS_PER_STEP];
    let mut oldest = db.all(sql, values, RemovableEvent::read)?;

    if let Some(first) = oldest.first()
        && first.at > batch.now + MAX_CLOCK_CORRECTION
    {
        tracing::warn!(
            %account,
            seq = first.seq,
            at = %first.at,
            "retention waits for an event that is stamped in the future; check the clock"
        );
    }

    // The log can only be trimmed from its start, so the first event that is too young stops it.
    let expired_count = oldest.iter().take_while(|event| event.at < cutoff).count();
    oldest.truncate(expired_count);
    let Some(last) = oldest.last() else {
        return Ok(false);
    };
    let sql = "UPDATE accounts SET trimmed_seq = ?2 WHERE id = ?1";
    db.execute(sql, params![account, last.seq])?;
    oldest.retain(|event| event.message.is_none());
    removal::remove_events(batch, account, &oldest)?;
    Ok(true)
}

/// Deletes from the two records that last as long as the log: the items kept aside, and webhooks' attempts.
fn expire_records(batch: &mut Batch<'_>, account: &AccountId, cutoff: Timestamp) -> Result<bool> {
    let had_kept_items = expire_kept_items(batch.db, account, cutoff)?;
    let had_attempts = expire_attempts(batch.db, account, cutoff)?;
    Ok(had_kept_items || had_attempts)
}

/// Deletes messages that have been trimmed from the log already, and the histories of assignment and tagging.
fn expire_messages(batch: &mut Batch<'_>, account: &AccountId, cutoff: Timestamp) -> Result<bool> {
    let db = batch.db;
    let trimmed_seq = log::trimmed_seq(db, account)?;
    let sql =
        select_removable!("events e WHERE e.account = ?1 AND e.seq <= ?2 ORDER BY e.seq LIMIT ?3");
    let values = params![account, trimmed_seq, ROWS_PER_STEP];
    let mut expired = db.all(sql, values, RemovableEvent::read)?;
    expired.retain(|event| event.at < cutoff);
    removal::remove_events(batch, account, &expired)?;

    let mut has_found = !expired.is_empty();
    let sql = "DELETE FROM team_events WHERE account = ?1 AND kind = ?2 AND created_at < ?3
               AND seq IN (SELECT seq FROM team_events WHERE account = ?1 AND kind = ?2 ORDER BY seq LIMIT ?4)";
    for kind in HistoryKind::ALL {
        has_found |= db.changes(sql, params![account, kind as i64, cutoff, ROWS_PER_STEP])?;
    }
    Ok(has_found)
}

/// Deletes files that no message has used since the cutoff.
fn expire_files(batch: &mut Batch<'_>, account: &AccountId, cutoff: Timestamp) -> Result<bool> {
    let sql = "SELECT id FROM media WHERE account = ?1 AND used_at < ?2 ORDER BY used_at LIMIT ?3";
    let values = params![account, cutoff, ROWS_PER_STEP];
    let expired: Vec<MediaId> = batch.db.all(sql, values, |row| row.get(0))?;
    for id in &expired {
        removal::remove_file(batch, id)?;
    }
    Ok(!expired.is_empty())
}

/// Returns some of the retired keys, of any account, for which no repeat can come any more.
pub(super) fn due_keys(db: &DbConnection, now: Timestamp) -> Result<Vec<RetiredKey>> {
    let sql =
        "SELECT due_at, repeat_key FROM retired_keys WHERE due_at <= ?1 ORDER BY due_at LIMIT ?2";
    db.all(sql, params![now, ROWS_PER_STEP], |row| {
        Ok(RetiredKey {
            due_at: row.get(0)?,
            key: row.get(1)?,
        })
    })
}

pub(super) fn delete_keys(batch: &Batch<'_>, keys: &[RetiredKey]) -> Result<()> {
    for RetiredKey { due_at, key } in keys {
        let sql = "DELETE FROM repeat_keys WHERE repeat_key = ?1";
        batch.db.execute(sql, params![key])?;
        let sql = "DELETE FROM retired_keys WHERE due_at = ?1 AND repeat_key = ?2";
        batch.db.execute(sql, params![due_at, key])?;
    }
    Ok(())
}

fn expire_kept_items(db: &DbConnection, account: &AccountId, cutoff: Timestamp) -> Result<bool> {
    let sql = "SELECT DISTINCT reason FROM kept_items WHERE account = ?1";
    let reasons: Vec<String> = db.all(sql, params![account], |row| row.get(0))?;
    let mut has_found = false;
    for reason in reasons {
        let last = last_expired_item(db, account, &reason, cutoff)?;
        let sql = "DELETE FROM kept_items WHERE account = ?1 AND reason = ?2 AND id <= ?3";
        has_found |= db.changes(sql, params![account, reason, last])?;
    }
    Ok(has_found)
}

/// Looks at the oldest items that were kept for one reason, and returns the id up to which all are past the cutoff.
fn last_expired_item(
    db: &DbConnection,
    account: &AccountId,
    reason: &str,
    cutoff: Timestamp,
) -> Result<Option<i64>> {
    let sql = "SELECT id, received_at FROM kept_items WHERE account = ?1 AND reason = ?2 ORDER BY id LIMIT ?3";
    let oldest = db.all(sql, params![account, reason, ROWS_PER_STEP], |row| {
        Ok((row.get::<i64>(0)?, row.get::<Timestamp>(1)?))
    })?;
    let expired = oldest.into_iter().take_while(|(_, at)| *at < cutoff);
    Ok(expired.last().map(|(id, _)| id))
}

fn expire_attempts(db: &DbConnection, account: &AccountId, cutoff: Timestamp) -> Result<bool> {
    let sql = "SELECT id FROM webhooks WHERE account = ?1";
    let webhooks: Vec<i64> = db.all(sql, params![account], |row| row.get(0))?;
    let sql = "DELETE FROM webhook_attempts WHERE webhook_id = ?1 AND logged_at < ?2
               AND number < (SELECT min(number) + ?3 FROM webhook_attempts WHERE webhook_id = ?1)";
    let mut has_found = false;
    for webhook in webhooks {
        has_found |= db.changes(sql, params![webhook, cutoff, ROWS_PER_STEP])?;
    }
    Ok(has_found)
}
