//! When a socket is due a ping, and when it is to be closed. The time is always an argument.

use std::time::Duration;

use tokio::time::Instant;

use crate::actors::close::Close;
use crate::config::Timeouts;

/// A peer that has sent nothing, not even a pong, for this many heartbeats is closed.
const SILENT_HEARTBEATS: u32 = 3;

/// When draining, a bot has this long after one reply to start another.
const DRAIN_QUIET: Duration = Duration::from_millis(250);

pub struct Deadlines {
    heartbeat: Duration,
    drain: Duration,
    next_heartbeat: Instant,
    last_heard: Instant,
    token_expires: Option<Instant>,
    /// This is set only for a group's member, whose conversations wait while it is silent.
    pong_timeout: Option<Duration>,
    pong_due: Option<Instant>,
    /// Recent events that no reply has followed. The bot may still be working on them.
    awaiting_reply: u32,
    last_event: Instant,
    last_reply: Instant,
}

impl Deadlines {
    pub fn new(
        timeouts: &Timeouts,
        token_lifetime: Option<Duration>,
        pong_timeout: Option<Duration>,
        now: Instant,
    ) -> Self {
        Self {
            heartbeat: timeouts.heartbeat,
            drain: timeouts.drain,
            next_heartbeat: now + timeouts.heartbeat,
            last_heard: now,
            token_expires: token_lifetime.map(|lifetime| now + lifetime),
            pong_timeout,
            pong_due: None,
            awaiting_reply: 0,
            last_event: now,
            last_reply: now,
        }
    }

    pub fn heard(&mut self, now: Instant) {
        self.last_heard = now;
        self.pong_due = None;
    }

    pub fn delivered(&mut self, events: u32, now: Instant) {
        if now >= self.last_event + self.drain {
            self.awaiting_reply = 0;
        }
        self.awaiting_reply = self.awaiting_reply.saturating_add(events);
        self.last_event = now;
        if self.pong_due.is_none() {
            self.pong_due = self.pong_timeout.map(|timeout| now + timeout);
        }
    }

    pub fn replied(&mut self, now: Instant) {
        self.awaiting_reply = self.awaiting_reply.saturating_sub(1);
        self.last_reply = now;
    }

    /// Returns true once for each heartbeat.
    pub fn take_heartbeat(&mut self, now: Instant) -> bool {
        let is_due = self.next_heartbeat <= now;
        if is_due {
            self.next_heartbeat = now + self.heartbeat;
        }
        is_due
    }

    pub fn has_token_expired(&self, now: Instant) -> bool {
        self.token_expires.is_some_and(|at| at <= now)
    }

    /// Returns the next moment at which the socket is closed, unless something happens first.
    /// `is_drained` says that the relay is stopping and owes this socket no answer.
    pub fn next_close(&self, is_drained: bool) -> (Instant, Close) {
        let silent = (
            self.last_heard + self.heartbeat * SILENT_HEARTBEATS,
            Close::Silent,
        );
        let done_at = match self.awaiting_reply {
            0 => self.last_reply + DRAIN_QUIET,
            _ => self.last_event + self.drain,
        };
        let others = [
            self.pong_due.map(|at| (at, Close::Silent)),
            self.token_expires.map(|at| (at, Close::TokenExpired)),
            is_drained.then_some((done_at, Close::Restarting)),
        ];
        let earlier = |a: (Instant, Close), b: (Instant, Close)| if b.0 < a.0 { b } else { a };
        others.into_iter().flatten().fold(silent, earlier)
    }

    /// A heartbeat that is overdue waits for the socket to take writes, not for time.
    pub fn next_wake(&self, is_drained: bool, now: Instant) -> Instant {
        let (close_at, _) = self.next_close(is_drained);
        if self.next_heartbeat > now {
            return close_at.min(self.next_heartbeat);
        }
        close_at
    }
}
