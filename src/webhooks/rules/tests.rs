use std::collections::{BTreeMap, BTreeSet};

use proptest::prelude::*;

use super::queue::Key;
use super::*;

#[test]
fn retries_start_at_10_30_and_90_seconds_and_go_on_for_days() {
    let second = Duration::from_secs(1);
    let day = Duration::from_secs(24 * 60 * 60);
    let schedule = Schedule {
        first_retry: 10 * second,
        give_up_after: 3 * day,
    };
    let wait = |failures| schedule.wait(failures, 2 * day, None).unwrap().as_secs();
    assert_eq!(
        [1, 2, 3, 4, 7, 500].map(wait),
        [10, 30, 90, 270, 3600, 3600]
    );
    assert_eq!(schedule.wait(1, day, Some(45 * second)), Some(45 * second));
    assert_eq!(schedule.wait(80, 3 * day, Some(second)), None);
}

/// A queue with its log, its store and its receiver.
struct World {
    queue: Queue<()>,
    /// Each event's lane.
    log: Vec<LaneId>,
    read: usize,
    position: i64,
    listed: BTreeSet<(LaneId, Key)>,
    waits: BTreeMap<LaneId, Wait>,
    under_way: Vec<(LaneId, i64)>,
    received: BTreeSet<i64>,
}

fn item(key: Key) -> Item<()> {
    Item {
        key,
        weight: 4096,
        payload: (),
    }
}

impl World {
    fn read(&mut self) {
        while self.queue.has_room() && self.read < self.log.len() {
            self.queue.offer(
                self.log[self.read],
                item((self.read as i64 + 1, Kind::Received)),
            );
            self.read += 1;
            self.queue.read_through(self.read as i64);
        }
        while let Some((lane, item, _)) = self.queue.begin(true) {
            assert!(self.under_way.iter().all(|(busy, _)| *busy != lane));
            self.under_way.push((lane, item.key.0));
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
        self.received.extend(is_received.then_some(seq));
        let retry = Verdict::Retry {
            due: Timestamp::default(),
            was_unreachable: false,
        };
        self.queue.finish(
            lane,
            if is_received { Verdict::Settled } else { retry },
            Timestamp::default(),
        );
    }

    fn save(&mut self) {
        let changes = self.queue.changes(Some(Timestamp::default()));
        self.position = changes.position;
        self.listed.extend(changes.listed);
        self.listed.retain(|row| !changes.settled.contains(row));
        self.waits.extend(changes.waits);
        let page = |(lane, most): (LaneId, u32)| {
            let own = self
                .listed
                .iter()
                .filter(|(own, _)| *own == lane)
                .take(most as usize);
            (lane, own.map(|(_, key)| item(*key)).collect::<Vec<_>>())
        };
        let pages: Vec<_> = changes.wanted.into_iter().map(page).collect();
        self.waits.retain(|lane, _| {
            !pages
                .iter()
                .any(|(own, page)| own == lane && page.is_empty())
        });
        self.queue.saved(pages);
    }

    fn crash(&mut self) {
        self.queue = Queue::new(self.position, self.waits.clone().into_iter().collect());
        (self.read, self.under_way) = (self.position as usize, Vec::new());
    }
}

proptest! {
    #![proptest_config(proptest::test_runner::Config { cases: 64, ..crate::domain::seeded() })]
    #[test]
    fn through_failures_and_crashes_everything_arrives_and_nothing_overtakes(
        log in prop::collection::vec(prop_oneof![3 => Just(1), 1 => 2..6_i64], 0..400),
        steps in prop::collection::vec((0..20, any::<usize>()), 0..300),
    ) {
        let mut world = World {
            queue: Queue::new(0, Vec::new()), log, read: 0, position: 0, listed: BTreeSet::new(),
            waits: BTreeMap::new(), under_way: Vec::new(), received: BTreeSet::new(),
        };
        for (step, which) in steps {
            match step {
                0 => world.crash(),
                1..3 => world.save(),
                3 => world.queue.store_slow((which % 2 == 0).then_some(which as i64 % 400)),
                4..6 => world.finish(which, false),
                6..12 => world.finish(which, true),
                _ => world.read(),
            }
        }
        for _ in 0..world.log.len() + 3 {
            world.read();
            (0..5).for_each(|_| world.finish(0, true));
            world.save();
        }
        prop_assert_eq!((world.received.len(), world.position as usize), (world.log.len(), world.log.len()));
        prop_assert!(world.listed.is_empty() && world.waits.is_empty());
    }
}
