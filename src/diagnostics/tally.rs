//! Summing up the log, one period after another.

use std::collections::HashMap;

use serde::Serialize;

use crate::domain::ids::ConversationId;
use crate::domain::time::Timestamp;

/// A live message's event.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub conversation: ConversationId,
    pub stored_at: Timestamp,
    /// `None` for a customer's. Otherwise when it was recorded, and whether it has failed.
    pub send: Option<(Timestamp, bool)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Percentiles {
    p50: u128,
    p95: u128,
}

impl Percentiles {
    fn of(mut values: Vec<u128>) -> Option<Self> {
        values.sort_unstable();
        let at = |percent: usize| {
            values
                .get((values.len() * percent).div_ceil(100).checked_sub(1)?)
                .copied()
        };
        Some(Self {
            p50: at(50)?,
            p95: at(95)?,
        })
    }
}

/// The serialised form is on the wire.
#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Period {
    start: Timestamp,
    received: i64,
    sent: i64,
    failed: i64,
    /// From storing a customer's first unanswered message to recording a reply.
    answer_ms: Option<Percentiles>,
    /// From recording a send to its outcome.
    send_ms: Option<Percentiles>,
    estimated: bool,
}

#[derive(Default)]
pub struct Tally {
    unanswered: HashMap<ConversationId, Timestamp>,
}

impl Tally {
    /// The samples are from the first `read` of the period's `total` events. Counts are scaled to the whole.
    pub fn next(&mut self, start: Timestamp, samples: &[Sample], read: i64, total: i64) -> Period {
        let (mut received, mut failed, mut answers, mut sends) = (0, 0, Vec::new(), Vec::new());
        for sample in samples {
            let Some((recorded_at, has_failed)) = sample.send else {
                received += 1;
                self.unanswered
                    .entry(sample.conversation)
                    .or_insert(sample.stored_at);
                continue;
            };
            failed += usize::from(has_failed);
            sends.push(sample.stored_at.since(recorded_at).as_millis());
            let asked_at = self.unanswered.remove(&sample.conversation);
            answers.extend(asked_at.map(|at| recorded_at.since(at).as_millis()));
        }
        if read < total {
            // Their answers may be among the events that were left out.
            self.unanswered.clear();
        }
        let scaled = |count: usize| count as i64 * total.max(read) / read.max(1);
        Period {
            start,
            received: scaled(received),
            sent: scaled(sends.len() - failed),
            failed: scaled(failed),
            answer_ms: Percentiles::of(answers),
            send_ms: Percentiles::of(sends),
            estimated: read < total,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn sample(stored_at: i64, send: Option<(i64, bool)>) -> Sample {
        Sample {
            conversation: ConversationId(1),
            stored_at: Timestamp::from_millis(stored_at),
            send: send.map(|(at, has_failed)| (Timestamp::from_millis(at), has_failed)),
        }
    }

    #[test]
    fn an_answer_is_timed_from_the_first_unanswered_message_unless_events_were_left_out() {
        for (total, expected) in [(2, Some(Percentiles { p50: 900, p95: 900 })), (3, None)] {
            let (mut tally, start) = (Tally::default(), Timestamp::default());
            tally.next(start, &[sample(100, None), sample(200, None)], 2, total);
            let period = tally.next(start, &[sample(1030, Some((1000, false)))], 1, 1);
            assert_eq!(period.answer_ms, expected);
            assert_eq!(period.send_ms, Some(Percentiles { p50: 30, p95: 30 }));
        }
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn each_message_is_counted_once_and_scaled(
            kinds in prop::collection::vec(prop::option::of(any::<bool>()), 0..50), scale in 1..4_i64,
        ) {
            let samples: Vec<_> = (0..).zip(&kinds).map(|(at, kind)| sample(at, kind.map(|failed| (0, failed)))).collect();
            let read = samples.len() as i64;
            let period = Tally::default().next(Timestamp::default(), &samples, read, read * scale);
            prop_assert_eq!(period.received + period.sent + period.failed, read * scale);
            prop_assert!(period.send_ms.is_none_or(|times| times.p50 <= times.p95));
        }
    }
}
