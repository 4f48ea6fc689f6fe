//! Traffic and latency, read from the log, so that they cover all nodes and outlast a restart.

use std::sync::Arc;
use std::time::Duration;

use super::tally::{Period, Sample, Tally};
use crate::db::{Database, Result, Row, params};
use crate::domain::ids::AccountId;
use crate::domain::message::Status;
use crate::domain::time::Timestamp;
use crate::log;

/// Of a busier period, only the first so many events are read.
const EVENTS_A_PERIOD: i64 = 2000;

fn read(row: &Row<'_>) -> Result<Sample> {
    let (status, recorded_at) = (row.get::<Option<String>>(2)?, row.get(3)?);
    Ok(Sample {
        conversation: row.get(0)?,
        stored_at: row.get(1)?,
        send: status.map(|status| (recorded_at, status == Status::Failed.name())),
    })
}

/// Reads from the log what an operator wants to see.
pub struct Diagnostics {
    pub(super) database: Arc<Database>,
}

impl Diagnostics {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    /// Oldest first. The last period is still running.
    pub async fn traffic(
        &self,
        account: AccountId,
        length: Duration,
        periods: u32,
    ) -> Result<Vec<Period>> {
        let sql = "SELECT e.conversation_id, e.created_at, m.status, m.sent_at FROM events e JOIN messages m ON m.id = e.message_id
                   WHERE e.account = ?1 AND e.seq > ?2 AND e.seq <= ?3 AND e.kind = 'message' AND m.origin IS NULL ORDER BY e.seq";
        self.database
            .read(move |db| {
                let now = db.now()?.millis();
                let first = Timestamp::from_millis(now - now % length.as_millis() as i64)
                    - length * (periods - 1);
                let (mut tally, mut position) =
                    (Tally::default(), log::position_at(db, &account, first)?);
                let period = |start: Timestamp| {
                    let end = log::position_at(db, &account, start + length)?.max(position);
                    let (after, total) = (position, end - position);
                    let taken = total.min(EVENTS_A_PERIOD);
                    position = end;
                    Ok(tally.next(
                        start,
                        &db.all(sql, params![account, after, after + taken], read)?,
                        taken,
                        total,
                    ))
                };
                (0..periods)
                    .map(|index| first + length * index)
                    .map(period)
                    .collect()
            })
            .await
    }
}
