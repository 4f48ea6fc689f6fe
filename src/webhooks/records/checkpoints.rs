//! How far each webhook has come, and which node delivers to it.

use std::sync::Arc;
use std::time::Duration;

use super::WebhookRecords;
use super::attempts::{EncodedAttempt, log_attempts};
use super::definitions::{read_webhook, redefine_webhook, webhook_columns};
use crate::db::{self, Batch, DbConnection, Duplicates, Result, Row, WriteScope, params, row};
use crate::domain::event::Event;
use crate::domain::ids::{AccountId, Seq, WebhookId};
use crate::domain::retention::Gap;
use crate::domain::time::Timestamp;
use crate::log;
use crate::webhooks::attempt::WebhookHealth;
use crate::webhooks::definition::{Kind, Webhook};
use crate::webhooks::queue::{DeliveryKey, LaneId, LaneRetry, QueueChanges};

/// A webhook that this node delivers to, or that no node does.
pub struct ClaimableWebhook {
    pub id: WebhookId,
    pub account: AccountId,
    pub version: i64,
}

/// The claimable webhooks as they were last read.
#[derive(Clone, Default)]
pub(super) struct KnownClaimable {
    /// Their count, and the sums of their versions and their ids. One of these changes whenever the list does.
    checksum: Option<[i64; 3]>,
    webhooks: Arc<[ClaimableWebhook]>,
}

/// Selects from the webhooks that the node `?1` delivers to, or that no node does.
macro_rules! select_claimable {
    ($columns:literal) => {
        concat!(
            "SELECT ",
            $columns,
            " FROM webhooks WHERE node_id = ?1 OR node_id NOT IN (SELECT id FROM nodes)"
        )
    };
}

/// This runs several times a second, so the list is read again only when it has changed.
fn read_claimable(db: &DbConnection, node: i64, known: KnownClaimable) -> Result<KnownClaimable> {
    let sql = select_claimable!(
        "count(*), CAST(coalesce(sum(version), 0) AS BIGINT), CAST(coalesce(sum(id % 2147483647), 0) AS BIGINT)"
    );
    let checksum = db.first(sql, params![node], |row| {
        Ok([row.get(0)?, row.get(1)?, row.get(2)?])
    })?;
    if checksum == known.checksum {
        return Ok(known);
    }
    let read = |row: &Row<'_>| {
        Ok(ClaimableWebhook {
            id: row.get(0)?,
            account: row.get(1)?,
            version: row.get(2)?,
        })
    };
    let webhooks = db.all(
        select_claimable!("id, account, version"),
        params![node],
        read,
    )?;
    Ok(KnownClaimable {
        checksum,
        webhooks: webhooks.into(),
    })
}

/// Where a worker starts.
pub struct StoredPosition {
    pub position: Seq,
    pub lanes: Vec<(LaneId, LaneRetry)>,
    pub health: WebhookHealth,
}

pub struct DeliveryCheckpoint {
    pub changes: QueueChanges,
    pub attempts: Vec<EncodedAttempt>,
    pub health: WebhookHealth,
    /// Why the webhook is to be switched off, if it is.
    pub disable_reason: Option<&'static str>,
}

/// What a worker learns by saving a checkpoint.
pub struct SavedCheckpoint {
    pub webhook: Webhook,
    /// The next deliveries of each lane that the checkpoint asked for.
    pub pages: Vec<(LaneId, Vec<(Kind, Event)>)>,
    pub untold_gap: Option<Gap>,
    /// How long this node's lease still runs. After that, another node may claim the webhook.
    pub lease_left: Duration,
}

impl WebhookRecords {
    /// Returns the webhooks of all accounts, except those that another node delivers to.
    pub(in crate::webhooks) async fn claimable(&self) -> Result<Arc<[ClaimableWebhook]>> {
        let node = self.database.node();
        let known = self.known_claimable.lock().clone();
        let current = self
            .database
            .read(move |db| read_claimable(db, node, known))
            .await?;
        *self.known_claimable.lock() = current.clone();
        Ok(current.webhooks)
    }

    /// Makes this node the one that delivers to the webhook. Returns `None` when the webhook is
    /// gone, or another node has it.
    pub(in crate::webhooks) async fn claim(
        &self,
        webhook: &Webhook,
    ) -> Result<Option<StoredPosition>> {
        let node = self.database.node();
        let id = webhook.id;
        self.database
            .write_in(WriteScope::account(&webhook.account), move |batch| {
                claim(batch, id, node)
            })
            .await
    }

    /// Returns `None` when the webhook is gone, or is no longer this node's. Saving the same
    /// checkpoint twice does no harm, except that its attempts are logged twice.
    pub(in crate::webhooks) async fn save_checkpoint(
        &self,
        webhook: &Webhook,
        checkpoint: Arc<DeliveryCheckpoint>,
    ) -> Result<Option<SavedCheckpoint>> {
        let node = self.database.node();
        let id = webhook.id;
        self.database
            .write_in(WriteScope::account(&webhook.account), move |batch| {
                save_checkpoint(batch, id, node, &checkpoint)
            })
            .await
    }
}

fn claim(batch: &Batch<'_>, id: WebhookId, node: i64) -> Result<Option<StoredPosition>> {
    let db = batch.db;
    let sql = "UPDATE webhooks SET node_id = ?2
               WHERE id = ?1 AND (node_id = ?2 OR node_id NOT IN (SELECT id FROM nodes))
               RETURNING position, health";
    let claimed = db.pipeline(sql, params![id, node], |row| {
        Ok((row.get(0)?, row.json(1)?.unwrap_or_default()))
    })?;
    let sql = "SELECT lane, failures, failing_since, due_at, was_unreachable FROM webhook_lanes WHERE webhook_id = ?1";
    let lanes = db.pipeline(sql, params![id], read_lane)?;
    let Some((position, health)) = claimed.first(db)? else {
        return Ok(None);
    };
    Ok(Some(StoredPosition {
        position,
        lanes: lanes.all(db)?,
        health,
    }))
}

fn save_checkpoint(
    batch: &Batch<'_>,
    id: WebhookId,
    node: i64,
    checkpoint: &DeliveryCheckpoint,
) -> Result<Option<SavedCheckpoint>> {
    let sql = concat!(
        "SELECT ",
        webhook_columns!(),
        ", n.expires_at, w.health
         FROM webhooks w LEFT JOIN nodes n ON n.id = w.node_id
         WHERE w.id = ?1 AND w.node_id = ?2"
    );
    let read = |row: &Row<'_>| {
        let health: WebhookHealth = row.json(5)?.unwrap_or_default();
        Ok((read_webhook(row)?, row.get::<Option<Timestamp>>(4)?, health))
    };
    let Some((mut webhook, lease_end, stored_health)) =
        batch.db.first(sql, params![id, node], read)?
    else {
        return Ok(None);
    };
    // The worker has forgotten the deliveries that the lost checkpoints listed, so a new one must start from here.
    if stored_health.checkpoints < checkpoint.health.checkpoints {
        return Ok(None);
    }

    let changes = &checkpoint.changes;
    save_lanes(batch, id, changes)?;
    if !checkpoint.attempts.is_empty() {
        log_attempts(batch, id, &checkpoint.attempts)?;
    }
    if let Some(reason) = checkpoint.disable_reason
        && webhook.definition.disabled.is_none()
    {
        webhook.definition.disabled = Some((batch.now, reason.into()));
        webhook.version += 1;
        redefine_webhook(batch, id, &webhook.definition)?;
    }

    let mut health = checkpoint.health;
    health.checkpoints += 1;
    let mut pages = Vec::new();
    for &(lane, limit) in &changes.wanted {
        let page = next_page(batch, &webhook, lane, limit, &mut health.untold_gap)?;
        pages.push((lane, page));
    }
    let sql = "UPDATE webhooks SET position = ?2, health = ?3 WHERE id = ?1";
    batch
        .db
        .execute(sql, params![id, changes.position, db::json(&health)?])?;
    Ok(Some(SavedCheckpoint {
        webhook,
        pages,
        untold_gap: health.untold_gap,
        lease_left: lease_end.unwrap_or_default().since(batch.now),
    }))
}

fn save_lanes(batch: &Batch<'_>, id: WebhookId, changes: &QueueChanges) -> Result<()> {
    // A row borrows its values, so the kinds' names must outlive the insert.
    let listed: Vec<_> = changes
        .listed
        .iter()
        .map(|&(lane, (seq, kind))| (lane, seq, kind.name()))
        .collect();
    let rows = listed
        .iter()
        .map(|(lane, seq, kind)| row![id, *lane, *seq, *kind]);
    let table = "webhook_backlog (webhook_id, lane, seq, kind)";
    batch.db.insert_all(table, Duplicates::Skip, rows)?;

    let sql = "DELETE FROM webhook_backlog WHERE webhook_id = ?1 AND lane = ?2 AND seq = ?3 AND kind = ?4";
    for (lane, (seq, kind)) in &changes.settled {
        batch.db.execute(sql, params![id, lane, seq, kind.name()])?;
    }

    let sql = "INSERT INTO webhook_lanes (webhook_id, lane, failures, failing_since, due_at, was_unreachable)
               VALUES (?1, ?2, ?3, ?4, ?5, ?6)
               ON CONFLICT (webhook_id, lane)
               DO UPDATE SET failures = ?3, failing_since = ?4, due_at = ?5, was_unreachable = ?6";
    for (lane, retry) in &changes.retries {
        let LaneRetry {
            failures,
            failing_since,
            due,
            was_unreachable,
        } = *retry;
        batch.db.execute(
            sql,
            params![id, lane, failures, failing_since, due, was_unreachable],
        )?;
    }
    Ok(())
}

/// Returns the lane's next deliveries, and removes the lane when it has none left. A delivery whose
/// event retention has removed is dropped, and widens `gap`.
fn next_page(
    batch: &Batch<'_>,
    webhook: &Webhook,
    lane: LaneId,
    limit: u32,
    gap: &mut Option<Gap>,
) -> Result<Vec<(Kind, Event)>> {
    let id = webhook.id;
    let mut page = Vec::new();
    while page.is_empty() {
        let sql = "SELECT seq, kind FROM webhook_backlog
                   WHERE webhook_id = ?1 AND lane = ?2
                   ORDER BY seq, kind LIMIT ?3";
        let keys = batch.db.all(sql, params![id, lane, limit], read_key)?;
        if keys.is_empty() {
            let sql = "DELETE FROM webhook_lanes WHERE webhook_id = ?1 AND lane = ?2";
            batch.db.execute(sql, params![id, lane])?;
            break;
        }
        for (seq, kind) in keys {
            if let Some(event) = log::event_at(batch.db, &webhook.account, seq)? {
                page.push((kind, event));
                continue;
            }
            // An event that is missing beyond the trimmed part of the log was erased, and is no loss.
            if seq <= log::trimmed_seq(batch.db, &webhook.account)? {
                tracing::warn!(webhook = %id, seq, "an event left the log before it was delivered");
                *gap = Gap::spanning([seq], *gap);
            }
            let sql =
                "DELETE FROM webhook_backlog WHERE webhook_id = ?1 AND lane = ?2 AND seq = ?3";
            batch.db.execute(sql, params![id, lane, seq])?;
        }
    }
    Ok(page)
}

fn read_lane(row: &Row<'_>) -> Result<(LaneId, LaneRetry)> {
    let retry = LaneRetry {
        failures: row.get(1)?,
        failing_since: row.get(2)?,
        due: row.get(3)?,
        was_unreachable: row.get(4)?,
    };
    Ok((row.get(0)?, retry))
}

fn read_key(row: &Row<'_>) -> Result<DeliveryKey> {
    let seq = row.get(0)?;
    let kind = Kind::parse(row.text(1)?).ok_or_else(|| db::damaged(1))?;
    Ok((seq, kind))
}
