//! Telling the operator that money is at stake: by an account event, in the log, and in a metric that has an alert.

use serde_json::Value;
use strum::VariantArray;

use crate::db::{Batch, Result};
use crate::domain::event::account::BUDGET_FIELD;
use crate::domain::ids::{AccountId, NumberId};
use crate::log;
use crate::metrics::METRICS;

#[derive(Clone, Copy, strum::IntoStaticStr, VariantArray)]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum BudgetNews {
    BotRepliesCapped,
    MonthlyLimitNear,
    MonthlyLimitReached,
    LoopSuspected,
    PaymentFault,
}

impl BudgetNews {
    /// The names that account events and the metric have.
    pub fn names() -> impl Iterator<Item = &'static str> {
        Self::VARIANTS.iter().map(|news| news.into())
    }

    fn sentence(self) -> &'static str {
        match self {
            Self::BotRepliesCapped => {
                "a conversation has reached `bot_replies_per_hour`; its bots are refused"
            }
            Self::MonthlyLimitNear => "a number has used 80% of its `monthly_message_limit`",
            Self::MonthlyLimitReached => {
                "a number has reached its `monthly_message_limit`; its sends are refused"
            }
            Self::LoopSuspected => {
                "a conversation looks like a loop of bots; `bot_replies_per_hour` would end it"
            }
            Self::PaymentFault => {
                "Meta is not delivering a number's messages, because of a payment fault"
            }
        }
    }
}

/// `details` is a JSON object, which holds no text of any message. The caller makes sure that the news is new.
pub fn report_budget_news(
    batch: &mut Batch<'_>,
    account: &AccountId,
    number: &NumberId,
    news: BudgetNews,
    mut details: Value,
) -> Result<()> {
    let name: &'static str = news.into();
    tracing::warn!(%account, %number, %details, "{}", news.sentence());
    METRICS.reported_budget_news(number, name);
    details["event"] = name.into();
    log::append_news(batch, account, number, BUDGET_FIELD, details)
}
