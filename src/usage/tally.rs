//! Adding statuses to the counts. A row for each message remembers what it has been counted as.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::db::{Batch, DbConnection, KeyedWrite, PerBackend, Result, params};
use crate::domain::calendar::Day;
use crate::domain::event::{Event, EventBody, StatusReport};
use crate::domain::ids::{AccountId, IdSequence, NumberId};
use crate::domain::inbound::RepeatKey;
use crate::domain::message::Status;
use crate::domain::time::Timestamp;
use crate::domain::usage::{MessageUsage, PriceKind};

/// A message's row is kept this long after its last news. Meta tries to deliver a message for 30 days.
const REMEMBERED_FOR: Duration = Duration::from_secs(60 * 24 * 60 * 60);

/// The rows have no index by age. So their keys are cut into parts, and one part is pruned at a time, by the clock.
const PRUNING_PARTS: i64 = 256;
const SECONDS_PER_PART: i64 = 300;

/// In a group, each participant's delivery is charged.
const PARTICIPANT_IDS: [&str; 2] = ["recipient_participant_id", "recipient_participant_user_id"];

static SAVE_MESSAGE: KeyedWrite = KeyedWrite {
    one: "INSERT OR REPLACE INTO usage_messages (id, changed_on, delivered_on, price_rank, category, type)
          VALUES (?1, ?2, ?3, ?4, ?5, ?6)",
    many: "INSERT INTO usage_messages (id, changed_on, delivered_on, price_rank, category, type)
           SELECT * FROM unnest(?1::bigint[], ?2::bigint[], ?3::bigint[], ?4::bigint[], ?5::text[], ?6::text[])
           ON CONFLICT (id) DO UPDATE SET changed_on = excluded.changed_on, delivered_on = excluded.delivered_on,
               price_rank = excluded.price_rank, category = excluded.category, type = excluded.type",
};

/// One message's statuses within a step.
struct MessageStatuses<'a> {
    number: &'a NumberId,
    reports: Vec<&'a StatusReport>,
    /// The send is so old that a missing row may have been pruned.
    may_be_forgotten: bool,
}

pub(super) type ChargedDeliveries = BTreeMap<NumberId, Timestamp>;

impl MessageStatuses<'_> {
    fn delivered_at(&self) -> Option<Timestamp> {
        let has_arrived =
            |report: &&&StatusReport| Status::parse(&report.status) >= Some(Status::Delivered);
        let times = self
            .reports
            .iter()
            .filter(has_arrived)
            .map(|report| report.at_millis);
        times.min().map(Timestamp::from_millis)
    }
}

/// Returns 63 bits of a hash, so that a row names nobody and can outlast an erasure. The recipe is stored. It has
/// no account, since on a shared number a late status may fall to another than the sender.
fn key_of(number: &NumberId, report: &StatusReport) -> i64 {
    let participant = PARTICIPANT_IDS
        .iter()
        .find_map(|name| report.members.get(*name)?.as_str());
    let class = format!("usage {}", participant.unwrap_or_default());
    let RepeatKey(hash) = RepeatKey::of(&class, number, &report.provider_id);
    (u128::from_be_bytes(hash) >> 65) as i64
}

fn by_message(statuses: &[Event]) -> BTreeMap<i64, MessageStatuses<'_>> {
    let mut messages = BTreeMap::new();
    for event in statuses {
        let (EventBody::Status { send, report }, Some(number)) = (&event.body, &event.number)
        else {
            continue;
        };
        let is_old = send.is_some_and(|id| IdSequence::time_of(id.0) + REMEMBERED_FOR < event.at);
        let message = messages
            .entry(key_of(number, report))
            .or_insert(MessageStatuses {
                number,
                reports: Vec::new(),
                may_be_forgotten: is_old,
            });
        message.reports.push(report);
    }
    messages
}

fn load(db: &DbConnection, keys: impl Iterator<Item = i64>) -> Result<BTreeMap<i64, MessageUsage>> {
    let sql = db.choose(PerBackend {
        sqlite: "SELECT u.id, u.delivered_on, u.price_rank, u.category, u.type
                 FROM json_each('[' || ?1 || ']') AS w CROSS JOIN usage_messages u WHERE u.id = w.value",
        postgres: "SELECT id, delivered_on, price_rank, category, type
                   FROM usage_messages WHERE id = ANY(string_to_array(?1, ',')::bigint[])",
    });
    let keys = Vec::from_iter(keys.map(|key| key.to_string())).join(",");
    let rows = db.all(sql, params![keys], |row| {
        let usage = MessageUsage {
            delivered_on: row.get(1)?,
            price_rank: row.get(2)?,
            price: PriceKind {
                category: row.get(3)?,
                r#type: row.get(4)?,
            },
        };
        Ok((row.get(0)?, usage))
    })?;
    Ok(rows.into_iter().collect())
}

/// Takes in the statuses of one step. A message whose day or price turns out to be another moves between counts.
///
/// Returns, for each number, the latest delivery of a message that has only now turned out to be charged.
pub(super) fn count(
    batch: &Batch<'_>,
    account: &AccountId,
    statuses: &[Event],
) -> Result<ChargedDeliveries> {
    let messages = by_message(statuses);
    let mut charged = ChargedDeliveries::new();
    if messages.is_empty() {
        return Ok(charged);
    }
    let mut known = load(batch.db, messages.keys().copied())?;
    let today = Day::of(batch.now);
    let mut changes = BTreeMap::<_, i64>::new();
    for (key, message) in &messages {
        let before = match known.remove(key) {
            Some(known) => known,
            None if message.may_be_forgotten => continue,
            None => MessageUsage::default(),
        };
        let mut after = before.clone();
        for report in &message.reports {
            after.take_in(report);
        }
        if after == before {
            continue;
        }
        if after.is_charged()
            && !before.is_charged()
            && let Some(at) = message.delivered_at()
        {
            let latest = charged.entry(message.number.clone()).or_insert(at);
            *latest = at.max(*latest);
        }
        for (usage, change) in [(&before, -1), (&after, 1)] {
            if let Some(counted) = usage.counted_as() {
                *changes.entry((message.number, counted)).or_default() += change;
            }
        }
        let price = &after.price;
        let values = params![
            *key,
            today,
            after.delivered_on,
            after.price_rank,
            price.category,
            price.r#type
        ];
        batch.db.execute_keyed(&SAVE_MESSAGE, values)?;
    }

    let sql = "INSERT INTO usage (account, day, number, category, type, messages) VALUES (?1, ?2, ?3, ?4, ?5, ?6)
               ON CONFLICT (account, day, number, category, type) DO UPDATE SET messages = usage.messages + ?6";
    for ((number, (day, price)), change) in changes {
        let values = params![account, day, number, price.category, price.r#type, change];
        batch.db.execute(sql, values)?;
    }
    Ok(charged)
}

pub(super) fn part_due_for_pruning() -> i64 {
    Timestamp::now().seconds() / SECONDS_PER_PART % PRUNING_PARTS
}

/// Forgets the old messages in one part of the keys. Their counts stay.
pub(super) fn prune(batch: &mut Batch<'_>, part: i64) -> Result<()> {
    let width = i64::MAX / PRUNING_PARTS + 1;
    let first = part * width;
    let last = first + (width - 1);
    let cutoff = Day::of(batch.now - REMEMBERED_FOR);
    let sql = "DELETE FROM usage_messages WHERE id >= ?1 AND id <= ?2 AND changed_on < ?3";
    batch.db.execute(sql, params![first, last, cutoff])
}
