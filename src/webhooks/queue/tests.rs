//! A simulated webhook, whose attempts fail and whose worker crashes in any order.

use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;

use super::*;

/// A queue with its log, its database and its receiver.
struct SimulatedWebhook {
    queue: DeliveryQueue<()>,
    /// Each event's lane.
    log: Vec<LaneId>,
    read: usize,
    position: i64,
    listed: BTreeSet<(LaneId, DeliveryKey)>,
    retries: BTreeMap<LaneId, LaneRetry>,
    under_way: Vec<(LaneId, i64)>,
    received: BTreeSet<i64>,
}

fn delivery(key: DeliveryKey) -> QueuedDelivery<()> {
    QueuedDelivery {
        key,
        weight: 4096,
        payload: (),
    }
}

impl SimulatedWebhook {
    fn new(log: Vec<LaneId>) -> Self {
        Self {
            queue: DeliveryQueue::new(0, Vec::new()),
            log,
            read: 0,
            position: 0,
            listed: BTreeSet::new(),
            retries: BTreeMap::new(),
            under_way: Vec::new(),
            received: BTreeSet::new(),
        }
    }

    fn read(&mut self) {
        while self.queue.has_room() && self.read < self.log.len() {
            let lane = self.log[self.read];
            self.read += 1;
            let seq = self.read as i64;
            self.queue.offer(lane, delivery((seq, Kind::Received)));
            self.queue.mark_read_through(seq);
        }
        while let Some((lane, next, _)) = self.queue.begin(true) {
            assert!(self.under_way.iter().all(|(busy, _)| *busy != lane));
            self.under_way.push((lane, next.key.0));
        }
    }

    fn finish(&mut self, which: usize, is_received: bool) {
        if self.under_way.is_empty() {
            return;
        }
        let (lane, seq) = self.under_way.swap_remove(which % self.under_way.len());
        let mut earlier = (1..seq).filter(|earlier| self.log[*earlier as usize - 1] == lane);
        assert!(
            earlier.all(|earlier| self.received.contains(&earlier)),
            "{seq} is out of order"
        );
        let verdict = if is_received {
            self.received.insert(seq);
            DeliveryVerdict::Settled
        } else {
            DeliveryVerdict::Retry {
                due: Timestamp::default(),
                was_unreachable: false,
            }
        };
        self.queue.finish(lane, verdict, Timestamp::default());
    }

    fn save(&mut self) {
        let changes = self.queue.changes(Some(Timestamp::default()));
        self.position = changes.position;
        self.listed.extend(changes.listed);
        self.listed.retain(|row| !changes.settled.contains(row));
        self.retries.extend(changes.retries);
        let mut pages = Vec::new();
        for (lane, limit) in changes.wanted {
            let rows = self.listed.iter().filter(|(own, _)| *own == lane);
            let page = Vec::from_iter(rows.take(limit as usize).map(|(_, key)| delivery(*key)));
            if page.is_empty() {
                self.retries.remove(&lane);
            }
            pages.push((lane, page));
        }
        self.queue.saved(pages);
    }

    fn crash(&mut self) {
        self.queue = DeliveryQueue::new(self.position, self.retries.clone().into_iter().collect());
        self.read = self.position as usize;
        self.under_way.clear();
    }
}

proptest! {
    #![proptest_config(proptest::test_runner::Config { cases: 64, ..crate::domain::seeded() })]
    #[test]
    fn through_failures_and_crashes_everything_arrives_and_nothing_overtakes(
        log in prop::collection::vec(prop_oneof![3 => Just(1), 1 => 2..6_i64], 0..400),
        steps in prop::collection::vec((0..20, any::<usize>()), 0..300),
    ) {
        let mut world = SimulatedWebhook::new(log);
        for (step, which) in steps {
            match step {
                0 => world.crash(),
                1..3 => world.save(),
                3 if which % 2 == 0 => world.queue.store_lanes_busy_through(which as i64 % 400),
                3 => world.queue.store_all_lanes(),
                4..6 => world.finish(which, false),
                6..12 => world.finish(which, true),
                _ => world.read(),
            }
        }
        for _ in 0..world.log.len() + 3 {
            world.read();
            for _ in 0..5 {
                world.finish(0, true);
            }
            world.save();
        }
        prop_assert_eq!((world.received.len(), world.position as usize), (world.log.len(), world.log.len()));
        prop_assert!(world.listed.is_empty() && world.retries.is_empty());
    }
}
