//! Summing up sampled messages into counts and latencies, one period after another. It needs no database.

use std::collections::HashMap;

use serde::Serialize;

use crate::domain::ids::ConversationId;
use crate::domain::time::Timestamp;

/// A live message's event.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sample {
    pub conversation: ConversationId,
    /// When the event was written. A send's event is written once its outcome is known.
    pub stored_at: Timestamp,
    /// `None` for a customer's message.
    pub send: Option<SampledSend>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct SampledSend {
    pub recorded_at: Timestamp,
    pub has_failed: bool,
}

/// The figures of one period. The serialised form is on the wire.
#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Period {
    start: Timestamp,
    received: i64,
    sent: i64,
    failed: i64,
    /// The time from storing a customer's first unanswered message to recording a reply.
    answer_ms: Option<Percentiles>,
    /// The time from recording a send to its outcome.
    send_ms: Option<Percentiles>,
    /// Whether the counts are scaled up from a part of the period's events.
    estimated: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
struct Percentiles {
    p50: u128,
    p95: u128,
}

/// What carries over from one period to the next.
#[derive(Default)]
pub(super) struct Tally {
    /// When each conversation's first unanswered message was stored.
    unanswered: HashMap<ConversationId, Timestamp>,
}

impl Tally {
    /// Sums up the next period. The samples are from the first `read` of its `total` events, and the counts are
    /// scaled to the whole.
    pub fn next(&mut self, start: Timestamp, samples: &[Sample], read: i64, total: i64) -> Period {
        let mut received = 0;
        let mut failed = 0;
        let mut answer_times = Vec::new();
        let mut send_times = Vec::new();
        for sample in samples {
            let Some(send) = sample.send else {
                received += 1;
                self.unanswered
                    .entry(sample.conversation)
                    .or_insert(sample.stored_at);
                continue;
            };
            if send.has_failed {
                failed += 1;
            }
            send_times.push(sample.stored_at.since(send.recorded_at).as_millis());
            if let Some(asked_at) = self.unanswered.remove(&sample.conversation) {
                answer_times.push(send.recorded_at.since(asked_at).as_millis());
            }
        }

        let estimated = read < total;
        if estimated {
            // The answers to these messages may be among the events that were left out.
            self.unanswered.clear();
        }
        let scaled = |count: usize| count as i64 * total.max(read) / read.max(1);
        Period {
            start,
            received: scaled(received),
            sent: scaled(send_times.len() - failed),
            failed: scaled(failed),
            answer_ms: Percentiles::of(answer_times),
            send_ms: Percentiles::of(send_times),
            estimated,
        }
    }
}

impl Percentiles {
    /// Takes the percentiles by nearest rank. Returns `None` when there are no values.
    fn of(mut values: Vec<u128>) -> Option<Self> {
        if values.is_empty() {
            return None;
        }
        values.sort_unstable();
        let at = |percent: usize| {
            let rank = (values.len() * percent).div_ceil(100);
            values[rank - 1]
        };
        Some(Self {
            p50: at(50),
            p95: at(95),
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn received(stored_at: i64) -> Sample {
        Sample {
            conversation: ConversationId(1),
            stored_at: Timestamp::from_millis(stored_at),
            send: None,
        }
    }

    fn sent(stored_at: i64, recorded_at: i64, has_failed: bool) -> Sample {
        let send = SampledSend {
            recorded_at: Timestamp::from_millis(recorded_at),
            has_failed,
        };
        Sample {
            send: Some(send),
            ..received(stored_at)
        }
    }

    #[test]
    fn an_answer_is_timed_from_the_first_unanswered_message_unless_events_were_left_out() {
        for (total, expected) in [(2, Some(Percentiles { p50: 900, p95: 900 })), (3, None)] {
            let mut tally = Tally::default();
            let start = Timestamp::default();
            tally.next(start, &[received(100), received(200)], 2, total);
            let period = tally.next(start, &[sent(1030, 1000, false)], 1, 1);
            assert_eq!(period.answer_ms, expected);
            assert_eq!(period.send_ms, Some(Percentiles { p50: 30, p95: 30 }));
        }
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn each_message_is_counted_once_and_scaled(
            kinds in prop::collection::vec(prop::option::of(any::<bool>()), 0..50),
            scale in 1..4_i64,
        ) {
            let mut samples = Vec::new();
            for (at, kind) in (0..).zip(kinds) {
                samples.push(match kind {
                    Some(has_failed) => sent(at, 0, has_failed),
                    None => received(at),
                });
            }
            let read = samples.len() as i64;
            let period = Tally::default().next(Timestamp::default(), &samples, read, read * scale);
            prop_assert_eq!(period.received + period.sent + period.failed, read * scale);
            prop_assert!(period.send_ms.is_none_or(|times| times.p50 <= times.p95));
        }
    }
}
