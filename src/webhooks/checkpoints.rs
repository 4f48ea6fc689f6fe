//! How far each webhook has come, and which node delivers to it.

use std::sync::Arc;
use std::time::Duration;

use super::records::{self, WebhookRecords, webhook_columns};
use super::rules::{Changes, Health, Kind, LaneId, Wait, Webhook};
use crate::db::{self, Batch, Duplicates, Result, Row, params, row};
use crate::domain::event::Event;
use crate::domain::ids::{AccountId, Seq, WebhookId};
use crate::domain::retention::Gap;
use crate::domain::time::Timestamp;
use crate::log;

/// Who delivers to a webhook.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Deliverer {
    ThisNode,
    AnotherNode,
    Nobody,
}

/// Where a worker starts.
pub struct Start {
    pub position: Seq,
    pub lanes: Vec<(LaneId, Wait)>,
    pub health: Health,
}

pub struct Checkpoint {
    pub changes: Changes,
    /// Each in JSON, with the name of its outcome.
    pub attempts: Vec<(String, &'static str)>,
    pub health: Health,
    /// Why the webhook is to be switched off, if it is.
    pub disable: Option<String>,
}

pub struct Saved {
    pub webhook: Webhook,
    pub pages: Vec<(LaneId, Vec<(Kind, Event)>)>,
    pub untold_gap: Option<Gap>,
    /// How long this node's lease still runs. After that, another may take the webhook.
    pub valid_for: Duration,
}

fn save_changes(batch: &Batch<'_>, id: WebhookId, changes: &Changes) -> Result<()> {
    let listed: Vec<_> = changes
        .listed
        .iter()
        .map(|(lane, (seq, kind))| (lane, seq, kind.name()))
        .collect();
    let rows = listed
        .iter()
        .map(|(lane, seq, kind)| row![id, **lane, **seq, *kind]);
    batch.db.insert_all(
        "webhook_backlog (webhook_id, lane, seq, kind)",
        Duplicates::Skip,
        rows,
    )?;
    for (lane, (seq, kind)) in &changes.settled {
        let sql = "DELETE FROM webhook_backlog WHERE webhook_id = ?1 AND lane = ?2 AND seq = ?3 AND kind = ?4";
        batch.db.execute(sql, params![id, lane, seq, kind.name()])?;
    }
    for (lane, wait) in &changes.waits {
        let sql = "INSERT INTO webhook_lanes (webhook_id, lane, failures, failing_since, due_at, was_unreachable)
                   VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT (webhook_id, lane)
                   DO UPDATE SET failures = ?3, failing_since = ?4, due_at = ?5, was_unreachable = ?6";
        batch.db.execute(
            sql,
            params![
                id,
                lane,
                wait.failures,
                wait.failing_since,
                wait.due,
                wait.was_unreachable
            ],
        )?;
    }
    Ok(())
}

/// The lane's next deliveries. With none left, the lane goes too. Those that retention took widen `gap`.
fn page(
    batch: &Batch<'_>,
    (account, id): (&AccountId, WebhookId),
    lane: LaneId,
    most: u32,
    gap: &mut Option<Gap>,
) -> Result<Vec<(Kind, Event)>> {
    let mut page = Vec::new();
    while page.is_empty() {
        let sql = "SELECT seq, kind FROM webhook_backlog WHERE webhook_id = ?1 AND lane = ?2 ORDER BY seq, kind LIMIT ?3";
        let read = |row: &Row<'_>| {
            Ok((
                row.get(0)?,
                Kind::parse(row.text(1)?).ok_or_else(|| db::damaged(1))?,
            ))
        };
        let keys = batch.db.all(sql, params![id, lane, most], read)?;
        if keys.is_empty() {
            batch.db.execute(
                "DELETE FROM webhook_lanes WHERE webhook_id = ?1 AND lane = ?2",
                params![id, lane],
            )?;
            break;
        }
        for (seq, kind) in keys {
            match log::event_at(batch.db, account, seq)? {
                Some(event) => page.push((kind, event)),
                None => {
                    // One that was erased is no loss.
                    if seq <= log::trimmed_seq(batch.db, account)? {
                        tracing::warn!(webhook = %id, seq, "an event left the log before it was delivered");
                        *gap = Gap::spanning([seq], *gap);
                    }
                    let sql = "DELETE FROM webhook_backlog WHERE webhook_id = ?1 AND lane = ?2 AND seq = ?3";
                    batch.db.execute(sql, params![id, lane, seq])?;
                }
            }
        }
    }
    Ok(page)
}

impl WebhookRecords {
    /// Every account's webhooks, by id, with their versions.
    pub async fn all_webhooks(&self) -> Result<Vec<(WebhookId, AccountId, i64, Deliverer)>> {
        let sql = "SELECT w.id, w.account, w.version, w.node_id, n.id FROM webhooks w LEFT JOIN nodes n ON n.id = w.node_id";
        let node = Some(self.database.node());
        let read = move |row: &Row<'_>| {
            let deliverer = match (row.get(3)?, row.get::<Option<i64>>(4)?) {
                (own, _) if node == own => Deliverer::ThisNode,
                (_, Some(_)) => Deliverer::AnotherNode,
                (_, None) => Deliverer::Nobody,
            };
            Ok((row.get(0)?, row.get(1)?, row.get(2)?, deliverer))
        };
        self.database.read(move |db| db.all(sql, &[], read)).await
    }

    pub async fn get(&self, id: WebhookId) -> Result<Option<Webhook>> {
        let sql = concat!(
            "SELECT ",
            webhook_columns!(),
            " FROM webhooks w WHERE w.id = ?1"
        );
        self.database
            .read(move |db| db.first(sql, params![id], records::read_webhook))
            .await
    }

    /// `None` when it is gone, or another node has it.
    pub async fn take_webhook(&self, id: WebhookId) -> Result<Option<Start>> {
        let node = self.database.node();
        self.database.write(move |batch| {
            let sql = "UPDATE webhooks SET node_id = ?2 WHERE id = ?1 AND (node_id = ?2 OR node_id NOT IN (SELECT id FROM nodes))";
            if !batch.db.changes(sql, params![id, node])? {
                return Ok(None);
            }
            let sql = "SELECT lane, failures, failing_since, due_at, was_unreachable FROM webhook_lanes WHERE webhook_id = ?1";
            let lanes = batch.db.all(sql, params![id], |row| {
                let wait = Wait { failures: row.get(1)?, failing_since: row.get(2)?, due: row.get(3)?, was_unreachable: row.get(4)? };
                Ok((row.get(0)?, wait))
            })?;
            let sql = "SELECT position, health FROM webhooks WHERE id = ?1";
            let found = batch.db.first(sql, params![id], |row| Ok((row.get(0)?, row.json(1)?.unwrap_or_default())))?;
            Ok(found.map(|(position, health)| Start { position, lanes, health }))
        })
        .await
    }

    /// Saving the same again does no harm beyond the log of attempts. `None` when the webhook is gone,
    /// or is no longer this node's.
    pub async fn save_checkpoint(
        &self,
        id: WebhookId,
        checkpoint: Arc<Checkpoint>,
    ) -> Result<Option<Saved>> {
        let node = self.database.node();
        self.database.write(move |batch| {
            let sql = concat!(
                "SELECT ", webhook_columns!(),
                ", n.expires_at FROM webhooks w LEFT JOIN nodes n ON n.id = w.node_id WHERE w.id = ?1 AND w.node_id = ?2"
            );
            let read = |row: &Row<'_>| Ok((records::read_webhook(row)?, row.get::<Option<Timestamp>>(4)?));
            let Some((mut webhook, lease_end)) = batch.db.first(sql, params![id, node], read)? else {
                return Ok(None);
            };
            let Checkpoint { changes, attempts, health, disable } = &*checkpoint;
            let mut health = *health;
            save_changes(batch, id, changes)?;
            if !attempts.is_empty() {
                records::log_attempts(batch, id, attempts)?;
            }
            if let Some(reason) = disable.clone().filter(|_| webhook.definition.disabled.is_none()) {
                (webhook.definition.disabled, webhook.version) = (Some((batch.now, reason)), webhook.version + 1);
                records::redefine_webhook(batch, id, &webhook.definition)?;
            }
            let page = |(lane, most): &(LaneId, u32)| Ok((*lane, page(batch, (&webhook.account, id), *lane, *most, &mut health.untold_gap)?));
            let pages = changes.wanted.iter().map(page).collect::<Result<_>>()?;
            let sql = "UPDATE webhooks SET position = ?2, health = ?3 WHERE id = ?1";
            batch.db.execute(sql, params![id, changes.position, db::json(&health)?])?;
            Ok(Some(Saved { webhook, pages, untold_gap: health.untold_gap, valid_for: lease_end.unwrap_or_default().since(batch.now) }))
        })
        .await
    }
}
