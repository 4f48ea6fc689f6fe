//! One member's part of a group: what it may deliver, and what it waits to hear of.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::{Grant, Lease, Member, PartitionProgress, Release, Report, Unacked, partition_of};
use crate::domain::ids::{ConversationId, Seq};

/// An event that was out when this many members went away may be what kills them. From then on it
/// is delivered alone, so that other events are not parked together with it.
const SUSPECT_AFTER_CRASHES: u32 = 2;

pub struct Share {
    member: Member,
    window: usize,
    ack_timeout: Duration,
    max_working_time: Duration,
    partitions: BTreeMap<usize, HeldPartition>,
    /// How far the log has been offered.
    position: Seq,
    /// The events that have been delivered to the member and not acknowledged.
    out: BTreeMap<Seq, (Unacked, AckDeadline)>,
    deliveries: u64,
    /// The events that came with gained partitions. They are delivered again before anything new.
    again: BTreeMap<Seq, Unacked>,
}

struct HeldPartition {
    epoch: u64,
    /// While the partition is not being released, it is also done through `Share::position`.
    through: Seq,
    release: Option<Release>,
}

struct AckDeadline {
    /// Which delivery to this member it was.
    delivery: u64,
    delivered_at: Instant,
    due: Instant,
    /// The member has sent `working` for it, so the member has outlived its delivery.
    is_worked_on: bool,
}

fn is_suspect(event: &Unacked) -> bool {
    event.crashes >= SUSPECT_AFTER_CRASHES
}

/// A slow member would make everyone wait for a suspect, so `working` lets others go on beside it. That does not hold
/// on its last attempt, and so no event is parked for another's fault.
fn must_stay_alone((event, deadline): &(Unacked, AckDeadline)) -> bool {
    is_suspect(event) && (event.is_last_attempt || !deadline.is_worked_on)
}

impl Share {
    pub fn new(
        member: Member,
        window: usize,
        ack_timeout: Duration,
        max_working_time: Duration,
    ) -> Self {
        Self {
            member,
            window,
            ack_timeout,
            max_working_time,
            partitions: BTreeMap::new(),
            position: Seq::MAX,
            out: BTreeMap::new(),
            deliveries: 0,
            again: BTreeMap::new(),
        }
    }

    pub fn outstanding(&self) -> usize {
        self.out.len()
    }

    pub fn will_redeliver(&self, seq: Seq) -> bool {
        self.again.contains_key(&seq)
    }

    fn is_delivering(&self, conversation: Option<ConversationId>) -> bool {
        self.partitions
            .get(&partition_of(conversation))
            .is_some_and(|held| held.release.is_none())
    }

    fn has_room(&self) -> bool {
        self.out.len() < self.window && !self.out.values().any(must_stay_alone)
    }

    fn has_room_for_suspect(&self, suspect: &Unacked) -> bool {
        if suspect.is_last_attempt {
            return self.out.is_empty();
        }
        self.out.values().all(|(_, deadline)| deadline.is_worked_on)
    }

    fn next_inherited(&self) -> Option<&Unacked> {
        self.again
            .values()
            .find(|event| self.is_delivering(event.conversation))
    }

    /// The next inherited event that may go out now, and its attempt.
    pub fn redeliver(&mut self, now: Instant) -> Option<(Seq, u32)> {
        let may_go = |event: &&Unacked| {
            self.has_room() && (!is_suspect(event) || self.has_room_for_suspect(event))
        };
        let event = *self.next_inherited().filter(may_go)?;
        self.again.remove(&event.seq);
        Some((event.seq, self.hand_out(event, now)))
    }

    /// Whether the next event of the log may be offered.
    pub fn wants_more(&self) -> bool {
        self.has_room() && self.next_inherited().is_none()
    }

    /// Moves past events that no member is to get.
    pub fn pass(&mut self, seq: Seq) {
        self.position = seq;
    }

    /// Moves past an event that the group hears. Returns its attempt if it is this member's.
    pub fn offer(
        &mut self,
        seq: Seq,
        conversation: Option<ConversationId>,
        now: Instant,
    ) -> Option<u32> {
        self.pass(seq);
        let held = self.partitions.get(&partition_of(conversation))?;
        if held.release.is_some() || seq <= held.through {
            return None;
        }
        Some(self.hand_out(Unacked::new(seq, conversation, 0), now))
    }

    fn hand_out(&mut self, mut event: Unacked, now: Instant) -> u32 {
        event.attempts += 1;
        event.is_out = true;
        self.deliveries += 1;
        let deadline = AckDeadline {
            delivery: self.deliveries,
            delivered_at: now,
            due: now + self.ack_timeout,
            is_worked_on: false,
        };
        self.out.insert(event.seq, (event, deadline));
        event.attempts
    }

    /// Returns false when the event is not out with this member. The timeouts of later deliveries start
    /// again, so that a member that works through its window one by one is not overtaken by them.
    pub fn ack(&mut self, seq: Seq, now: Instant) -> bool {
        let Some((_, acked)) = self.out.remove(&seq) else {
            return false;
        };
        for (_, deadline) in self.out.values_mut() {
            if deadline.delivery > acked.delivery {
                deadline.due = now + self.ack_timeout;
            }
        }
        true
    }

    /// Starts an event's timeout again, and those of the events that wait behind it in its conversation. No timeout
    /// moves past the ceiling, so a member that is stuck but still says that it works is found in the end.
    ///
    /// Returns false when the event is not out with this member.
    pub fn keep_working(&mut self, seq: Seq, now: Instant) -> bool {
        let Some((worked_on, _)) = self.out.get(&seq) else {
            return false;
        };
        let conversation = worked_on.conversation;
        for (_, (event, deadline)) in self.out.range_mut(seq..) {
            if event.conversation == conversation {
                deadline.is_worked_on = true;
                let worked_for = now.saturating_duration_since(deadline.delivered_at);
                let time_left = self.max_working_time.saturating_sub(worked_for);
                if !time_left.is_zero() {
                    deadline.due = deadline.due.max(now + time_left.min(self.ack_timeout));
                }
            }
        }
        true
    }

    /// Keeps the member's leaving from counting as a failure of the events that it has.
    pub fn excuse_events(&mut self) {
        for (event, _) in self.out.values_mut() {
            event.is_out = false;
        }
    }

    fn note_position(&mut self) {
        for held in self
            .partitions
            .values_mut()
            .filter(|held| held.release.is_none())
        {
            held.through = held.through.max(self.position);
        }
    }

    /// Describes this share for the roster, and finds the events that have timed out.
    ///
    /// A partition that is to be released stops delivering, and is let go
    /// once each of its events has been acknowledged or has timed out.
    pub fn report(&mut self, now: Instant, is_leaving: bool) -> Report {
        self.note_position();
        let mut unacked = BTreeMap::<usize, Vec<Unacked>>::new();
        let mut busy = Vec::new();
        for (event, deadline) in self.out.values() {
            let index = partition_of(event.conversation);
            unacked.entry(index).or_default().push(*event);
            match self.partitions.get_mut(&index) {
                Some(held) if deadline.due <= now => held.release = Some(Release::TimedOut),
                _ => busy.push(index),
            }
        }
        for event in self.again.values() {
            unacked
                .entry(partition_of(event.conversation))
                .or_default()
                .push(*event);
        }
        let held = self.partitions.iter().map(|(index, held)| {
            let mut unacked = unacked.remove(index).unwrap_or_default();
            unacked.sort_by_key(|event| event.seq);
            let lease = Lease {
                partition: *index,
                epoch: held.epoch,
            };
            let progress = PartitionProgress {
                through: held.through,
                unacked,
            };
            let release = if busy.contains(index) {
                None
            } else {
                held.release
            };
            (lease, progress, release)
        });
        Report {
            member: self.member,
            is_leaving,
            held: held.collect(),
        }
    }

    /// Takes up a grant.
    ///
    /// Returns where the log must be read from anew, if a gained partition is behind. Inherited
    /// events for which `exists` is false have left the log, and are dropped.
    pub fn take(&mut self, grant: Grant, exists: impl Fn(Seq) -> bool) -> Option<Seq> {
        self.note_position();
        let mut partitions = BTreeMap::new();
        for (lease, is_wanted_back) in grant.kept {
            if let Some(mut held) = self.partitions.remove(&lease.partition) {
                if is_wanted_back && held.release.is_none() {
                    held.release = Some(Release::Handover);
                }
                partitions.insert(lease.partition, held);
            }
        }
        let is_kept = |event: &Unacked| partitions.contains_key(&partition_of(event.conversation));
        self.out.retain(|_, (event, _)| is_kept(event));
        self.again.retain(|_, event| is_kept(event));

        let earliest = grant
            .gained
            .iter()
            .map(|(_, progress)| progress.through)
            .min();
        for (lease, PartitionProgress { through, unacked }) in grant.gained {
            partitions.insert(
                lease.partition,
                HeldPartition {
                    epoch: lease.epoch,
                    through,
                    release: None,
                },
            );
            let inherited = unacked.into_iter().filter(|event| exists(event.seq));
            self.again.extend(inherited.map(|event| (event.seq, event)));
        }
        self.partitions = partitions;
        let earliest = earliest.filter(|seq| *seq < self.position)?;
        self.position = earliest;
        Some(earliest)
    }
}
