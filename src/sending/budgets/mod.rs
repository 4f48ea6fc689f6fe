//! Caps on what is sent. They are checked in the write that records a reply, so they are exact, also across nodes.
//!
//! A number without caps pays nothing for them, and is only watched for loops.

mod hourly;
mod loops;
mod monthly;
mod news;

pub(super) use self::hourly::{RecentReplies, count_recent_since, recent_replies_columns};
pub(super) use self::loops::LoopWatch;
pub use self::monthly::{MonthlySends, prefetch_monthly_sends};
pub use self::news::{BudgetNews, report_budget_news};
use crate::db::{Batch, Result};
use crate::domain::budget::Caps;
use crate::domain::failure::Checked;
use crate::domain::ids::{AccountId, ConversationId, MessageId, NumberId};
use crate::domain::message::author::Author;
use crate::domain::message::{Content, Message};

/// A reply that asks for room under its number's caps.
pub(super) struct Spending<'a> {
    pub account: &'a AccountId,
    pub number: &'a NumberId,
    pub conversation: ConversationId,
    pub caps: Caps,
    /// The reply's first part.
    pub id: MessageId,
    pub content: &'a Content,
    pub parts: i64,
}

pub(super) fn announce(batch: &mut Batch<'_>, number: &NumberId, caps: Caps) {
    if caps.monthly_message_limit.is_some() {
        monthly::announce(batch, number);
    }
}

/// Counts the reply against both caps, or against neither if one refuses it.
pub(super) fn spend(
    batch: &mut Batch<'_>,
    reply: &Spending<'_>,
    recent: &RecentReplies,
) -> Result<Checked<()>> {
    let is_from_bot = reply.content.author() == Author::Bot;
    let mut reached = None;
    if is_from_bot {
        reached = hourly::check(batch, reply, recent)?;
    }
    if reached.is_none() {
        reached = monthly::spend(batch, reply)?;
    }
    if is_from_bot {
        hourly::note_outcome(batch, reply, recent, reached)?;
    }
    match reached {
        Some(cap) => Ok(Err(cap.into())),
        None => Ok(Ok(())),
    }
}

/// Gives back the room of a send that certainly did not go out, so that an outage uses up no cap.
pub(super) fn refund(
    batch: &mut Batch<'_>,
    number: &NumberId,
    conversation: ConversationId,
    send: &Message,
) -> Result<()> {
    let caps = batch.state::<MonthlySends>().caps_of(number);
    if caps.bot_replies_per_hour.is_some() {
        hourly::refund(batch, conversation, send.id)?;
    }
    if caps.monthly_message_limit.is_some() {
        monthly::refund(batch, number, send)?;
    }
    Ok(())
}
