//! One webhook's deliveries: in order within a conversation, with many conversations under way.
//!
//! Each conversation has a lane. A lane lives in memory until it fails or grows long. From then on
//! it is *stored*: its deliveries are listed in the database and come back a page at a time, until
//! none is left. So the position in the log moves on past a conversation that is stuck, and memory
//! does not depend on the backlog.

#[cfg(test)]
mod tests;

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};

use super::definition::Kind;
use crate::domain::ids::Seq;
use crate::domain::time::Timestamp;

/// How much may be in memory, in bytes as events weigh them. It is about 2,000 short messages.
const MAX_WEIGHT: usize = 1024 * 1024;
/// A lane with more deliveries than this becomes a stored one.
const MAX_LANE_LENGTH: usize = 128;
/// With this many lanes stored, the endpoint itself is at fault, and further events stay in the log.
const MAX_STORED_LANES: usize = 1000;
/// With this many deliveries waiting to be listed in the database, further events stay in the log.
const MAX_UNSAVED: usize = 4096;
const PAGE_LENGTH: u32 = 32;
const PAGES_AT_A_TIME: usize = 64;

/// A conversation's id, or 0 for the events that have none.
pub type LaneId = i64;

/// Names a delivery among its webhook's, and orders it within its lane.
pub type DeliveryKey = (Seq, Kind);

pub struct QueuedDelivery<T> {
    pub key: DeliveryKey,
    pub weight: usize,
    pub payload: T,
}

/// How the first delivery of a stored lane has fared, and when it is to be tried.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct LaneRetry {
    pub failures: u32,
    pub failing_since: Option<Timestamp>,
    pub due: Timestamp,
    /// No connection could be made, so any other lane's success is a reason to try at once.
    pub was_unreachable: bool,
}

pub enum DeliveryVerdict {
    /// The delivery has been made, or given up.
    Settled,
    Retry {
        due: Timestamp,
        was_unreachable: bool,
    },
}

/// What the database is to write, in this order and in one transaction, and what it is to read.
#[derive(Clone, Default)]
pub struct QueueChanges {
    /// Every delivery up to here is settled, or is listed in the database.
    pub position: Seq,
    pub listed: Vec<(LaneId, DeliveryKey)>,
    pub settled: Vec<(LaneId, DeliveryKey)>,
    pub retries: Vec<(LaneId, LaneRetry)>,
    /// The lanes whose next deliveries are wanted, and how many of them.
    pub wanted: Vec<(LaneId, u32)>,
}

struct DeliveryLane<T> {
    deliveries: VecDeque<QueuedDelivery<T>>,
    /// The first delivery is under way.
    is_busy: bool,
    /// `None` while the lane lives only in memory.
    stored: Option<LaneRetry>,
}

impl<T> Default for DeliveryLane<T> {
    fn default() -> Self {
        Self {
            deliveries: VecDeque::new(),
            is_busy: false,
            stored: None,
        }
    }
}

impl<T> DeliveryLane<T> {
    fn first_seq(&self) -> Option<Seq> {
        let (seq, _) = self.deliveries.front()?.key;
        Some(seq)
    }
}

pub struct DeliveryQueue<T> {
    lanes: HashMap<LaneId, DeliveryLane<T>>,
    /// The lanes that have deliveries in memory and are not busy.
    runnable: VecDeque<LaneId>,
    /// The stored lanes that have no deliveries in memory.
    dormant: HashSet<LaneId>,
    /// When the first dormant lane is due.
    first_due: Option<Timestamp>,
    stored_lanes: usize,
    weight: usize,
    read_through: Seq,

    /// What has happened in stored lanes since the last save.
    listed: Vec<(LaneId, DeliveryKey)>,
    settled: Vec<(LaneId, DeliveryKey)>,
    changed_lanes: HashSet<LaneId>,
}

impl<T> DeliveryQueue<T> {
    pub fn new(position: Seq, stored: Vec<(LaneId, LaneRetry)>) -> Self {
        let stored_lane = |retry| DeliveryLane {
            stored: Some(retry),
            ..DeliveryLane::default()
        };
        let lanes = stored.iter().map(|(id, retry)| (*id, stored_lane(*retry)));
        Self {
            lanes: lanes.collect(),
            runnable: VecDeque::new(),
            dormant: stored.iter().map(|(id, _)| *id).collect(),
            first_due: stored.iter().map(|(_, retry)| retry.due).min(),
            stored_lanes: stored.len(),
            weight: 0,
            read_through: position,
            listed: Vec::new(),
            settled: Vec::new(),
            changed_lanes: HashSet::default(),
        }
    }

    /// Whether more of the log may be offered.
    pub fn has_room(&self) -> bool {
        self.weight < MAX_WEIGHT
            && self.stored_lanes < MAX_STORED_LANES
            && self.listed.len() < MAX_UNSAVED
    }

    pub fn offer(&mut self, id: LaneId, delivery: QueuedDelivery<T>) {
        let lane = self.lanes.entry(id).or_default();
        if lane.stored.is_some() {
            self.listed.push((id, delivery.key));
            return;
        }
        if lane.deliveries.is_empty() {
            self.runnable.push_back(id);
        }
        self.weight += delivery.weight;
        lane.deliveries.push_back(delivery);
        if lane.deliveries.len() > MAX_LANE_LENGTH {
            self.store(id, LaneRetry::default(), PAGE_LENGTH as usize);
        }
    }

    /// Notes that all of the log's deliveries up to `seq` have been offered.
    pub fn mark_read_through(&mut self, seq: Seq) {
        self.read_through = seq;
    }

    pub fn read_through(&self) -> Seq {
        self.read_through
    }

    pub fn has_runnable(&self) -> bool {
        !self.runnable.is_empty()
    }

    /// Returns the next delivery to begin. Its lane gives no other until `finish`.
    pub fn begin(&mut self, may_retry: bool) -> Option<(LaneId, &QueuedDelivery<T>, LaneRetry)> {
        let has_failed = |id| self.retry_of(id).is_some_and(|retry| retry.failures > 0);
        let may_begin = |id: &LaneId| may_retry || !has_failed(*id);
        let index = self.runnable.iter().position(may_begin)?;
        let id = self.runnable.remove(index)?;
        let lane = self.lanes.get_mut(&id)?;
        lane.is_busy = true;
        Some((
            id,
            lane.deliveries.front()?,
            lane.stored.unwrap_or_default(),
        ))
    }

    pub fn finish(&mut self, id: LaneId, verdict: DeliveryVerdict, now: Timestamp) {
        let Some(lane) = self.lanes.get_mut(&id).filter(|lane| lane.is_busy) else {
            return;
        };
        lane.is_busy = false;
        if let DeliveryVerdict::Retry {
            due,
            was_unreachable,
        } = verdict
        {
            let before = lane.stored.unwrap_or_default();
            let retry = LaneRetry {
                failures: before.failures + 1,
                failing_since: before.failing_since.or(Some(now)),
                due,
                was_unreachable,
            };
            self.store(id, retry, 0);
            self.make_dormant(id, due);
            return;
        }

        if let Some(done) = lane.deliveries.pop_front() {
            self.weight -= done.weight;
            if lane.stored.is_some() {
                self.settled.push((id, done.key));
            }
        }
        if let Some(retry) = &mut lane.stored
            && *retry != LaneRetry::default()
        {
            *retry = LaneRetry::default();
            self.changed_lanes.insert(id);
        }
        if !lane.deliveries.is_empty() {
            self.runnable.push_back(id);
        } else if let Some(retry) = lane.stored {
            self.make_dormant(id, retry.due);
        } else {
            self.lanes.remove(&id);
        }
    }

    /// Lets `change` bring each dormant lane's retry forward.
    pub fn reschedule(&mut self, change: impl Fn(&mut LaneRetry)) {
        for id in &self.dormant {
            let Some(retry) = self.lanes.get_mut(id).and_then(|lane| lane.stored.as_mut()) else {
                continue;
            };
            let before = *retry;
            change(retry);
            if *retry != before {
                self.changed_lanes.insert(*id);
            }
        }
        self.update_first_due();
    }

    /// Stores the lanes that are still busy with an event up to `seq`. They hold the position back,
    /// so the next worker would otherwise repeat what has been delivered after them.
    pub fn store_lanes_busy_through(&mut self, seq: Seq) {
        self.store_lanes_where(|lane| lane.is_busy && lane.first_seq() <= Some(seq));
    }

    /// Stores every lane, so that the position reaches all that has been read.
    pub fn store_all_lanes(&mut self) {
        self.store_lanes_where(|_| true);
    }

    /// Returns when the database is next needed for deliveries to go on.
    pub fn next_due(&self) -> Option<Timestamp> {
        if self.listed.len() >= MAX_UNSAVED {
            return Some(Timestamp::default());
        }
        if !self.has_room_for_pages() {
            return None;
        }
        self.first_due
    }

    /// Returns what is to be saved. With `now`, it also asks for pages of the lanes that are due.
    ///
    /// Nothing else may be called until `saved`, unless the changes could not be saved.
    pub fn changes(&self, now: Option<Timestamp>) -> QueueChanges {
        let in_memory = self.lanes.values().filter(|lane| lane.stored.is_none());
        let first_open = in_memory.filter_map(DeliveryLane::first_seq).min();
        let with_retry = |id: &LaneId| Some((*id, self.retry_of(*id)?));
        QueueChanges {
            position: first_open.map_or(self.read_through, |seq| seq - 1),
            listed: self.listed.clone(),
            settled: self.settled.clone(),
            retries: self.changed_lanes.iter().filter_map(with_retry).collect(),
            wanted: match now {
                Some(now) if self.has_room_for_pages() => self.pages_due(now),
                _ => Vec::new(),
            },
        }
    }

    /// Takes the pages that `changes` asked for. A lane whose page is empty has left the database.
    pub fn saved(&mut self, pages: Vec<(LaneId, Vec<QueuedDelivery<T>>)>) {
        self.listed = Vec::new();
        self.settled = Vec::new();
        self.changed_lanes.clear();
        for (id, page) in pages {
            self.dormant.remove(&id);
            if page.is_empty() {
                self.lanes.remove(&id);
                self.stored_lanes -= 1;
                continue;
            }
            self.weight += page.iter().map(|delivery| delivery.weight).sum::<usize>();
            self.lanes.entry(id).or_default().deliveries = page.into();
            self.runnable.push_back(id);
        }
        self.update_first_due();
    }

    /// Makes the lane a stored one if it is not, and leaves only its first `keep` deliveries in memory.
    fn store(&mut self, id: LaneId, retry: LaneRetry, keep: usize) {
        let lane = self.lanes.entry(id).or_default();
        if lane.stored.is_none() {
            self.stored_lanes += 1;
            let keys = lane.deliveries.iter().map(|delivery| (id, delivery.key));
            self.listed.extend(keys);
        }
        lane.stored = Some(retry);
        let keep = keep.min(lane.deliveries.len());
        for dropped in lane.deliveries.drain(keep..) {
            self.weight -= dropped.weight;
        }
        self.changed_lanes.insert(id);
    }

    fn store_lanes_where(&mut self, is_chosen: impl Fn(&DeliveryLane<T>) -> bool) {
        let mut chosen = Vec::new();
        for (id, lane) in &self.lanes {
            if lane.stored.is_none() && is_chosen(lane) {
                chosen.push(*id);
            }
        }
        for id in chosen {
            self.store(id, LaneRetry::default(), usize::MAX);
        }
    }

    fn make_dormant(&mut self, id: LaneId, due: Timestamp) {
        self.dormant.insert(id);
        self.first_due = Some(self.first_due.map_or(due, |first| first.min(due)));
    }

    fn update_first_due(&mut self) {
        self.first_due = self.dormant_lanes().map(|(_, retry)| retry.due).min();
    }

    fn retry_of(&self, id: LaneId) -> Option<LaneRetry> {
        self.lanes.get(&id)?.stored
    }

    fn dormant_lanes(&self) -> impl Iterator<Item = (LaneId, LaneRetry)> {
        self.dormant
            .iter()
            .filter_map(|id| Some((*id, self.retry_of(*id)?)))
    }

    /// A lane that is failing gets only its first delivery.
    fn pages_due(&self, now: Timestamp) -> Vec<(LaneId, u32)> {
        self.dormant_lanes()
            .filter(|(_, retry)| retry.due <= now)
            .take(PAGES_AT_A_TIME)
            .map(|(id, retry)| (id, if retry.failures == 0 { PAGE_LENGTH } else { 1 }))
            .collect()
    }

    /// Stored lanes have memory of their own, so that fresh events cannot starve them.
    fn has_room_for_pages(&self) -> bool {
        self.weight < 2 * MAX_WEIGHT
    }
}
