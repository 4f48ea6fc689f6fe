//! Attempts at a delivery: what is recorded of each, how they have been going, and when the next is due.

use std::borrow::Cow;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::domain::ids::{ConversationId, Seq};
use crate::domain::retention::Gap;
use crate::domain::time::Timestamp;

const LONGEST_WAIT: Duration = Duration::from_secs(60 * 60);

/// The bounds on a wait that a receiver asks for.
const SHORTEST_ASKED_WAIT: Duration = Duration::from_secs(1);
const LONGEST_ASKED_WAIT: Duration = Duration::from_secs(24 * 60 * 60);

/// One try at one delivery. The serialised form is stored.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct DeliveryAttempt {
    /// The id is the same in every retry.
    pub delivery_id: uuid::Uuid,
    pub event: Cow<'static, str>,
    /// `None` for what is not in the log, such as a ping.
    pub seq: Option<Seq>,
    pub conversation_id: Option<ConversationId>,
    /// Which try this is, counted from 1.
    pub attempt: u32,
    pub status: AttemptOutcome,
    pub created_at: Timestamp,
    pub duration_ms: u64,
    pub response_status: Option<u16>,
    pub response_body: Option<String>,
    pub error: Option<String>,
    pub next_attempt_at: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum AttemptOutcome {
    Succeeded,
    Failed,
    /// The delivery has failed for the last time, and goes out again only if it is replayed.
    Abandoned,
}

impl AttemptOutcome {
    /// The names, in the order of the variants.
    pub const NAMES: [&str; 3] = ["succeeded", "failed", "abandoned"];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize]
    }
}

/// How a webhook's attempts have been going. The serialised form is stored.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct WebhookHealth {
    pub consecutive_failures: u64,
    pub succeeded_at: Option<Timestamp>,
    /// The receiver has asked for no deliveries until this time.
    pub paused_until: Option<Timestamp>,
    /// How many of the definition's `restarts` have been acted on.
    pub restarts: u32,
    /// The events that retention removed before their delivery, until the receiver has been told of them.
    pub untold_gap: Option<Gap>,
    /// How many checkpoints have been saved. A worker that finds fewer stored knows that a failover has taken some.
    #[serde(default)]
    pub checkpoints: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct RetrySchedule {
    pub first_retry: Duration,
    pub give_up_after: Duration,
}

impl RetrySchedule {
    /// Returns the wait after this many failures, the first of which was `age` ago, or `None` to give up.
    ///
    /// Each wait is three times the last, unless the receiver has `asked` for one.
    pub fn wait(&self, failures: u32, age: Duration, asked: Option<Duration>) -> Option<Duration> {
        if age >= self.give_up_after {
            return None;
        }
        if let Some(asked) = asked {
            return Some(asked.clamp(SHORTEST_ASKED_WAIT, LONGEST_ASKED_WAIT));
        }
        let factor = 3_u32.saturating_pow(failures.saturating_sub(1));
        Some(self.first_retry.saturating_mul(factor).min(LONGEST_WAIT))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retries_start_at_10_30_and_90_seconds_and_go_on_for_days() {
        let second = Duration::from_secs(1);
        let day = Duration::from_secs(24 * 60 * 60);
        let schedule = RetrySchedule {
            first_retry: 10 * second,
            give_up_after: 3 * day,
        };
        let wait = |failures| schedule.wait(failures, 2 * day, None).unwrap().as_secs();
        assert_eq!(
            [1, 2, 3, 4, 7, 500].map(wait),
            [10, 30, 90, 270, 3600, 3600]
        );
        assert_eq!(schedule.wait(1, day, Some(45 * second)), Some(45 * second));
        assert_eq!(schedule.wait(80, 3 * day, Some(second)), None);
    }
}
