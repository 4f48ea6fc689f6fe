//! Reading traffic and latency from the log, so that the figures cover all nodes and outlast a restart.

use std::time::Duration;

use super::tally::{Period, Sample, SampledSend, Tally};
use crate::db::{DbConnection, Result, Row, params};
use crate::domain::ids::{AccountId, Seq};
use crate::domain::message::Status;
use crate::domain::time::Timestamp;
use crate::log;

/// Of a busier period, only the first so many events are read.
const MAX_EVENTS_PER_PERIOD: i64 = 2000;

/// Sums up the last `count` periods, oldest first. Each period starts at a whole multiple of its length.
pub(super) fn periods(
    db: &DbConnection,
    account: &AccountId,
    length: Duration,
    count: u32,
) -> Result<Vec<Period>> {
    let now = db.now()?.millis();
    let current_start = Timestamp::from_millis(now - now % length.as_millis() as i64);
    let first_start = current_start - length * (count - 1);

    let gaps = log::RewindGaps::load(db)?;
    let mut tally = Tally::default();
    let mut periods = Vec::new();
    let mut position = log::position_at(db, account, first_start)?;
    for index in 0..count {
        let start = first_start + length * index;
        let end_position = log::position_at(db, account, start + length)?.max(position);
        let total = gaps.lag(account, position, end_position);
        let read = total.min(MAX_EVENTS_PER_PERIOD);
        let samples = samples(db, account, position, end_position)?;
        periods.push(tally.next(start, &samples, read, total));
        position = end_position;
    }
    Ok(periods)
}

/// Returns the live messages among the first events after `after`, up to and including `through`.
fn samples(
    db: &DbConnection,
    account: &AccountId,
    after: Seq,
    through: Seq,
) -> Result<Vec<Sample>> {
    let sql = "SELECT e.conversation_id, e.created_at, m.status, m.sent_at
               FROM (SELECT seq, kind, conversation_id, message_id, created_at FROM events
                     WHERE account = ?1 AND seq > ?2 AND seq <= ?3 ORDER BY seq LIMIT ?4) AS e
               JOIN messages m ON m.id = e.message_id
               WHERE e.kind = 'message' AND m.origin IS NULL
               ORDER BY e.seq";
    let values = params![account, after, through, MAX_EVENTS_PER_PERIOD];
    db.all(sql, values, read_sample)
}

fn read_sample(row: &Row<'_>) -> Result<Sample> {
    // Only a send has a status.
    let status: Option<String> = row.get(2)?;
    let recorded_at = row.get(3)?;
    let send = status.map(|status| SampledSend {
        recorded_at,
        has_failed: status == Status::Failed.name(),
    });
    Ok(Sample {
        conversation: row.get(0)?,
        stored_at: row.get(1)?,
        send,
    })
}
