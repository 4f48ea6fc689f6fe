//! Telling a webhook of the events that retention removed before they were delivered.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use crate::domain::retention::Gap;
use crate::webhooks::attempt::{AttemptOutcome, RetrySchedule};
use crate::webhooks::definition::Webhook;
use crate::webhooks::delivery;
use crate::webhooks::dependencies::WebhookDependencies;
use crate::webhooks::formats::Subject;
use crate::webhooks::panics::catch_panic;

#[derive(Default)]
pub struct GapNotifier {
    /// Holds one attempt at most, which returns the gap if the receiver has taken the notice.
    attempt: JoinSet<Option<Gap>>,
    failures: u32,
    not_before: Option<Instant>,
}

impl GapNotifier {
    /// Tries until the receiver takes a notice, and returns the gap that the notice named. Without
    /// a gap, it never returns. It may be cancelled and called again.
    pub async fn notify(
        &mut self,
        deps: &Arc<WebhookDependencies>,
        webhook: &Webhook,
        gap: Option<Gap>,
    ) -> Gap {
        let Some(gap) = gap else {
            return std::future::pending().await;
        };
        let schedule = RetrySchedule {
            first_retry: deps.settings.first_retry,
            give_up_after: Duration::MAX,
        };
        loop {
            if self.attempt.is_empty() {
                if let Some(due) = self.not_before {
                    sleep_until(due).await;
                }
                self.attempt
                    .spawn(send_notice(deps.clone(), webhook.clone(), gap));
            }
            if let Some(Ok(Some(told))) = self.attempt.join_next().await {
                *self = Self::default();
                return told;
            }
            self.failures += 1;
            let wait = schedule.wait(self.failures, Duration::ZERO, None);
            self.not_before = wait.map(|wait| Instant::now() + wait);
        }
    }
}

async fn send_notice(deps: Arc<WebhookDependencies>, webhook: Webhook, gap: Gap) -> Option<Gap> {
    let subject = Subject::Gap {
        from: gap.from,
        to: gap.to,
    };
    let sending = delivery::send_once(&deps, webhook, subject);
    match catch_panic("webhook_attempt", sending).await {
        Some(Ok((_, attempt))) if attempt.status == AttemptOutcome::Succeeded => Some(gap),
        _ => None,
    }
}
