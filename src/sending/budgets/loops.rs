//! Warning of a conversation that looks like two bots answering each other, on a number with no cap to end that.

use std::num::NonZeroU32;
use std::time::Duration;

use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};
use serde_json::json;

use super::news::{BudgetNews, report_budget_news};
use crate::db::{Batch, Result};
use crate::domain::ids::ConversationId;
use crate::sending::SendRecords;
use crate::sending::lanes::LaneAddress;

/// A conversation may have this many bot replies at once, and as many more in each hour, before it is suspect.
const REPLIES_PER_HOUR: NonZeroU32 = NonZeroU32::new(60).unwrap();

const WARN_EVERY: Duration = Duration::from_secs(24 * 60 * 60);

/// Each node watches the replies that it records, in memory.
pub struct LoopWatch {
    replies: DefaultKeyedRateLimiter<ConversationId>,
    warnings: DefaultKeyedRateLimiter<ConversationId>,
}

impl Default for LoopWatch {
    fn default() -> Self {
        let warnings = Quota::with_period(WARN_EVERY).expect("the period is not zero");
        Self {
            replies: RateLimiter::keyed(Quota::per_hour(REPLIES_PER_HOUR)),
            warnings: RateLimiter::keyed(warnings),
        }
    }
}

impl LoopWatch {
    /// Counts a bot's reply, and returns whether a warning is due.
    pub fn count_reply(&self, conversation: ConversationId) -> bool {
        self.replies.check_key(&conversation).is_err()
            && self.warnings.check_key(&conversation).is_ok()
    }

    /// Forgets the conversations that have gone quiet.
    pub fn tidy(&self) {
        for limiter in [&self.replies, &self.warnings] {
            limiter.retain_recent();
            limiter.shrink_to_fit();
        }
    }
}

impl SendRecords {
    pub(in crate::sending) async fn warn_of_loop(&self, address: LaneAddress) -> Result<()> {
        let scope = self.scope_of(&address);
        let warn = move |batch: &mut Batch<'_>| {
            let details = json!({ "conversationId": address.lane.conversation });
            report_budget_news(
                batch,
                &address.account,
                &address.number,
                BudgetNews::LoopSuspected,
                details,
            )
        };
        self.database.write_in(scope, warn).await
    }
}
