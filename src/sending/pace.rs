//! Keeping the nodes of a cluster to one rate for each number, by giving out slots in the database.

use std::time::Duration;

use foldhash::HashMap;

use crate::db::{Batch, PrefetchAnswer, Result, ToValue, Value, WriterState, params};
use crate::domain::ids::NumberId;

/// The next free slot of each number that the open transaction has announced, in microseconds since 1970.
#[derive(Default)]
pub struct NextSlots(HashMap<NumberId, i64>);

impl WriterState for NextSlots {
    fn begin(&mut self) {
        self.0.clear();
    }
}

/// Says that a write in this batch is going to ask for one of the number's slots.
pub(super) fn announce_number(batch: &mut Batch<'_>, number: &NumberId) {
    batch.state_mut::<NextSlots>().0.insert(number.clone(), 0);
}

pub fn prefetch_slots(batch: &mut Batch<'_>) -> Result<Option<PrefetchAnswer>> {
    let numbers: Vec<_> = batch
        .state::<NextSlots>()
        .0
        .keys()
        .map(ToValue::to_value)
        .collect();
    if numbers.is_empty() {
        return Ok(None);
    }
    let sql = "SELECT number, next_at FROM number_pace WHERE number = ANY(?1)";
    let slots = batch.db.pipeline(sql, &[Value::List(&numbers)], |row| {
        Ok((row.get(0)?, row.get::<i64>(1)?))
    })?;
    Ok(Some(Box::new(|batch| {
        let slots: Vec<(NumberId, i64)> = slots.all(batch.db)?;
        batch.state_mut::<NextSlots>().0.extend(slots);
        Ok(())
    })))
}

/// Returns the time until the number's next free slot.
pub(super) fn wait_for_slot(batch: &Batch<'_>, number: &NumberId) -> Result<Duration> {
    let next_at = match batch.state::<NextSlots>().0.get(number) {
        Some(next_at) => *next_at,
        None => {
            let sql = "SELECT next_at FROM number_pace WHERE number = ?1";
            batch.db.value(sql, params![number])?.unwrap_or(0)
        }
    };
    let wait = next_at - batch.now.millis() * 1000;
    Ok(Duration::from_micros(wait.max(0).unsigned_abs()))
}

/// Gives out none of the number's slots for this long.
pub(super) fn hold_slots(batch: &mut Batch<'_>, number: &NumberId, wait: Duration) -> Result<()> {
    let until = batch.now.millis() * 1000 + wait.as_micros() as i64;
    if let Some(next_at) = batch.state_mut::<NextSlots>().0.get_mut(number) {
        *next_at = until.max(*next_at);
    }
    let sql = "INSERT INTO number_pace (number, next_at) VALUES (?1, ?2)
               ON CONFLICT (number) DO UPDATE SET next_at = greatest(number_pace.next_at, ?2)";
    batch.db.execute(sql, params![number, until])
}
