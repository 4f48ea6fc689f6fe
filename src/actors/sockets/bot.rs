//! What an operator can see of a bot's socket.

use std::sync::atomic::{AtomicI64, Ordering};

use super::registry::Interest;
use crate::domain::access::{Caller, Scope};
use crate::domain::event::{Event, Topic, Topics};
use crate::domain::ids::{KeyId, Seq};
use crate::domain::time::Timestamp;
use crate::log::RewindGaps;

/// A socket that is neither a widget's nor the inbox's.
pub struct Bot {
    pub key: KeyId,
    pub scope: Scope,
    pub topics: Topics,
    pub group: Option<String>,
    pub connected_at: Timestamp,
    start: Seq,
    /// Each event from `start` up to here is confirmed, or is not for this socket.
    through: AtomicI64,
}

impl Bot {
    /// Returns `None` for a widget's socket and for the inbox's.
    pub(in crate::actors) fn of(caller: &Caller, interest: &Interest, start: Seq) -> Option<Self> {
        if caller.is_widget() || interest.topics.contains(Topic::Team) {
            return None;
        }
        Some(Self {
            key: caller.key,
            scope: interest.scope.clone(),
            topics: interest.topics,
            group: interest.group.clone(),
            connected_at: Timestamp::now(),
            start,
            through: start.into(),
        })
    }

    pub(in crate::actors) fn advance(&self, through: Seq) {
        self.through.fetch_max(through, Ordering::Relaxed);
    }

    /// Returns how many events the socket is behind, or `None` if it reads only a part of the log.
    pub fn lag(&self, head: Seq, gaps: &RewindGaps) -> Option<i64> {
        if self.group.is_some() || self.scope.conversation.is_some() {
            return None;
        }
        Some(gaps.lag(
            &self.scope.account,
            self.through.load(Ordering::Relaxed),
            head,
        ))
    }

    /// Returns whether the socket has confirmed the event. It is `None` when the event is not for this socket, and
    /// for a group's member, since the group keeps that record.
    pub fn has_confirmed(&self, event: &Event) -> Option<bool> {
        if self.group.is_some() || event.seq <= self.start || !self.scope.hears(event, self.topics)
        {
            return None;
        }
        Some(event.seq <= self.through.load(Ordering::Relaxed))
    }
}
