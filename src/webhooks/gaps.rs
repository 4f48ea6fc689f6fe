//! Telling a webhook of the events that retention took before it got them.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until};

use super::Webhooks;
use super::formats::Subject;
use super::rules::{Outcome, Schedule, Webhook};
use crate::domain::retention::Gap;

#[derive(Default)]
pub struct GapTeller {
    /// One at most.
    attempt: JoinSet<Option<Gap>>,
    failures: u32,
    not_before: Option<Instant>,
}

impl GapTeller {
    /// Tries until the receiver takes one, and returns that. It may be cancelled and called again.
    pub async fn tell(
        &mut self,
        engine: &Arc<Webhooks>,
        webhook: &Webhook,
        gap: Option<Gap>,
    ) -> Gap {
        let Some(gap @ Gap { from, to }) = gap else {
            return std::future::pending().await;
        };
        let schedule = Schedule {
            first_retry: engine.relay.settings.webhooks.first_retry,
            give_up_after: Duration::MAX,
        };
        loop {
            if self.attempt.is_empty() {
                if let Some(due) = self.not_before {
                    sleep_until(due).await;
                }
                let engine = engine.clone();
                let webhook = webhook.clone();
                self.attempt.spawn(async move {
                    let (_, attempt) = engine
                        .send_once(webhook, Subject::Gap { from, to })
                        .await
                        .ok()?;
                    matches!(attempt.status, Outcome::Succeeded).then_some(gap)
                });
            }
            if let Some(Ok(Some(told))) = self.attempt.join_next().await {
                *self = Self::default();
                return told;
            }
            self.failures += 1;
            self.not_before = schedule
                .wait(self.failures, Duration::ZERO, None)
                .map(|wait| Instant::now() + wait);
        }
    }
}
