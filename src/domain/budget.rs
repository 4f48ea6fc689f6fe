//! The caps on what a number sends.

use std::num::NonZeroU32;

use serde::{Deserialize, Serialize};

use super::failure::{Code, Failure};
use super::time::Timestamp;

/// A number's settings. `None` is no cap.
#[derive(Clone, Copy, Debug, Default)]
pub struct Caps {
    /// This counts in each conversation, over the last 60 minutes.
    pub bot_replies_per_hour: Option<NonZeroU32>,
    pub monthly_message_limit: Option<NonZeroU32>,
}

/// A cap, by the name of its setting. The serialised forms in this file are stored, and are also the wire's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum CapSetting {
    BotRepliesPerHour,
    MonthlyMessageLimit,
}

/// A cap that has refused a reply.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct ReachedCap {
    pub setting: CapSetting,
    pub limit: NonZeroU32,
    /// When the cap has room again.
    pub until: Timestamp,
}

impl Caps {
    /// Whether a cap that was reached still holds. It does not once its setting has changed.
    pub fn still_holds(self, reached: &ReachedCap, now: Timestamp) -> bool {
        let limit = match reached.setting {
            CapSetting::BotRepliesPerHour => self.bot_replies_per_hour,
            CapSetting::MonthlyMessageLimit => self.monthly_message_limit,
        };
        limit == Some(reached.limit) && now < reached.until
    }
}

impl From<ReachedCap> for Failure {
    fn from(
        ReachedCap {
            setting,
            limit,
            until,
        }: ReachedCap,
    ) -> Self {
        let cause = match setting {
            CapSetting::BotRepliesPerHour => {
                format!("Bots have sent this conversation its `bot_replies_per_hour` of {limit}")
            }
            CapSetting::MonthlyMessageLimit => {
                format!("This would pass the number's `monthly_message_limit` of {limit}")
            }
        };
        let message = format!("{cause}. Nothing was sent, and there is no room before {until}.");
        Self::new(Code::BudgetExceeded, message)
    }
}
