//! Asking the database how far a send has come, and whether another lane's send must go before it.

use super::lanes::SendLaneId;
use super::records::SendRecords;
use super::stored_send::StoredSend;
use crate::db::{DbConnection, Result, params};
use crate::domain::failure::Failure;
use crate::domain::ids::MessageId;
use crate::domain::message::SendOutcome;

pub enum SendStanding {
    Decided(SendOutcome),
    /// An erasure or a failover has taken the send's record.
    Gone,
    Open {
        is_ours: bool,
        /// The send waits for its provider, or is behind one that does.
        is_waiting: bool,
    },
}

#[derive(Clone, Copy, PartialEq)]
pub enum LanePlace {
    First,
    Behind,
    BehindWaitingSend,
}

/// Selects NULL if no send must go before `?2` in the conversation `?1`, 1 if one must that waits for its provider, and
/// otherwise 0. `?3` is 1 for a widget's send, which goes after all of the business's.
///
/// It is written so that PostgreSQL has no plan but the conversation's own index.
const SELECT_PLACE: &str = "
    SELECT max((SELECT max(CASE WHEN o.waiting_since IS NULL THEN 0 ELSE 1 END) FROM outbox o
                WHERE o.conversation_id = lane.id
                  AND CASE CAST(?3 AS BIGINT) WHEN 1 THEN o.widget_key IS NULL OR o.message_id < ?2
                      ELSE o.widget_key IS NULL AND o.message_id < ?2 END))
    FROM (SELECT CAST(?1 AS BIGINT) AS id UNION ALL SELECT id FROM conversations WHERE merged_into = ?1) AS lane";

impl LanePlace {
    fn from_query(is_behind_waiting_send: Option<bool>) -> Self {
        match is_behind_waiting_send {
            None => Self::First,
            Some(false) => Self::Behind,
            Some(true) => Self::BehindWaitingSend,
        }
    }
}

/// The outcome of a send that was still to be made when its record went.
pub(super) fn record_is_gone() -> Failure {
    Failure::cancelled("an erasure or a failover has taken its record")
}

fn read_standing(db: &DbConnection, id: MessageId, node: i64) -> Result<SendStanding> {
    let Some(send) = StoredSend::load(db, id)? else {
        return Ok(SendStanding::Gone);
    };
    if let Some(outcome) = send.state.outcome() {
        return Ok(SendStanding::Decided(outcome));
    }
    let Some(entry) = send.entry else {
        return Ok(SendStanding::Gone);
    };
    let lane = entry.lane;
    let place = LanePlace::from_query(db.value(
        SELECT_PLACE,
        params![lane.conversation, id, lane.is_for_widgets],
    )?);
    Ok(SendStanding::Open {
        is_ours: entry.node == node,
        is_waiting: entry.waiting_since.is_some() || place == LanePlace::BehindWaitingSend,
    })
}

impl SendRecords {
    pub(super) async fn standing(&self, id: MessageId) -> Result<SendStanding> {
        let node = self.database.node();
        self.database
            .read(move |db| read_standing(db, id, node))
            .await
    }

    /// Looks for sends that must go before the first of a lane. They may be with another node, in the lane of a
    /// conversation that was merged into this one, or in the business's lane.
    pub(super) async fn place_among_lanes(
        &self,
        lane: SendLaneId,
        id: MessageId,
    ) -> Result<LanePlace> {
        let has_other_lanes = self.database.profile().coordinates_sends
            || lane.is_for_widgets
            || self.has_split_lanes(lane.conversation);
        if !has_other_lanes {
            return Ok(LanePlace::First);
        }
        let lookup = self.database.look_up(move |db| {
            let values = params![lane.conversation, id, lane.is_for_widgets];
            let place = db.pipeline(SELECT_PLACE, values, |row| row.get::<Option<bool>>(0))?;
            Ok(|db: &_| place.first(db))
        });
        Ok(LanePlace::from_query(lookup.await?.flatten()))
    }

    /// Returns the ids of the sends that this node has in the outbox.
    pub(super) async fn ids_in_outbox(&self) -> Result<Vec<MessageId>> {
        let sql = "SELECT message_id FROM outbox WHERE node_id = ?1";
        let node = self.database.node();
        self.database
            .read(move |db| db.all(sql, params![node], |row| row.get(0)))
            .await
    }
}
