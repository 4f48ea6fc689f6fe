//! What follows from a failed attempt: a retry, a pause, giving up the delivery, or switching the webhook off.

use crate::config;
use crate::domain::ids::WebhookId;
use crate::domain::time::Timestamp;
use crate::webhooks::attempt::{AttemptOutcome, RetrySchedule, WebhookHealth};
use crate::webhooks::delivery::AttemptReport;
use crate::webhooks::queue::{DeliveryVerdict, LaneRetry};

pub struct JudgedFailure {
    pub verdict: DeliveryVerdict,
    /// Why the webhook is to be switched off, if it is.
    pub disable_reason: Option<&'static str>,
}

/// Counts the failure in `health`, and writes into the report what becomes of the delivery.
/// `retry` is how the delivery's lane stood before this attempt.
pub fn judge_failure(
    webhook: WebhookId,
    settings: &config::WebhookSettings,
    health: &mut WebhookHealth,
    retry: LaneRetry,
    report: &mut AttemptReport,
    now: Timestamp,
) -> JudgedFailure {
    let attempt = &mut report.attempt;
    let was_unreachable = report.was_unreachable;
    health.consecutive_failures += 1;
    if health.consecutive_failures == 1 {
        tracing::warn!(%webhook, cause = attempt.error, "a webhook has begun to fail");
    }

    let switch_off = |reason: &'static str| {
        tracing::warn!(%webhook, reason, "a webhook was switched off, and keeps its backlog");
        JudgedFailure {
            verdict: DeliveryVerdict::Retry {
                due: now,
                was_unreachable,
            },
            disable_reason: Some(reason),
        }
    };
    if attempt.response_status == Some(410) {
        return switch_off("It answered HTTP 410.");
    }

    let schedule = RetrySchedule {
        first_retry: settings.first_retry,
        give_up_after: settings.give_up_after,
    };
    let failing_since = retry.failing_since.unwrap_or(now);
    let age = now.since(failing_since);
    let Some(wait) = schedule.wait(attempt.attempt, age, report.retry_after) else {
        let nothing_gets_through = health.succeeded_at < Some(failing_since);
        if nothing_gets_through {
            return switch_off("It took no delivery for as long as one is retried.");
        }
        tracing::warn!(%webhook, seq = attempt.seq, "a delivery was abandoned");
        attempt.status = AttemptOutcome::Abandoned;
        return JudgedFailure {
            verdict: DeliveryVerdict::Settled,
            disable_reason: None,
        };
    };

    let due = now + wait;
    let is_overloaded = matches!(attempt.response_status, Some(429 | 503));
    if is_overloaded && report.retry_after.is_some() {
        health.paused_until = health.paused_until.max(Some(due));
    }
    attempt.next_attempt_at = Some(due);
    JudgedFailure {
        verdict: DeliveryVerdict::Retry {
            due,
            was_unreachable,
        },
        disable_reason: None,
    }
}
