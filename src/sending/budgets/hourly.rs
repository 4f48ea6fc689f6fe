//! `bot_replies_per_hour`: the bots' replies in one conversation over the last 60 minutes.

use std::time::Duration;

use serde_json::json;

use super::Spending;
use super::news::{BudgetNews, report_budget_news};
use crate::db::{self, Batch, Duplicates, Result, Row, WriteScope, params, row};
use crate::domain::budget::{CapSetting, Caps, ReachedCap};
use crate::domain::ids::{ConversationId, IdSequence, MessageId};
use crate::domain::time::Timestamp;
use crate::sending::SendRecords;

const HOUR: Duration = Duration::from_secs(60 * 60);

/// What the cap needs to know of a conversation. It comes with the look-up that every reply makes.
pub struct RecentReplies {
    count: i64,
    oldest: Option<MessageId>,
    /// The cap that last refused one of its bot's replies.
    last_reached: Option<ReachedCap>,
}

/// The columns that `RecentReplies::read` takes, for the conversation `c` and the ids after `w.since`.
macro_rules! recent_replies_columns {
    () => {
        "(SELECT count(*) FROM bot_replies WHERE conversation_id = c.id AND message_id > w.since),
         (SELECT min(message_id) FROM bot_replies WHERE conversation_id = c.id AND message_id > w.since),
         c.reached_cap"
    };
}
pub(in crate::sending) use recent_replies_columns;

/// Returns the value for `w.since`. It is `None` without a cap, and then nothing is counted.
pub fn count_recent_since(caps: Caps) -> Option<i64> {
    let an_hour_ago = || IdSequence::first_at(Timestamp::now() - HOUR);
    caps.bot_replies_per_hour.map(|_| an_hour_ago())
}

impl RecentReplies {
    pub const COLUMNS: usize = 3;

    pub fn read(row: &Row<'_>, first: usize) -> Result<Self> {
        Ok(Self {
            count: row.get(first)?,
            oldest: row.get(first + 1)?,
            last_reached: row.json(first + 2)?,
        })
    }
}

/// Returns the cap if it has no room. That is reported unless it was so within the last hour too.
pub(super) fn check(
    batch: &mut Batch<'_>,
    reply: &Spending<'_>,
    recent: &RecentReplies,
) -> Result<Option<ReachedCap>> {
    let Some(limit) = reply.caps.bot_replies_per_hour else {
        return Ok(None);
    };
    if recent.count < limit.get().into() {
        return Ok(None);
    }
    let oldest_at = recent
        .oldest
        .map_or(batch.now, |id| IdSequence::time_of(id.0));
    let reached = ReachedCap {
        setting: CapSetting::BotRepliesPerHour,
        limit,
        until: oldest_at + HOUR,
    };
    let is_known = recent.last_reached.is_some_and(|last| {
        last.setting == reached.setting && last.limit == limit && last.until + HOUR > batch.now
    });
    if !is_known {
        let details =
            json!({ "conversationId": reply.conversation, "limit": limit, "until": reached.until });
        report_budget_news(
            batch,
            reply.account,
            reply.number,
            BudgetNews::BotRepliesCapped,
            details,
        )?;
    }
    Ok(Some(reached))
}

/// Counts a bot's reply, or notes on its conversation which cap has refused it, for the inbox to show.
pub(super) fn note_outcome(
    batch: &Batch<'_>,
    reply: &Spending<'_>,
    recent: &RecentReplies,
    reached: Option<ReachedCap>,
) -> Result<()> {
    if reached.is_none() && reply.caps.bot_replies_per_hour.is_some() {
        let into = "bot_replies (conversation_id, message_id)";
        batch
            .db
            .insert_all(into, Duplicates::Fail, [row![reply.conversation, reply.id]])?;
    }
    // A refund can make room early, and then the cap that was noted ends now.
    let ended = recent.last_reached.map(|last| ReachedCap {
        until: last.until.min(batch.now),
        ..last
    });
    let noted = reached.or(ended);
    if noted == recent.last_reached {
        return Ok(());
    }
    let noted = db::json(&noted)?;
    let sql = "UPDATE conversations SET reached_cap = ?2 WHERE id = ?1";
    batch.db.execute(sql, params![reply.conversation, noted])
}

pub(super) fn refund(
    batch: &Batch<'_>,
    conversation: ConversationId,
    send: MessageId,
) -> Result<()> {
    let sql = "DELETE FROM bot_replies WHERE conversation_id = ?1 AND message_id = ?2";
    batch.db.execute(sql, params![conversation, send])
}

impl SendRecords {
    /// Forgets the replies that count against no cap any more.
    pub(in crate::sending) async fn forget_old_bot_replies(&self) -> Result<()> {
        let forget = |batch: &mut Batch<'_>| {
            let oldest_kept = IdSequence::first_at(batch.now - 2 * HOUR);
            let sql = "DELETE FROM bot_replies WHERE message_id < ?1";
            batch.db.execute(sql, params![oldest_kept])
        };
        self.database
            .write_in(WriteScope::HOUSEKEEPING, forget)
            .await
    }
}
