//! Deleting what is past its time, one small step a call. Each step says whether it found anything.
//!
//! Cutting the log moves `trimmed_seq`. A message's row in `events` stays for as long as the message,
//! since the lists across conversations read it, but nothing before the cut is replayed.

use std::sync::Arc;

use super::removal::{self, Doomed, STEP, select_doomed};
use crate::db::{Database, DbConnection, Result, params};
use crate::domain::ids::{AccountId, MediaId, Seq};
use crate::domain::inbound::RepeatKey;
use crate::domain::retention::{BELIEVED_JUMP, Retention};
use crate::domain::time::Timestamp;
use crate::inbox::SearchIndex;
use crate::log;
use crate::media::Files;
use crate::numbers::Numbers;

/// The first of the rows, in the order of their times, that are older than the cutoff.
fn older(
    db: &DbConnection,
    sql: &str,
    (account, kind): (&AccountId, &str),
    cutoff: Timestamp,
) -> Result<Option<i64>> {
    let rows = db.all(sql, params![account, kind, STEP], |row| {
        Ok((row.get(0)?, row.get::<Timestamp>(1)?))
    })?;
    Ok(rows
        .into_iter()
        .take_while(|(_, at)| *at < cutoff)
        .last()
        .map(|(id, _)| id))
}

/// Deletes what is past its time, and what deletions leave behind.
pub struct Sweeper {
    pub(super) database: Arc<Database>,
    pub(super) files: Arc<Files>,
    pub(super) search_index: Arc<SearchIndex>,
    pub(super) numbers: Arc<Numbers>,
    pub(super) policy: Retention,
    /// Held during a scrub, so that only one runs at a time.
    pub(super) scrubbing: tokio::sync::Mutex<()>,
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
            files: files.clone(),
            search_index: search_index.clone(),
            numbers: numbers.clone(),
            policy,
            scrubbing: tokio::sync::Mutex::default(),
        }
    }

    pub async fn trim_log(&self, account: AccountId, cutoff: Timestamp) -> Result<bool> {
        self.database.write(move |batch| {
            let (db, trimmed) = (batch.db, log::trimmed_seq(batch.db, &account)?);
            let indexed: Seq = db.value("SELECT indexed_seq FROM accounts WHERE id = ?1", params![account])?.unwrap_or(0);
            let sql = select_doomed!("events e WHERE e.account = ?1 AND e.seq > ?2 AND e.seq <= ?3 ORDER BY e.seq LIMIT ?4");
            let mut cut = db.all(sql, params![account, trimmed, indexed, STEP], Doomed::read)?;
            if let Some(first) = cut.first().filter(|first| first.at > batch.now + BELIEVED_JUMP) {
                tracing::warn!(%account, seq = first.seq, at = %first.at, "retention waits for an event that is stamped in the future; check the clock");
            }
            cut.truncate(cut.iter().take_while(|event| event.at < cutoff).count());
            let Some(last) = cut.last() else {
                return Ok(false);
            };
            db.execute("UPDATE accounts SET trimmed_seq = ?2 WHERE id = ?1", params![account, last.seq])?;
            cut.retain(|event| event.message.is_none());
            removal::remove_events(batch, &account, &cut).map(|()| true)
        })
        .await
    }

    /// The log of webhooks' attempts, and the items that were kept aside.
    pub async fn expire_records(&self, account: AccountId, cutoff: Timestamp) -> Result<bool> {
        self.database.write(move |batch| {
            let (db, mut has_found) = (batch.db, false);
            let sql = "SELECT DISTINCT reason FROM kept_items WHERE account = ?1";
            for reason in db.all(sql, params![account], |row| row.get::<String>(0))? {
                let sql = "SELECT id, received_at FROM kept_items WHERE account = ?1 AND reason = ?2 ORDER BY id LIMIT ?3";
                let last = older(db, sql, (&account, &reason), cutoff)?;
                has_found |= db.changes("DELETE FROM kept_items WHERE account = ?1 AND reason = ?2 AND id <= ?3", params![account, reason, last])?;
            }
            for webhook in db.all("SELECT id FROM webhooks WHERE account = ?1", params![account], |row| row.get::<i64>(0))? {
                let sql = "DELETE FROM webhook_attempts WHERE webhook_id = ?1 AND logged_at < ?2
                           AND number < (SELECT min(number) + ?3 FROM webhook_attempts WHERE webhook_id = ?1)";
                has_found |= db.changes(sql, params![webhook, cutoff, STEP])?;
            }
            Ok(has_found)
        })
        .await
    }

    /// Only those before the log's cut. The histories of assignment and tagging go with them.
    pub async fn expire_messages(&self, account: AccountId, cutoff: Timestamp) -> Result<bool> {
        self.database.write(move |batch| {
            let sql = select_doomed!("events e WHERE e.account = ?1 AND e.seq <= ?2 ORDER BY e.seq LIMIT ?3");
            let (db, trimmed) = (batch.db, log::trimmed_seq(batch.db, &account)?);
            let mut old = db.all(sql, params![account, trimmed, STEP], Doomed::read)?;
            old.retain(|event| event.at < cutoff);
            removal::remove_events(batch, &account, &old)?;
            let mut has_found = !old.is_empty();
            for kind in 1..=3_i64 {
                let sql = "DELETE FROM team_events WHERE account = ?1 AND kind = ?2 AND created_at < ?3
                           AND seq IN (SELECT seq FROM team_events WHERE account = ?1 AND kind = ?2 ORDER BY seq LIMIT ?4)";
                has_found |= db.changes(sql, params![account, kind, cutoff, STEP])?;
            }
            Ok(has_found)
        })
        .await
    }

    /// Those that no message has had since the cutoff.
    pub async fn expire_files(&self, account: AccountId, cutoff: Timestamp) -> Result<bool> {
        self.database.write(move |batch| {
            let sql = "SELECT id FROM media WHERE account = ?1 AND used_at < ?2 ORDER BY used_at LIMIT ?3";
            let old: Vec<MediaId> = batch.db.all(sql, params![account, cutoff, STEP], |row| row.get(0))?;
            old.iter().try_for_each(|id| removal::remove_file(batch, id)).map(|()| !old.is_empty())
        })
        .await
    }

    /// The repeat keys of what has been removed, once no repeat can come.
    pub async fn expire_keys(&self, now: Timestamp) -> Result<bool> {
        let sql = "SELECT due_at, repeat_key FROM retired_keys WHERE due_at <= ?1 ORDER BY due_at LIMIT ?2";
        let due: Vec<(Timestamp, RepeatKey)> = self
            .database
            .read(move |db| {
                db.all(sql, params![now, STEP], |row| {
                    Ok((row.get(0)?, row.get(1)?))
                })
            })
            .await?;
        if due.is_empty() {
            return Ok(false);
        }
        self.database
            .write(move |batch| {
                for (at, key) in &due {
                    batch.db.execute(
                        "DELETE FROM repeat_keys WHERE repeat_key = ?1",
                        params![key],
                    )?;
                    batch.db.execute(
                        "DELETE FROM retired_keys WHERE due_at = ?1 AND repeat_key = ?2",
                        params![at, key],
                    )?;
                }
                Ok(true)
            })
            .await
    }
}
