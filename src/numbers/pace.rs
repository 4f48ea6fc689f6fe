//! Keeping one number's sends within the provider's rates.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use governor::{DefaultDirectRateLimiter, DefaultKeyedRateLimiter, Quota, RateLimiter};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;

use crate::config::Pace;
use crate::domain::ids::ConversationId;

/// Calls to the provider that one number has open at once. Further sends wait their turn.
const MAX_OPEN_CALLS: usize = 2048;

pub struct Pacer {
    pub pace: Pace,
    /// The time between two of the number's sends. The nodes of a cluster keep to it through the database.
    pub spacing: Option<Duration>,
    per_recipient: Option<DefaultKeyedRateLimiter<ConversationId>>,
    /// Widgets get half of a recipient's pace, so that the business always has the other half.
    per_widget: Option<DefaultKeyedRateLimiter<ConversationId>>,
    /// The lock is fair, so that one waiter watches the clock and the rest keep their order.
    per_number: Option<tokio::sync::Mutex<DefaultDirectRateLimiter>>,
    held_until: parking_lot::Mutex<Instant>,
    open_calls: Arc<Semaphore>,
}

impl Pacer {
    pub fn new(pace: Pace) -> Self {
        let per_recipient = Quota::with_period(pace.recipient_interval)
            .map(|quota| RateLimiter::keyed(quota.allow_burst(pace.recipient_burst)));
        let widget_burst =
            NonZeroU32::new(pace.recipient_burst.get() / 2).unwrap_or(NonZeroU32::MIN);
        let per_widget = Quota::with_period(pace.recipient_interval * 2)
            .map(|quota| RateLimiter::keyed(quota.allow_burst(widget_burst)));
        let per_number = NonZeroU32::new(pace.sends_per_second).map(|rate| {
            // A full second's burst on top of the rate would double it in the first second.
            let burst = NonZeroU32::new(rate.get() / 20).unwrap_or(NonZeroU32::MIN);
            RateLimiter::direct(Quota::per_second(rate).allow_burst(burst)).into()
        });
        Self {
            pace,
            spacing: Duration::from_secs(1).checked_div(pace.sends_per_second),
            per_recipient,
            per_widget,
            per_number,
            held_until: Instant::now().into(),
            open_calls: Arc::new(Semaphore::new(MAX_OPEN_CALLS)),
        }
    }

    /// A widget's send waits for this before its other turns.
    pub async fn widget_turn(&self, conversation: ConversationId) {
        if let Some(limiter) = &self.per_widget {
            limiter.until_key_ready(&conversation).await;
        }
    }

    /// Waits until this conversation may have one more message.
    pub async fn recipient_turn(&self, conversation: ConversationId) {
        if let Some(limiter) = &self.per_recipient {
            limiter.until_key_ready(&conversation).await;
        }
    }

    /// Waits until the number may call its provider. Hold the permit during the call.
    pub async fn call_turn(&self) -> Option<OwnedSemaphorePermit> {
        let permit = self.open_calls.clone().acquire_owned().await.ok();
        self.number_turn().await;
        permit
    }

    /// Takes the conversation's turn if that needs no wait. Hold the permit during the call.
    pub fn try_turn(&self, conversation: ConversationId) -> Option<OwnedSemaphorePermit> {
        let permit = self.open_calls.clone().try_acquire_owned().ok()?;
        let has_slot = |limiter: &tokio::sync::Mutex<DefaultDirectRateLimiter>| {
            limiter
                .try_lock()
                .is_ok_and(|limiter| limiter.check().is_ok())
        };
        // The recipient comes last, since its turns are the scarce ones.
        let has_turn = self.hold().is_none()
            && self.per_number.as_ref().is_none_or(has_slot)
            && (self.per_recipient.as_ref())
                .is_none_or(|limiter| limiter.check_key(&conversation).is_ok());
        has_turn.then_some(permit)
    }

    pub async fn number_turn(&self) {
        let limiter = match &self.per_number {
            Some(limiter) => Some(limiter.lock().await),
            None => None,
        };
        while let Some(until) = self.hold() {
            tokio::time::sleep_until(until).await;
        }
        if let Some(limiter) = limiter {
            limiter.until_ready().await;
        }
    }

    fn hold(&self) -> Option<Instant> {
        Some(*self.held_until.lock()).filter(|until| *until > Instant::now())
    }

    /// Stops all of the number's sends for a while, because the provider asked for less.
    pub fn hold_for(&self, wait: Duration) {
        let mut until = self.held_until.lock();
        *until = (*until).max(Instant::now() + wait);
    }

    pub fn tidy(&self) {
        for limiter in [&self.per_recipient, &self.per_widget]
            .into_iter()
            .flatten()
        {
            limiter.retain_recent();
            limiter.shrink_to_fit();
        }
    }
}
