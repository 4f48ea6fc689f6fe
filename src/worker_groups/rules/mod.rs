//! Groups: bots that share an account's events.
//!
//! Conversations are hashed into partitions, and each partition has at most one owner. `Roster` is
//! the stored truth. Each member keeps a `Share` in memory, and a few times a second exchanges a
//! `Report` for a `Grant`. A partition changes hands only once its owner has no event of it out, or
//! is gone.

mod roster;
mod share;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub use self::roster::Roster;
pub use self::share::Share;
use crate::domain::ids::{ConversationId, Seq};

/// Every stored group depends on this number and on the hash, so neither may change.
const PARTITIONS: usize = 128;

/// SplitMix64's finaliser.
fn mix_hash(value: u64) -> u64 {
    let value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

fn partition_of(conversation: Option<ConversationId>) -> usize {
    conversation.map_or(0, |id| mix_hash(id.0 as u64) as usize % PARTITIONS)
}

/// One socket in a group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    pub id: i64,
    pub node: i64,
}

/// An event that has been delivered and not acknowledged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Unacked {
    pub seq: Seq,
    pub conversation: Option<ConversationId>,
    pub attempts: u32,
    /// Attempts that ended while it was its conversation's first unacknowledged event. One that only
    /// waited behind another is not to blame.
    failures: u32,
    /// Those of the failures in which the member went away.
    crashes: u32,
    /// The partition's owner has been given the event, and its time for an `ack` is running.
    is_out: bool,
    /// One more failure parks the event.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    is_last_attempt: bool,
}

impl Unacked {
    pub fn new(seq: Seq, conversation: Option<ConversationId>, attempts: u32) -> Self {
        Self {
            seq,
            conversation,
            attempts,
            failures: 0,
            crashes: 0,
            is_out: false,
            is_last_attempt: false,
        }
    }
}

/// How far a group has come with one event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Handling {
    Waiting,
    Unacknowledged,
    Acknowledged,
    Parked,
}

impl Handling {
    pub fn name(self) -> &'static str {
        match self {
            Self::Waiting => "waiting",
            Self::Unacknowledged => "unacknowledged",
            Self::Acknowledged => "acknowledged",
            Self::Parked => "parked",
        }
    }
}

/// Every event of a partition up to `through` is done with, but for those listed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PartitionProgress {
    through: Seq,
    /// In `seq` order.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    unacked: Vec<Unacked>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Release {
    /// The roster asked for it.
    Handover,
    /// An event was not acknowledged in time.
    TimedOut,
}

/// One owner's time with one partition. The epoch makes a repeated or late report harmless.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Lease {
    partition: usize,
    epoch: u64,
}

/// What a member tells the roster of the partitions that it holds.
#[derive(Clone, Debug)]
pub struct Report {
    pub member: Member,
    pub is_leaving: bool,
    held: Vec<(Lease, PartitionProgress, Option<Release>)>,
}

/// All that a member now owns.
#[derive(Clone, Debug, Default)]
pub struct Grant {
    /// How many members the group has.
    pub members: usize,
    /// Leases that it reported, and whether each is wanted back.
    kept: Vec<(Lease, bool)>,
    gained: Vec<(Lease, PartitionProgress)>,
}

impl Grant {
    /// The events that come with the gained partitions, to be delivered again.
    pub fn redeliveries(&self) -> impl Iterator<Item = Seq> {
        self.gained
            .iter()
            .flat_map(|(_, progress)| progress.unacked.iter().map(|event| event.seq))
    }
}
