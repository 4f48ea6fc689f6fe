//! Rate limits on our own callers. Providers' webhooks never come here.

use std::num::NonZeroU32;

use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};

use crate::config::Limits;
use crate::domain::access::Caller;
use crate::domain::failure::{Code, Failure};

/// A caller may spend this many seconds of its rate at once.
const BURST_SECONDS: NonZeroU32 = NonZeroU32::new(2).unwrap();

#[derive(Clone, Copy)]
pub enum Traffic {
    Frame,
    Request,
}

pub struct Throttle {
    frames: Limiter,
    requests: Limiter,
    /// By conversation, for frames and requests together, however many tokens and sockets it has.
    widgets: Limiter,
}

struct Limiter {
    rate: NonZeroU32,
    by_caller: DefaultKeyedRateLimiter<i64>,
}

impl Limiter {
    fn new(rate: NonZeroU32) -> Self {
        let quota = Quota::per_second(rate).allow_burst(rate.saturating_mul(BURST_SECONDS));
        Self {
            rate,
            by_caller: RateLimiter::keyed(quota),
        }
    }
}

impl Throttle {
    pub fn new(limits: &Limits) -> Self {
        Self {
            frames: Limiter::new(limits.frames_per_second),
            requests: Limiter::new(limits.requests_per_second),
            widgets: Limiter::new(limits.widget_requests_per_second),
        }
    }

    pub fn admit(&self, caller: &Caller, traffic: Traffic) -> Result<(), Failure> {
        let (limiter, id, what) = match (caller.scope.conversation, traffic) {
            (Some(conversation), _) => (&self.widgets, conversation.0, "frames and requests"),
            (None, Traffic::Frame) => (&self.frames, caller.key.0, "frames"),
            (None, Traffic::Request) => (&self.requests, caller.key.0, "requests"),
        };
        limiter.by_caller.check_key(&id).map_err(|_| {
            let message = format!(
                "Too many {what}: the limit is {} a second. Nothing was done; try again shortly.",
                limiter.rate
            );
            Failure::new(Code::RateLimited, message)
        })
    }

    pub fn tidy(&self) {
        for limiter in [&self.frames, &self.requests, &self.widgets] {
            limiter.by_caller.retain_recent();
            limiter.by_caller.shrink_to_fit();
        }
    }
}
