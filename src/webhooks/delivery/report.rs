//! What came of one attempt.

use std::time::Duration;

use uuid::Uuid;

use crate::domain::time::Timestamp;
use crate::webhooks::attempt::{AttemptOutcome, DeliveryAttempt};
use crate::webhooks::formats::Subject;

pub struct AttemptReport {
    pub attempt: DeliveryAttempt,
    /// The wait that the receiver asked for.
    pub retry_after: Option<Duration>,
    /// No connection could be made.
    pub was_unreachable: bool,
}

impl AttemptReport {
    /// Starts the report of an attempt that begins now. It counts as failed until it is changed.
    pub fn failed(subject: Subject<'_>, delivery_id: Uuid) -> Self {
        let event = subject.event();
        Self {
            attempt: DeliveryAttempt {
                delivery_id,
                event: subject.name().into(),
                seq: event.map(|event| event.seq).filter(|seq| *seq > 0),
                conversation_id: event.and_then(|event| event.conversation),
                attempt: 1,
                status: AttemptOutcome::Failed,
                created_at: Timestamp::now(),
                duration_ms: 0,
                response_status: None,
                response_body: None,
                error: None,
                next_attempt_at: None,
            },
            retry_after: None,
            was_unreachable: false,
        }
    }

    pub fn note(&mut self, problem: DeliveryProblem) {
        self.attempt.status = problem.outcome;
        self.attempt.error = Some(problem.message);
    }
}

/// Something that went wrong in an attempt, in the words that the log of attempts shows.
pub struct DeliveryProblem {
    outcome: AttemptOutcome,
    message: String,
}

impl DeliveryProblem {
    /// The problem may pass, so the attempt fails and the delivery is tried again.
    pub fn retry(message: String) -> Self {
        Self {
            outcome: AttemptOutcome::Failed,
            message,
        }
    }

    /// Another attempt would not help, so the delivery counts as made.
    pub fn settle(message: String) -> Self {
        Self {
            outcome: AttemptOutcome::Succeeded,
            message,
        }
    }
}
