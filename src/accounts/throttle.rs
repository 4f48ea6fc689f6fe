//! Rate limits on our own callers. Providers' webhooks never come here.

use std::num::NonZeroU32;

use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};

use crate::config::Limits;
use crate::domain::access::Caller;
use crate::domain::failure::{Code, Failure};

/// A caller may spend this many seconds of its rate at once.
const BURST_SECONDS: NonZeroU32 = NonZeroU32::new(2).unwrap();

/// Each new socket may replay its conversation, which costs far more than a frame.
const WIDGET_UPGRADES_PER_SECOND: NonZeroU32 = NonZeroU32::new(5).unwrap();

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
    /// By conversation too.
    widget_upgrades: Limiter,
}

struct Limiter {
    rate: NonZeroU32,
    by_caller: DefaultKeyedRateLimiter<i64>,
}

impl Limiter {
    fn new(rate: NonZeroU32) -> Self {
        Self::with_extra_burst(rate, 0)
    }

    fn with_extra_burst(rate: NonZeroU32, extra: u32) -> Self {
        let burst = rate.saturating_mul(BURST_SECONDS).saturating_add(extra);
        Self {
            rate,
            by_caller: RateLimiter::keyed(Quota::per_second(rate).allow_burst(burst)),
        }
    }

    fn admit(&self, id: i64, what: &str) -> Result<(), Failure> {
        self.by_caller.check_key(&id).map_err(|_| {
            let rate = self.rate;
            let message = format!(
                "Too many {what}: the limit is {rate} a second. \
                 Nothing was done; try again shortly."
            );
            Failure::new(Code::RateLimited, message)
        })
    }
}

impl Throttle {
    pub fn new(limits: &Limits) -> Self {
        Self {
            frames: Limiter::new(limits.frames_per_second),
            requests: Limiter::new(limits.requests_per_second),
            widgets: Limiter::new(limits.widget_requests_per_second),
            // All the sockets that a conversation may have can be opened at once.
            widget_upgrades: Limiter::with_extra_burst(
                WIDGET_UPGRADES_PER_SECOND,
                limits.widget_sockets_per_conversation.get(),
            ),
        }
    }

    pub fn admit(&self, caller: &Caller, traffic: Traffic) -> Result<(), Failure> {
        let (limiter, id, what) = match (caller.scope.conversation, traffic) {
            (Some(conversation), _) => (&self.widgets, conversation.0, "frames and requests"),
            (None, Traffic::Frame) => (&self.frames, caller.key.0, "frames"),
            (None, Traffic::Request) => (&self.requests, caller.key.0, "requests"),
        };
        limiter.admit(id, what)
    }

    /// Counts a new socket. Only a widget's has a rate.
    pub fn admit_upgrade(&self, caller: &Caller) -> Result<(), Failure> {
        match caller.scope.conversation {
            Some(conversation) => self.widget_upgrades.admit(conversation.0, "new sockets"),
            None => Ok(()),
        }
    }

    pub fn tidy(&self) {
        for limiter in [
            &self.frames,
            &self.requests,
            &self.widgets,
            &self.widget_upgrades,
        ] {
            limiter.by_caller.retain_recent();
            limiter.by_caller.shrink_to_fit();
        }
    }
}
