//! The recorded sends whose node is gone, and passing them on to this one.

use super::lanes::{LaneAddress, SendLaneId};
use super::records::SendRecords;
use crate::db::{Batch, DbConnection, Result, Row, params};
use crate::domain::ids::{AccountId, KeyId, MessageId, NumberId};
use crate::domain::time::Timestamp;

/// Selects each account and number that has sends of a node that is gone. `?1` is this node.
const SELECT_ORPHANED: &str = "
    SELECT DISTINCT c.account, c.number FROM outbox o JOIN conversations c ON c.id = o.conversation_id
    WHERE o.node_id <> ?1 AND o.node_id NOT IN (SELECT id FROM nodes)";

pub struct UnfinishedSend {
    pub id: MessageId,
    pub address: LaneAddress,
    pub stage: UnfinishedStage,
    pub wait_until: Option<Timestamp>,
    pub is_waiting: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum UnfinishedStage {
    Queued,
    /// This process has marked the send as in flight.
    Started,
    /// A node that is gone had marked the send as in flight, so the provider may have it.
    CutShort,
}

/// After a rewind, any send in the outbox may have gone out in the part that was lost. So none is started again.
pub fn mark_all_as_cut_short(db: &DbConnection) -> Result<()> {
    db.execute("UPDATE outbox SET in_flight = 2", &[])
}

/// Like `mark_all_as_cut_short`, but leaves alone the sends of the nodes that are known to have lost nothing.
pub fn mark_as_cut_short_except(db: &DbConnection, sound_nodes: &[i64]) -> Result<()> {
    for node in db.all("SELECT DISTINCT node_id FROM outbox", &[], |row| {
        row.get::<i64>(0)
    })? {
        if !sound_nodes.contains(&node) {
            db.execute(
                "UPDATE outbox SET in_flight = 2 WHERE node_id = ?1",
                params![node],
            )?;
        }
    }
    Ok(())
}

impl SendRecords {
    /// Takes over the sends of nodes that are gone, on the numbers that this node serves. Returns all
    /// of this node's sends, oldest first.
    pub(super) async fn adopt_sends(
        &self,
        serves: impl Fn(&AccountId, &NumberId) -> bool + Send + 'static,
    ) -> Result<Vec<UnfinishedSend>> {
        let node = self.database.node();
        // Adopting stops all other writes for a moment, and nearly always there is nothing to adopt.
        let orphaned = self
            .database
            .read(move |db| db.first(SELECT_ORPHANED, params![node], |_| Ok(())));
        if orphaned.await?.is_some() {
            self.database
                .write(move |batch| adopt(batch, node, &serves))
                .await?;
        }

        let sql = "SELECT o.message_id, c.account, c.number, c.id, o.in_flight, o.widget_key, o.wait_until,
                          c.merged_into, o.waiting_since
                   FROM outbox o JOIN conversations c ON c.id = o.conversation_id
                   WHERE o.node_id = ?1 ORDER BY o.message_id";
        let split_lanes = self.split_lanes.clone();
        let is_alone = !self.database.profile().coordinates_sends;
        let read = move |row: &Row<'_>| {
            if is_alone && let Some(merged_into) = row.get(7)? {
                split_lanes.insert(merged_into);
            }
            read_unfinished(row)
        };
        self.database
            .read(move |db| db.all(sql, params![node], read))
            .await
    }
}

fn read_unfinished(row: &Row<'_>) -> Result<UnfinishedSend> {
    let address = LaneAddress {
        account: row.get(1)?,
        number: row.get(2)?,
        lane: SendLaneId {
            conversation: row.get(3)?,
            is_for_widgets: row.get::<Option<KeyId>>(5)?.is_some(),
        },
    };
    let stage = match row.get::<i64>(4)? {
        0 => UnfinishedStage::Queued,
        1 => UnfinishedStage::Started,
        _ => UnfinishedStage::CutShort,
    };
    Ok(UnfinishedSend {
        id: row.get(0)?,
        address,
        stage,
        wait_until: row.get(6)?,
        is_waiting: row.get::<Option<Timestamp>>(8)?.is_some(),
    })
}

fn adopt(
    batch: &Batch<'_>,
    node: i64,
    serves: &impl Fn(&AccountId, &NumberId) -> bool,
) -> Result<()> {
    let orphaned = batch.db.all(SELECT_ORPHANED, params![node], |row| {
        Ok((row.get(0)?, row.get(1)?))
    })?;
    for (account, number) in orphaned {
        if !serves(&account, &number) {
            tracing::warn!(%account, %number, "sends wait for a number that is not in the settings");
            continue;
        }
        let sql =
            "UPDATE outbox SET node_id = ?1, in_flight = CASE in_flight WHEN 0 THEN 0 ELSE 2 END
                   WHERE node_id <> ?1 AND node_id NOT IN (SELECT id FROM nodes) AND EXISTS (
                       SELECT 1 FROM conversations c
                       WHERE c.id = outbox.conversation_id AND c.account = ?2 AND c.number = ?3)";
        batch.db.execute(sql, params![node, account, number])?;
    }
    Ok(())
}
