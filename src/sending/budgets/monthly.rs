//! `monthly_message_limit`: the messages that a number has been given to send in this month, in UTC.
//!
//! Usage counts deliveries, which come too late to refuse by. So a number with a limit has a count of its own, which a
//! transaction reads and writes once, however many sends it has.

use std::collections::HashMap;
use std::sync::Arc;

use serde_json::json;

use super::Spending;
use super::news::{BudgetNews, report_budget_news};
use crate::db::{Batch, DbConnection, PrefetchAnswer, Result, Row, WriterState, params};
use crate::domain::budget::{CapSetting, Caps, ReachedCap};
use crate::domain::calendar::{Day, Month};
use crate::domain::ids::{IdSequence, NumberId};
use crate::domain::message::{Content, Message};
use crate::numbers::Numbers;
use crate::sending::SendRecords;

const WARN_AT_PERCENT: i64 = 80;

const SELECT_COUNT: &str =
    "SELECT month, messages, warned_for, refused_for FROM monthly_sends WHERE number = ?1";

#[derive(Clone, Copy)]
struct MonthCount {
    /// The month's first day.
    month: Day,
    messages: i64,
    /// The limit whose warning has been given in this month, or 0. A new limit is reported anew.
    warned_for: i64,
    /// The same for the first refusal.
    refused_for: i64,
}

/// The writer's copy of the counts.
pub struct MonthlySends {
    numbers: Arc<Numbers>,
    announced: Vec<NumberId>,
    counts: HashMap<NumberId, MonthCount>,
    changed: Vec<NumberId>,
}

impl MonthlySends {
    pub fn new(numbers: Arc<Numbers>) -> Self {
        Self {
            numbers,
            announced: Vec::new(),
            counts: HashMap::new(),
            changed: Vec::new(),
        }
    }

    pub(super) fn caps_of(&self, number: &NumberId) -> Caps {
        let number = self.numbers.by_id(number);
        number.map(|number| number.caps).unwrap_or_default()
    }

    fn set(&mut self, number: &NumberId, count: MonthCount) {
        self.counts.insert(number.clone(), count);
        if !self.changed.contains(number) {
            self.changed.push(number.clone());
        }
    }
}

impl WriterState for MonthlySends {
    fn begin(&mut self) {
        self.announced.clear();
    }

    fn finish(&mut self, db: &DbConnection) -> Result<()> {
        let sql = "INSERT INTO monthly_sends (number, month, messages, warned_for, refused_for)
                   VALUES (?1, ?2, ?3, ?4, ?5)
                   ON CONFLICT (number) DO UPDATE SET month = ?2, messages = ?3, warned_for = ?4, refused_for = ?5";
        for number in self.changed.drain(..) {
            if let Some(count) = self.counts.get(&number) {
                let values = params![
                    number,
                    count.month,
                    count.messages,
                    count.warned_for,
                    count.refused_for
                ];
                db.execute(sql, values)?;
            }
        }
        Ok(())
    }

    fn discard(&mut self) {
        self.counts.clear();
        self.changed.clear();
    }
}

fn read_count(row: &Row<'_>) -> Result<MonthCount> {
    Ok(MonthCount {
        month: row.get(0)?,
        messages: row.get(1)?,
        warned_for: row.get(2)?,
        refused_for: row.get(3)?,
    })
}

pub(super) fn announce(batch: &mut Batch<'_>, number: &NumberId) {
    let announced = &mut batch.state_mut::<MonthlySends>().announced;
    if !announced.contains(number) {
        announced.push(number.clone());
    }
}

pub fn prefetch_monthly_sends(batch: &mut Batch<'_>) -> Result<Option<PrefetchAnswer>> {
    let mut asked = Vec::new();
    for number in &batch.state::<MonthlySends>().announced {
        let count = batch
            .db
            .pipeline(SELECT_COUNT, params![number], read_count)?;
        asked.push((number.clone(), count));
    }
    if asked.is_empty() {
        return Ok(None);
    }
    Ok(Some(Box::new(|batch| {
        for (number, count) in asked {
            if let Some(count) = count.first(batch.db)? {
                batch
                    .state_mut::<MonthlySends>()
                    .counts
                    .insert(number, count);
            }
        }
        Ok(())
    })))
}

/// Reactions are free.
fn is_counted(content: &Content) -> bool {
    content.kind != "reaction"
}

/// Counts the month's sends from the stored messages, for a limit that is new or a month that has just begun.
fn count_from_messages(db: &DbConnection, number: &NumberId, month: Month) -> Result<i64> {
    let sql = "SELECT count(*) FROM messages m
               WHERE m.id >= ?2 AND m.sender IS NULL AND m.origin IS NULL AND m.kind <> 'reaction'
                 AND (m.status <> 'failed' OR m.provider_id IS NOT NULL)
                 AND (SELECT number FROM conversations WHERE id = m.conversation_id) = ?1";
    let first_id = IdSequence::first_at(month.first_day().start());
    Ok(db.value(sql, params![number, first_id])?.unwrap_or(0))
}

/// Returns the number's count, if it has one for this month.
fn stored_count(batch: &Batch<'_>, number: &NumberId) -> Result<Option<MonthCount>> {
    let count = match batch.state::<MonthlySends>().counts.get(number) {
        Some(count) => Some(*count),
        None => batch.db.first(SELECT_COUNT, params![number], read_count)?,
    };
    let this_month = Month::of(batch.now).first_day();
    Ok(count.filter(|count| count.month == this_month))
}

fn current_count(batch: &Batch<'_>, number: &NumberId) -> Result<MonthCount> {
    if let Some(count) = stored_count(batch, number)? {
        return Ok(count);
    }
    let month = Month::of(batch.now);
    Ok(MonthCount {
        month: month.first_day(),
        messages: count_from_messages(batch.db, number, month)?,
        warned_for: 0,
        refused_for: 0,
    })
}

/// Counts all of the reply's parts, or returns the cap if they do not all fit.
pub(super) fn spend(batch: &mut Batch<'_>, reply: &Spending<'_>) -> Result<Option<ReachedCap>> {
    let Some(setting) = reply.caps.monthly_message_limit else {
        return Ok(None);
    };
    if !is_counted(reply.content) {
        return Ok(None);
    }
    let limit = i64::from(setting.get());
    let month = Month::of(batch.now);
    let mut count = current_count(batch, reply.number)?;
    let mut reached = None;
    let mut news = None;
    if count.messages + reply.parts > limit {
        reached = Some(ReachedCap {
            setting: CapSetting::MonthlyMessageLimit,
            limit: setting,
            until: month.next().first_day().start(),
        });
        if count.refused_for != limit {
            count.refused_for = limit;
            news = Some(BudgetNews::MonthlyLimitReached);
        }
    } else {
        count.messages += reply.parts;
        if count.messages * 100 >= limit * WARN_AT_PERCENT && count.warned_for != limit {
            count.warned_for = limit;
            news = Some(BudgetNews::MonthlyLimitNear);
        }
    }
    let state = batch.state_mut::<MonthlySends>();
    state.set(reply.number, count);

    // The owner of a shared number pays for all who send on it.
    if let Some(news) = news
        && let Some(number) = state.numbers.by_id(reply.number)
    {
        let details = json!({ "month": month, "limit": limit, "messages": count.messages });
        report_budget_news(batch, &number.account, reply.number, news, details)?;
    }
    Ok(reached)
}

pub(super) fn refund(batch: &mut Batch<'_>, number: &NumberId, send: &Message) -> Result<()> {
    if is_counted(&send.content)
        && Month::of(send.sent_at) == Month::of(batch.now)
        && let Some(mut count) = stored_count(batch, number)?
    {
        count.messages = (count.messages - 1).max(0);
        batch.state_mut::<MonthlySends>().set(number, count);
    }
    Ok(())
}

impl SendRecords {
    /// Returns how much of its limit each number with a count has used in this month.
    pub async fn monthly_sends(&self) -> Result<HashMap<NumberId, i64>> {
        let counts = self.database.read(|db| {
            let month = Month::of(db.now()?).first_day();
            let sql = "SELECT number, messages FROM monthly_sends WHERE month = ?1";
            db.all(sql, params![month], |row| Ok((row.get(0)?, row.get(1)?)))
        });
        Ok(counts.await?.into_iter().collect())
    }

    /// Brings the counts in line with new settings. A number that has lost its limit is no longer counted, so its
    /// count must go. One that has gained a limit is counted now, and not by its next reply.
    pub async fn review_monthly_limits(&self) -> Result<()> {
        let counted = self.monthly_sends().await?;
        for number in self.numbers.all() {
            let has_limit = number.caps.monthly_message_limit.is_some();
            if has_limit == counted.contains_key(&number.id) {
                continue;
            }
            let scope = self.numbers.write_scope(&number.account, &number.id);
            let review = move |batch: &mut Batch<'_>| {
                if has_limit {
                    let count = current_count(batch, &number.id)?;
                    batch.state_mut::<MonthlySends>().set(&number.id, count);
                    return Ok(());
                }
                batch.state_mut::<MonthlySends>().counts.remove(&number.id);
                let sql = "DELETE FROM monthly_sends WHERE number = ?1";
                batch.db.execute(sql, params![number.id])
            };
            self.database.write_in(scope, review).await?;
        }
        Ok(())
    }
}
