//! How long things are kept, and the gap that a consumer is told of when events have gone before it had them.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::ids::Seq;
use super::time::Timestamp;

/// Meta repeats a webhook for up to 7 days, so a repeat key outlives what it stands for until this age.
pub const REPEATS_COME_FOR: Duration = Duration::from_secs(8 * 24 * 60 * 60);

/// A clock that is put right moves by less than this. A longer leap is taken for a fault.
pub const MAX_CLOCK_CORRECTION: Duration = Duration::from_secs(60 * 60);

/// The age at which each kind of data is deleted. `None` keeps it for ever.
#[derive(Clone, Copy, Debug, Default)]
pub struct Retention {
    pub events: Option<Duration>,
    pub messages: Option<Duration>,
    pub media: Option<Duration>,
}

impl Retention {
    /// Returns the age at which events leave the log. The log cannot replay a message that is gone, so this is the
    /// shorter of `events` and `messages`.
    pub fn of_log(self) -> Option<Duration> {
        self.events.into_iter().chain(self.messages).min()
    }
}

/// The first and last of some events that a consumer will not get. The serialised form is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Gap {
    pub from: Seq,
    pub to: Seq,
}

impl Gap {
    /// Returns the smallest gap that covers these events and the known gap, or `None` if there is neither.
    pub fn spanning(seqs: impl IntoIterator<Item = Seq>, known: Option<Self>) -> Option<Self> {
        let mut span = known;
        for seq in seqs {
            let gap = span.get_or_insert(Self { from: seq, to: seq });
            gap.from = gap.from.min(seq);
            gap.to = gap.to.max(seq);
        }
        span
    }
}

/// Returns the time to judge ages by, so that a clock that leaps ahead while the process runs deletes nothing early.
pub fn cautious_now(started_at: Timestamp, running_for: Duration, now: Timestamp) -> Timestamp {
    now.min(started_at + running_for + MAX_CLOCK_CORRECTION)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn a_leap_of_the_clock_counts_for_an_hour_at_most(
            running in 0..1_000_000_i64,
            leap in -1_000_000..1_000_000_i64,
        ) {
            let start = 2_000_000;
            let clock = Timestamp::from_seconds(start + running + leap);
            let now = cautious_now(Timestamp::from_seconds(start), Duration::from_secs(running as u64), clock);
            prop_assert_eq!(now.seconds(), start + running + leap.min(3600));
        }
    }
}
