//! A group's stored state: who is in it, and who has which partition.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use super::{
    Grant, Handling, Lease, Member, PARTITIONS, PartitionProgress, Release, Report, Unacked,
    mix_hash, partition_of,
};
use crate::domain::ids::{ConversationId, Seq};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Roster {
    members: Vec<Member>,
    partitions: Vec<Partition>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Partition {
    owner: Option<i64>,
    epoch: u64,
    progress: PartitionProgress,
    /// The members that have timed out on it. They get it again only when there is no other.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    shunned: Vec<i64>,
    /// Parked events to be replayed. They join `progress` when the partition is next claimed.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    replays: Vec<Unacked>,
}

impl Partition {
    /// Takes the partition from its owner. The events that were still with the owner have failed, and those that
    /// have failed `max_attempts` times are added to `parked`.
    fn vacate(&mut self, owner_is_gone: bool, max_attempts: u32, parked: &mut Vec<Unacked>) {
        self.owner = None;
        let mut seen = HashSet::new();
        for event in &mut self.progress.unacked {
            if seen.insert(event.conversation) && event.is_out {
                event.failures += 1;
                event.crashes += u32::from(owner_is_gone);
            }
            event.is_out = false;
            event.is_last_attempt = event.failures + 1 >= max_attempts;
        }
        parked.extend(
            self.progress
                .unacked
                .extract_if(.., |event| event.failures >= max_attempts),
        );
    }

    fn shun(&mut self, member: i64, members: &[Member]) {
        self.shunned
            .retain(|id| *id != member && members.iter().any(|known| known.id == *id));
        // Once every member has timed out on the partition, each may have it again.
        if self.shunned.len() + 1 >= members.len() {
            self.shunned.clear();
        }
        self.shunned.push(member);
    }

    fn claim(&mut self, member: i64) {
        self.owner = Some(member);
        self.epoch += 1;
        self.progress.unacked.append(&mut self.replays);
        self.progress.unacked.sort_by_key(|event| event.seq);
    }

    /// Picks the member that should have the partition. With rendezvous hashing, a member
    /// that comes or goes moves only its own share.
    fn rightful_owner(&self, index: usize, members: &[Member]) -> Option<i64> {
        let score = |id: &i64| {
            (
                !self.shunned.contains(id),
                mix_hash(*id as u64 ^ mix_hash(index as u64 + 1)),
            )
        };
        members.iter().map(|member| member.id).max_by_key(score)
    }

    fn waiting(&self) -> impl Iterator<Item = &Unacked> {
        self.progress.unacked.iter().chain(&self.replays)
    }
}

impl Roster {
    pub fn starting_after(position: Seq) -> Self {
        let mut partition = Partition::default();
        partition.progress.through = position;
        Self {
            members: Vec::new(),
            partitions: vec![partition; PARTITIONS],
        }
    }

    /// Takes a member's report. Returns what it owns now, and the events that have been parked.
    pub fn sync(
        &mut self,
        report: &Report,
        live_nodes: &[i64],
        max_attempts: u32,
    ) -> (Grant, Vec<Unacked>) {
        let me = report.member;
        let mut parked = Vec::new();
        for (lease, progress, release) in &report.held {
            let partition = &mut self.partitions[lease.partition];
            if (partition.owner, partition.epoch) == (Some(me.id), lease.epoch) {
                partition.progress.clone_from(progress);
                if *release == Some(Release::TimedOut) {
                    partition.shun(me.id, &self.members);
                }
                if release.is_some() {
                    partition.vacate(false, max_attempts, &mut parked);
                }
            }
        }

        // Further members stand by until there is room.
        if !self.members.contains(&me) && self.members.len() < PARTITIONS {
            self.members.push(me);
        }
        self.members.retain(|member| {
            live_nodes.contains(&member.node) && !(report.is_leaving && *member == me)
        });

        let mut grant = Grant {
            members: self.members.len(),
            ..Grant::default()
        };
        for (index, partition) in self.partitions.iter_mut().enumerate() {
            if partition
                .owner
                .is_some_and(|id| self.members.iter().all(|member| member.id != id))
            {
                partition.vacate(true, max_attempts, &mut parked);
            }
            let is_rightfully_mine = partition.rightful_owner(index, &self.members) == Some(me.id);
            if partition.owner.is_none() && is_rightfully_mine {
                partition.claim(me.id);
            }
            if partition.owner == Some(me.id) {
                let lease = Lease {
                    partition: index,
                    epoch: partition.epoch,
                };
                if report.held.iter().any(|(held, ..)| *held == lease) {
                    // Replays join a partition only when it is claimed, so its owner must give it up for them.
                    let is_wanted_back = !is_rightfully_mine || !partition.replays.is_empty();
                    grant.kept.push((lease, is_wanted_back));
                } else {
                    grant.gained.push((lease, partition.progress.clone()));
                }
            }
        }
        (grant, parked)
    }

    pub fn replay(&mut self, event: Unacked) {
        self.partitions[partition_of(event.conversation)]
            .replays
            .push(event);
    }

    pub fn members_on(&self, live_nodes: &[i64]) -> usize {
        self.members
            .iter()
            .filter(|member| live_nodes.contains(&member.node))
            .count()
    }

    /// Returns how far the group has come with an event that it hears and has not parked.
    pub fn handling(&self, seq: Seq, conversation: Option<ConversationId>) -> Handling {
        let partition = &self.partitions[partition_of(conversation)];
        if partition.waiting().any(|event| event.seq == seq) {
            Handling::Unacknowledged
        } else if seq <= partition.progress.through {
            Handling::Acknowledged
        } else {
            Handling::Waiting
        }
    }

    pub fn unacknowledged(&self) -> usize {
        self.partitions.iter().flat_map(Partition::waiting).count()
    }

    /// Returns the `seq` up to which everything is acknowledged or parked.
    pub fn position(&self) -> Seq {
        let before_unacked = self
            .partitions
            .iter()
            .flat_map(Partition::waiting)
            .map(|event| event.seq - 1);
        let throughs = self
            .partitions
            .iter()
            .map(|partition| partition.progress.through);
        throughs.chain(before_unacked).min().unwrap_or(0)
    }
}
