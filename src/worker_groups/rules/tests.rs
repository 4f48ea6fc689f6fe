//! A simulated group, with members that join, work, stall, leave and die in any order.

use std::collections::{BTreeSet, HashMap};
use std::time::{Duration, Instant};

use proptest::prelude::*;

use super::*;

const TIMEOUT: Duration = Duration::from_secs(30);
const MAX_ATTEMPTS: u32 = 5;

struct Worker {
    member: Member,
    share: Share,
    read: usize,
    /// Events in its hands, with the time at which each would be taken back.
    inbox: Vec<(Seq, Instant)>,
}

struct World {
    now: Instant,
    log: Vec<ConversationId>,
    roster: Roster,
    workers: Vec<Worker>,
    joined: i64,
    done: BTreeSet<Seq>,
    parked: Vec<Seq>,
    /// The highest `seq` ever delivered, for each conversation.
    frontier: HashMap<ConversationId, Seq>,
}

impl World {
    fn new(conversations: impl IntoIterator<Item = i64>) -> Self {
        Self {
            now: Instant::now(),
            log: conversations.into_iter().map(ConversationId).collect(),
            roster: Roster::starting_after(0),
            workers: Vec::new(),
            joined: 0,
            done: BTreeSet::new(),
            parked: Vec::new(),
            frontier: HashMap::new(),
        }
    }

    fn conversation(&self, seq: Seq) -> ConversationId {
        self.log[seq as usize - 1]
    }

    fn join(&mut self) {
        self.joined += 1;
        let member = Member {
            id: self.joined,
            node: self.joined,
        };
        let share = Share::new(member, 4, TIMEOUT, TIMEOUT * 3);
        self.workers.push(Worker {
            member,
            share,
            read: 0,
            inbox: Vec::new(),
        });
    }

    fn sync(&mut self, who: usize, is_leaving: bool, answer_is_lost: bool) {
        let live: Vec<_> = self
            .workers
            .iter()
            .map(|worker| worker.member.node)
            .collect();
        let worker = &mut self.workers[who];
        let report = worker.share.report(self.now, is_leaving);
        let (grant, parked) = self.roster.sync(&report, &live, MAX_ATTEMPTS);
        self.parked.extend(parked.iter().map(|event| event.seq));
        if is_leaving {
            self.workers.remove(who);
        } else if !answer_is_lost && let Some(seq) = worker.share.take(grant, |_| true) {
            worker.read = seq as usize;
        }
    }

    fn deliver(&mut self, who: usize) {
        loop {
            let worker = &mut self.workers[who];
            let seq = if let Some((seq, _)) = worker.share.redeliver(self.now) {
                seq
            } else if worker.share.wants_more() && worker.read < self.log.len() {
                worker.read += 1;
                let seq = worker.read as Seq;
                let conversation = self.log[worker.read - 1];
                match worker.share.offer(seq, Some(conversation), self.now) {
                    Some(_) => seq,
                    None => continue,
                }
            } else {
                return;
            };
            worker.inbox.push((seq, self.now + TIMEOUT));
            self.check_delivery(who, seq);
        }
    }

    fn check_delivery(&mut self, who: usize, seq: Seq) {
        let conversation = self.conversation(seq);
        for (_, other) in self
            .workers
            .iter()
            .enumerate()
            .filter(|(index, _)| *index != who)
        {
            let mut live = other.inbox.iter().filter(|(_, due)| *due > self.now);
            assert!(
                live.all(|(held, _)| self.conversation(*held) != conversation),
                "two members at once"
            );
        }
        let earlier = (1..seq).filter(|earlier| self.conversation(*earlier) == conversation);
        let in_hand = &self.workers[who].inbox;
        let frontier = self.frontier.get(&conversation);
        for earlier in earlier {
            assert!(Some(&earlier) <= frontier, "{seq} skipped {earlier}");
            let is_settled = self.done.contains(&earlier) || self.parked.contains(&earlier);
            assert!(
                is_settled || in_hand.iter().any(|(held, _)| *held == earlier),
                "{seq} overtook {earlier}"
            );
        }
        let frontier = self.frontier.entry(conversation).or_default();
        *frontier = seq.max(*frontier);
    }

    fn ack(&mut self, who: usize, wanted: impl Fn(Seq) -> bool) {
        let worker = &mut self.workers[who];
        for (seq, _) in worker.inbox.extract_if(.., |(seq, _)| wanted(*seq)) {
            worker.share.ack(seq, self.now);
            self.done.insert(seq);
        }
    }
}

#[test]
fn an_event_that_kills_every_member_is_parked_alone() {
    let mut world = World::new([1, 2, 3, 2]);
    for _ in 0..10 {
        world.join();
        world.sync(0, false, false);
        for _ in 0..4 {
            world.deliver(0);
            if world.workers[0].inbox.iter().all(|(seq, _)| *seq != 2) {
                world.ack(0, |_| true);
            }
        }
        world.sync(0, true, false);
    }
    assert_eq!(
        (world.parked, world.done),
        (vec![2], BTreeSet::from([1, 3, 4]))
    );
    assert_eq!(world.roster.position(), 4);
}

#[test]
fn an_event_that_kills_every_member_after_working_is_parked_alone_too() {
    let mut world = World::new([1, 2, 3, 4]);
    for _ in 0..12 {
        world.join();
        world.sync(0, false, false);
        for _ in 0..8 {
            world.deliver(0);
            let Worker { share, inbox, .. } = &mut world.workers[0];
            for (seq, _) in inbox {
                share.keep_working(*seq, world.now);
            }
            world.deliver(0);
            if world.workers[0].inbox.iter().all(|(seq, _)| *seq != 2) {
                world.ack(0, |_| true);
            }
        }
        world.sync(0, true, false);
    }
    assert_eq!(
        (world.parked, world.done),
        (vec![2], BTreeSet::from([1, 3, 4]))
    );
}

#[test]
fn a_slow_but_steady_member_is_not_timed_out() {
    let mut world = World::new(1..=4);
    world.join();
    world.sync(0, false, false);
    world.deliver(0);
    for turn in 1..=4 {
        world.now += TIMEOUT * 9 / 10;
        world.sync(0, false, false);
        assert!(world.workers[0].share.ack(turn, world.now));
    }
}

#[test]
fn stuck_members_do_not_pass_events_between_them_while_a_sound_one_waits() {
    let mut world = World::new(1..=12);
    (0..3).for_each(|_| world.join());
    for _ in 0..30 {
        (0..6).for_each(|turn| world.sync(turn % 3, false, false));
        (0..3).for_each(|who| world.deliver(who));
        world.ack(2, |_| true);
        world.now += TIMEOUT;
    }
    assert_eq!((world.done.len(), world.parked.len()), (12, 0));
}

proptest! {
    #![proptest_config(crate::domain::seeded())]
    #[test]
    fn every_event_is_handled_or_parked_by_one_member_at_a_time_in_order(
        log in prop::collection::vec(0..8_i64, 30),
        steps in prop::collection::vec((0..14_u8, any::<prop::sample::Index>(), 0..3_i64), 0..60),
    ) {
        let mut world = World::new(log);
        for (step, who, some) in steps {
            let who = who.index(world.workers.len().max(1));
            match step {
                _ if world.workers.is_empty() => world.join(),
                0 if world.workers.len() < 4 => world.join(),
                1 => world.sync(who, true, false),
                2 => drop(world.workers.remove(who)),
                3 => world.now += TIMEOUT / 2,
                4 => world.sync(who, false, true),
                5..=8 => world.sync(who, false, false),
                9..=11 => world.deliver(who),
                _ => world.ack(who, |seq| seq % 3 != some),
            }
        }
        world.join();
        for _ in 0..40 {
            for who in 0..world.workers.len() {
                world.sync(who, false, false);
                world.deliver(who);
                world.ack(who, |_| true);
            }
            if world.roster.position() == 30 {
                break;
            }
        }
        prop_assert!((1..=30).all(|seq| world.done.contains(&seq) || world.parked.contains(&seq)));
        prop_assert_eq!((world.roster.position(), world.roster.unacknowledged()), (30, 0));
    }
}
