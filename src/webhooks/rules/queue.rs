//! One webhook's deliveries: in order within a conversation, with many conversations under way.
//!
//! Each conversation has a lane. A lane lives in memory until it fails or grows long. From then on
//! it is *stored*: its deliveries are listed in the store and come back a page at a time, until
//! none is left. So the position in the log moves on past a conversation that is stuck, and memory
//! does not depend on the backlog.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};

use super::Kind;
use crate::domain::ids::Seq;
use crate::domain::time::Timestamp;

/// What may be in memory, in bytes as events weigh them: about 2,000 short messages.
const MAX_WEIGHT: usize = 1024 * 1024;
const LONG_LANE: usize = 128;
/// With this many lanes stored, the endpoint itself is at fault, and the rest stays in the log.
const MAX_STORED_LANES: usize = 1000;
const MAX_UNSAVED: usize = 4096;
const PAGE: u32 = 32;
const PAGES_AT_A_TIME: usize = 64;

/// A conversation's id, or 0 for the events that have none.
pub type LaneId = i64;
pub type Key = (Seq, Kind);

pub struct Item<T> {
    pub key: Key,
    pub weight: usize,
    pub payload: T,
}

/// How a stored lane stands.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Wait {
    /// Of its first delivery.
    pub failures: u32,
    pub failing_since: Option<Timestamp>,
    pub due: Timestamp,
    /// No connection could be made, so any other lane's success is reason to try at once.
    pub was_unreachable: bool,
}

pub enum Verdict {
    /// Delivered, or given up.
    Settled,
    Retry {
        due: Timestamp,
        was_unreachable: bool,
    },
}

/// What the store is to write, in this order and in one transaction, and what it is to read.
#[derive(Clone, Default)]
pub struct Changes {
    /// Every delivery up to here is settled, or listed in the store.
    pub position: Seq,
    pub listed: Vec<(LaneId, Key)>,
    pub settled: Vec<(LaneId, Key)>,
    pub waits: Vec<(LaneId, Wait)>,
    /// Lanes whose next deliveries are wanted, and how many of them.
    pub wanted: Vec<(LaneId, u32)>,
}

struct Lane<T> {
    /// The first is under way while `is_busy`.
    items: VecDeque<Item<T>>,
    is_busy: bool,
    stored: Option<Wait>,
}

impl<T> Default for Lane<T> {
    fn default() -> Self {
        Self {
            items: VecDeque::new(),
            is_busy: false,
            stored: None,
        }
    }
}

pub struct Queue<T> {
    lanes: HashMap<LaneId, Lane<T>>,
    /// The lanes that have items and are not busy.
    runnable: VecDeque<LaneId>,
    /// The stored lanes that have no items in memory.
    dormant: HashSet<LaneId>,
    /// When the first of those is due.
    first_due: Option<Timestamp>,
    stored_lanes: usize,
    weight: usize,
    read_through: Seq,
    listed: Vec<(LaneId, Key)>,
    settled: Vec<(LaneId, Key)>,
    changed: HashSet<LaneId>,
}

impl<T> Queue<T> {
    pub fn new(position: Seq, stored: Vec<(LaneId, Wait)>) -> Self {
        let lane = |wait| Lane {
            stored: Some(wait),
            ..Lane::default()
        };
        Self {
            lanes: stored.iter().map(|(id, wait)| (*id, lane(*wait))).collect(),
            runnable: VecDeque::new(),
            dormant: stored.iter().map(|(id, _)| *id).collect(),
            first_due: stored.iter().map(|(_, wait)| wait.due).min(),
            stored_lanes: stored.len(),
            weight: 0,
            read_through: position,
            listed: Vec::new(),
            settled: Vec::new(),
            changed: HashSet::default(),
        }
    }

    pub fn has_room(&self) -> bool {
        self.weight < MAX_WEIGHT
            && self.stored_lanes < MAX_STORED_LANES
            && self.listed.len() < MAX_UNSAVED
    }

    /// Says that all of the log's deliveries up to here have been offered.
    pub fn read_through(&mut self, seq: Seq) {
        self.read_through = seq;
    }

    pub fn offer(&mut self, id: LaneId, item: Item<T>) {
        let lane = self.lanes.entry(id).or_default();
        if lane.stored.is_some() {
            return self.listed.push((id, item.key));
        }
        if lane.items.is_empty() {
            self.runnable.push_back(id);
        }
        self.weight += item.weight;
        lane.items.push_back(item);
        if lane.items.len() > LONG_LANE {
            self.store(id, Wait::default(), PAGE as usize);
        }
    }

    /// Makes the lane a stored one if it is not, and leaves only its first items in memory.
    fn store(&mut self, id: LaneId, wait: Wait, keep: usize) {
        let lane = self.lanes.entry(id).or_default();
        if lane.stored.replace(wait).is_none() {
            self.stored_lanes += 1;
            self.listed
                .extend(lane.items.iter().map(|item| (id, item.key)));
        }
        self.weight -= lane
            .items
            .drain(keep.min(lane.items.len())..)
            .map(|item| item.weight)
            .sum::<usize>();
        self.changed.insert(id);
    }

    pub fn position_read(&self) -> Seq {
        self.read_through
    }

    /// Stores the lanes that hold the position back, so that what was delivered after them is not
    /// repeated by the next worker: those still busy with an event up to `seq`, or with `None`, all.
    pub fn store_slow(&mut self, seq: Option<Seq>) {
        let is_slow = |lane: &Lane<T>| {
            let first = lane.items.front().map(|item| item.key.0);
            lane.stored.is_none() && (seq.is_none() || lane.is_busy && first <= seq)
        };
        let slow: Vec<_> = self
            .lanes
            .iter()
            .filter(|(_, lane)| is_slow(lane))
            .map(|(id, _)| *id)
            .collect();
        slow.into_iter()
            .for_each(|id| self.store(id, Wait::default(), usize::MAX));
    }

    pub fn has_runnable(&self) -> bool {
        !self.runnable.is_empty()
    }

    /// The next delivery to begin. Its lane gives no other until `finish`.
    pub fn begin(&mut self, may_retry: bool) -> Option<(LaneId, &Item<T>, Wait)> {
        let has_failed = |id| {
            self.lanes
                .get(id)
                .and_then(|lane| lane.stored)
                .is_some_and(|wait| wait.failures > 0)
        };
        let place = self
            .runnable
            .iter()
            .position(|id| may_retry || !has_failed(id))?;
        let id = self.runnable.remove(place)?;
        let lane = self.lanes.get_mut(&id)?;
        lane.is_busy = true;
        Some((id, lane.items.front()?, lane.stored.unwrap_or_default()))
    }

    pub fn finish(&mut self, id: LaneId, verdict: Verdict, now: Timestamp) {
        let Some(lane) = self.lanes.get_mut(&id).filter(|lane| lane.is_busy) else {
            return;
        };
        lane.is_busy = false;
        match verdict {
            Verdict::Retry {
                due,
                was_unreachable,
            } => {
                let before = lane.stored.unwrap_or_default();
                let failing_since = before.failing_since.or(Some(now));
                self.store(
                    id,
                    Wait {
                        failures: before.failures + 1,
                        failing_since,
                        due,
                        was_unreachable,
                    },
                    0,
                );
                self.rest(id, due);
            }
            Verdict::Settled => {
                let done = lane.items.pop_front();
                self.weight -= done.as_ref().map_or(0, |item| item.weight);
                if let Some(wait) = &mut lane.stored {
                    self.settled.extend(done.map(|item| (id, item.key)));
                    if std::mem::take(wait) != Wait::default() {
                        self.changed.insert(id);
                    }
                }
                match (lane.items.is_empty(), lane.stored) {
                    (false, _) => self.runnable.push_back(id),
                    (true, Some(wait)) => self.rest(id, wait.due),
                    (true, None) => drop(self.lanes.remove(&id)),
                }
            }
        }
    }

    fn rest(&mut self, id: LaneId, due: Timestamp) {
        self.dormant.insert(id);
        self.first_due = Some(self.first_due.map_or(due, |first| first.min(due)));
    }

    /// Lets `change` bring each waiting lane's time forward.
    pub fn review(&mut self, change: impl Fn(&mut Wait)) {
        for id in &self.dormant {
            if let Some(wait) = self.lanes.get_mut(id).and_then(|lane| lane.stored.as_mut()) {
                let before = *wait;
                change(wait);
                self.changed.extend((*wait != before).then_some(*id));
            }
        }
        self.first_due = self.waiting().map(|(_, wait)| wait.due).min();
    }

    fn waiting(&self) -> impl Iterator<Item = (LaneId, Wait)> {
        self.dormant
            .iter()
            .filter_map(|id| Some((*id, self.lanes.get(id)?.stored?)))
    }

    /// Stored lanes have a share of their own, so that fresh events cannot starve them.
    fn has_room_for_pages(&self) -> bool {
        self.weight < 2 * MAX_WEIGHT
    }

    /// When the store is next needed for deliveries to go on.
    pub fn next_due(&self) -> Option<Timestamp> {
        let is_clogged = self.listed.len() >= MAX_UNSAVED;
        is_clogged
            .then(Timestamp::default)
            .or(self.first_due.filter(|_| self.has_room_for_pages()))
    }

    /// With `now`, it also asks for the lanes that are due. Nothing else may be called until `saved`,
    /// unless the changes could not be saved.
    pub fn changes(&self, now: Option<Timestamp>) -> Changes {
        let in_memory = self.lanes.values().filter(|lane| lane.stored.is_none());
        let first_open = in_memory
            .filter_map(|lane| Some(lane.items.front()?.key.0))
            .min();
        let now = now.filter(|_| self.has_room_for_pages());
        let due = self
            .waiting()
            .filter(|(_, wait)| Some(wait.due) <= now)
            .take(PAGES_AT_A_TIME);
        Changes {
            position: first_open.map_or(self.read_through, |seq| seq - 1),
            listed: self.listed.clone(),
            settled: self.settled.clone(),
            waits: self
                .changed
                .iter()
                .filter_map(|id| Some((*id, self.lanes.get(id)?.stored?)))
                .collect(),
            wanted: due
                .map(|(id, wait)| (id, if wait.failures == 0 { PAGE } else { 1 }))
                .collect(),
        }
    }

    /// A lane whose page is empty has left the store.
    pub fn saved(&mut self, pages: Vec<(LaneId, Vec<Item<T>>)>) {
        (self.listed, self.settled) = Default::default();
        self.changed.clear();
        for (id, page) in pages {
            self.dormant.remove(&id);
            if page.is_empty() {
                self.lanes.remove(&id);
                self.stored_lanes -= 1;
                continue;
            }
            self.weight += page.iter().map(|item| item.weight).sum::<usize>();
            self.lanes.entry(id).or_default().items = page.into();
            self.runnable.push_back(id);
        }
        self.first_due = self.waiting().map(|(_, wait)| wait.due).min();
    }
}
