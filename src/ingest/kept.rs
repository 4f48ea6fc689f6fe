//! Parts of signed webhooks that were delivered to nobody.

use super::Ingest;
use crate::db::{Batch, Result, params};
use crate::domain::ids::AccountId;
use crate::domain::inbound::{KeptReason, RepeatKey};
use crate::domain::page::{Page, PageRequest};
use crate::domain::time::Timestamp;

/// A listing shows this much of each payload; the store has all of it.
const SHOWN_PAYLOAD_BYTES: i64 = 64 * 1024;

pub struct KeptItem {
    pub reason: String,
    pub detail: String,
    pub received_at: Timestamp,
    pub payload_bytes: i64,
    pub payload_start: Vec<u8>,
}

pub struct KeptItems {
    pub counts: Vec<(KeptReason, i64)>,
    pub page: Page<KeptItem>,
}

pub fn keep_item(
    batch: &mut Batch<'_>,
    account: &AccountId,
    reason: KeptReason,
    detail: &str,
    payload: &Vec<u8>,
    key: RepeatKey,
) -> Result<()> {
    let id = batch.next_id();
    batch.db.execute(
        "INSERT INTO kept_items (id, account, reason, detail, repeat_key, received_at, payload)
         VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT (repeat_key) DO NOTHING",
        params![id, account, reason.name(), detail, key, batch.now, payload],
    )?;
    Ok(())
}

/// Removes the item with this key, and returns its payload.
pub fn take_item(batch: &Batch<'_>, key: RepeatKey) -> Result<Option<Vec<u8>>> {
    let sql = "DELETE FROM kept_items WHERE repeat_key = ?1 RETURNING payload";
    batch.db.value(sql, params![key])
}

impl Ingest {
    /// Counts an account's kept items, and lists them newest first.
    pub async fn kept_items(&self, account: AccountId, page: PageRequest) -> Result<KeptItems> {
        self.database
            .read(move |db| {
                let mut counts = Vec::new();
                for reason in KeptReason::ALL {
                    let sql = "SELECT count(*) FROM kept_items WHERE account = ?1 AND reason = ?2";
                    let count = db.value(sql, params![account, reason.name()])?;
                    counts.push((reason, count.unwrap_or(0)));
                }
                let rows = db.all(
                    "SELECT id, reason, detail, received_at, length(payload), substr(payload, 1, ?4)
                 FROM kept_items WHERE account = ?1 AND id < ?2 ORDER BY id DESC LIMIT ?3",
                    params![account, page.before(), page.rows(), SHOWN_PAYLOAD_BYTES],
                    |row| {
                        let item = KeptItem {
                            reason: row.get(1)?,
                            detail: row.get(2)?,
                            received_at: row.get(3)?,
                            payload_bytes: row.get(4)?,
                            payload_start: row.get::<Option<_>>(5)?.unwrap_or_default(),
                        };
                        Ok((row.get(0)?, item))
                    },
                )?;
                let page = page.cut(rows);
                Ok(KeptItems { counts, page })
            })
            .await
    }
}
