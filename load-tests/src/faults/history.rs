//! What each party to a fault run saw, and the checker that compares their records.

use std::collections::{HashMap, HashSet};

use super::rewinds::Losses;

/// The consumers that must hear of a gap.
const CONSUMERS: [&str; 4] = ["bot", "group", "webhook", "inbox's socket"];

/// Messages are known by their number. A conversation's messages are posted in rising order.
#[derive(Clone, Default)]
pub struct History {
    pub conversations: usize,
    /// The messages whose webhook the relay answered with 200.
    pub acknowledged: Vec<usize>,
    /// The whole log, read at the end: each `seq`, with its number if it is a customer's message.
    pub log: Vec<(i64, Option<usize>)>,
    /// The first and the last `seq` of each gap that the log reports.
    pub log_gaps: Vec<(i64, i64)>,
    pub losses: Losses,
    pub told_of_a_gap: HashSet<&'static str>,
    /// The `seq` and the number of each delivery to the bot and to the group.
    pub seqs_seen: Vec<(i64, usize)>,
    /// The deliveries to the bot and to the group's workers, in the order in which they came.
    pub bot: Vec<usize>,
    pub group: Vec<usize>,
    /// The replies that the relay reported as sent, and those whose outcome it reported as unknown.
    pub sent: HashSet<usize>,
    pub unknown: HashSet<usize>,
    /// The replies that were reported as waiting. The log has their outcomes.
    pub pending: HashSet<usize>,
    pub provider: Vec<usize>,
    /// The deliveries to the webhook and to the inbox's socket, in the order in which they came.
    pub webhook: Vec<usize>,
    pub inbox_socket: Vec<usize>,
    /// The messages that have a file, those whose file was refused or wrong during the run, and
    /// those whose file was right at the end.
    pub files_sent: Vec<usize>,
    pub bad_downloads: Vec<usize>,
    pub files_kept: Vec<usize>,
    /// Each look-up in the inbox of a message that the bot had received: the message's number, and
    /// how many copies of it the answer held.
    pub look_ups: Vec<(usize, usize)>,
    /// What the chats' histories had at the end, and what a search of each chat found.
    pub listed: Vec<usize>,
    pub listed_replies: Vec<usize>,
    pub found: Vec<usize>,
}

fn repeats(numbers: &[usize]) -> Vec<usize> {
    let mut seen = HashSet::new();
    numbers
        .iter()
        .copied()
        .filter(|number| !seen.insert(*number))
        .collect()
}

fn missing<'a>(wanted: impl IntoIterator<Item = &'a usize>, among: &[usize]) -> Vec<usize> {
    let among: HashSet<_> = among.iter().collect();
    wanted
        .into_iter()
        .filter(|number| !among.contains(number))
        .copied()
        .collect()
}

impl History {
    /// Returns the messages that first arrived after a later message of their conversation.
    fn overtaken(&self, numbers: &[usize]) -> Vec<usize> {
        let mut seen = HashSet::new();
        let mut latest = HashMap::new();
        let firsts = numbers
            .iter()
            .copied()
            .filter(|number| seen.insert(*number));
        let is_overtaken = |number: &usize| {
            let latest = latest.entry(number % self.conversations).or_insert(*number);
            *latest = (*latest).max(*number);
            *latest > *number
        };
        firsts.filter(is_overtaken).collect()
    }

    pub fn redeliveries(&self) -> [usize; 3] {
        [&self.bot, &self.group, &self.webhook].map(|numbers| repeats(numbers).len())
    }

    /// Returns each party that still lacks acknowledged messages, and how many it lacks.
    pub fn awaited(&self) -> Vec<(&'static str, usize)> {
        let answered = self
            .sent
            .union(&self.unknown)
            .chain(&self.pending)
            .chain(&self.losses.replies);
        let answered = answered.copied().collect();
        let parties = [
            ("outcomes", &answered),
            ("bot", &self.bot),
            ("webhook", &self.webhook),
            ("inbox's socket", &self.inbox_socket),
        ];
        let counts =
            parties.map(|(name, numbers)| (name, missing(&self.acknowledged, numbers).len()));
        let gaps = ("notices of the gap", self.not_told_of_a_gap().len());
        counts
            .into_iter()
            .chain([gaps])
            .filter(|(_, count)| *count > 0)
            .collect()
    }

    fn not_told_of_a_gap(&self) -> Vec<&'static str> {
        if self.losses.messages.is_empty() {
            return Vec::new();
        }
        CONSUMERS
            .into_iter()
            .filter(|consumer| !self.told_of_a_gap.contains(consumer))
            .collect()
    }

    /// Returns each `seq` that neither follows the one before it nor a gap that the log has reported.
    fn holes(&self) -> Vec<usize> {
        let mut holes = Vec::new();
        let mut next = 1;
        for (seq, _) in &self.log {
            while let Some((_, to)) = self.log_gaps.iter().find(|(from, _)| *from == next) {
                next = to + 1;
            }
            if *seq != next {
                holes.push(*seq as usize);
            }
            next = seq + 1;
        }
        holes
    }

    /// Returns the messages whose `seq` was another message's too, for a consumer or in the log.
    fn with_reused_seq(&self) -> Vec<usize> {
        let logged = self
            .log
            .iter()
            .filter_map(|(seq, number)| Some((*seq, (*number)?)));
        let mut first_use = HashMap::new();
        let uses = self.seqs_seen.iter().copied().chain(logged);
        let reused =
            uses.filter(|(seq, number)| first_use.entry(*seq).or_insert(*number) != number);
        reused.map(|(_, number)| number).collect()
    }

    /// Describes each guarantee that the relay broke. The list is empty when it broke none.
    pub fn faults(&self) -> Vec<String> {
        let logged: Vec<_> = self.log.iter().filter_map(|(_, number)| *number).collect();
        let answered: Vec<_> = self.sent.union(&self.unknown).copied().collect();
        let needs_answer = self
            .acknowledged
            .iter()
            .filter(|number| !self.losses.replies.contains(number));
        let mut late_replies = self.overtaken(&self.provider);
        late_replies.retain(|number| !self.unknown.contains(number));
        let looked_up = |is_wrong: fn(usize) -> bool| {
            let wrong = self.look_ups.iter().filter(|(_, times)| is_wrong(*times));
            wrong.map(|(number, _)| *number).collect()
        };
        let checks = [
            (
                "got 200 and are not in the log",
                missing(&self.acknowledged, &logged),
            ),
            ("became two events", repeats(&logged)),
            ("are out of order in the log", self.overtaken(&logged)),
            ("follow a hole in the log", self.holes()),
            ("have a `seq` that was used before", self.with_reused_seq()),
            (
                "never reached the bot",
                missing(&self.acknowledged, &self.bot),
            ),
            ("reached the bot out of order", self.overtaken(&self.bot)),
            (
                "never reached the group",
                missing(&self.acknowledged, &self.group),
            ),
            (
                "reached the group out of order",
                self.overtaken(&self.group),
            ),
            (
                "have a reply without an outcome",
                missing(needs_answer, &answered),
            ),
            (
                "have a reply that was reported sent and was not",
                missing(&self.sent, &self.provider),
            ),
            (
                "have a reply that reached the provider twice",
                repeats(&self.provider),
            ),
            (
                "have a reply that reached the provider out of order",
                late_replies,
            ),
            (
                "never reached the webhook",
                missing(&self.acknowledged, &self.webhook),
            ),
            (
                "reached the webhook out of order",
                self.overtaken(&self.webhook),
            ),
            (
                "never reached the inbox's socket",
                missing(&self.acknowledged, &self.inbox_socket),
            ),
            (
                "reached the inbox's socket twice",
                repeats(&self.inbox_socket),
            ),
            (
                "reached the inbox's socket out of order",
                self.overtaken(&self.inbox_socket),
            ),
            (
                "had a wrong download during the run",
                self.bad_downloads.clone(),
            ),
            (
                "have no file or a wrong one at the end",
                missing(&self.files_sent, &self.files_kept),
            ),
            ("were missing when looked up", looked_up(|times| times == 0)),
            (
                "were there twice when looked up",
                looked_up(|times| times > 1),
            ),
            (
                "are not in their chat's history",
                missing(&self.acknowledged, &self.listed),
            ),
            ("are twice in their chat's history", repeats(&self.listed)),
            (
                "have no reply in the history",
                missing(&answered, &self.listed_replies),
            ),
            (
                "have two replies in the history",
                repeats(&self.listed_replies),
            ),
            (
                "are not found by a search",
                missing(&self.acknowledged, &self.found),
            ),
            ("are found twice by a search", repeats(&self.found)),
        ];
        let failed = checks
            .into_iter()
            .filter(|(_, numbers)| !numbers.is_empty());
        let failed = failed.map(|(what, numbers)| {
            format!("{} {what}; the first is {}", numbers.len(), numbers[0])
        });
        let untold = self
            .not_told_of_a_gap()
            .into_iter()
            .map(|who| format!("the {who} was not told of the gap"));
        failed.chain(untold).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_planted_fault_is_found_and_what_is_allowed_is_not() {
        let sound = History {
            conversations: 2,
            acknowledged: vec![0, 1, 2, 3],
            log: vec![
                (1, Some(1)),
                (2, Some(0)),
                (3, None),
                (4, Some(2)),
                (5, Some(3)),
            ],
            bot: vec![1, 0, 2, 0, 2, 3],
            group: vec![0, 2, 1, 1, 3],
            sent: [0, 2, 3].into(),
            unknown: [1].into(),
            provider: vec![0, 2, 3, 1],
            webhook: vec![0, 2, 0, 1, 3],
            inbox_socket: vec![0, 2, 1, 3],
            files_sent: vec![2],
            bad_downloads: vec![],
            files_kept: vec![2],
            look_ups: vec![(3, 1)],
            listed: vec![2, 0, 3, 1],
            listed_replies: vec![2, 0, 3, 1],
            found: vec![2, 0, 3, 1],
            seqs_seen: vec![(1, 1), (2, 0)],
            ..History::default()
        };
        assert_eq!(sound.faults(), [""; 0]);
        let planted = |plant: fn(&mut History), words: &str| {
            let mut history = sound.clone();
            plant(&mut history);
            assert!(
                history.faults().concat().contains(words),
                "{words}: {:?}",
                history.faults()
            );
        };
        planted(|h| h.log.truncate(4), "not in the log");
        planted(|h| h.log.push((6, Some(3))), "two events");
        planted(|h| h.log[2].0 = 7, "hole");
        planted(|h| h.seqs_seen.push((4, 3)), "used before");
        planted(
            |h| h.losses.messages.extend([9]),
            "the bot was not told of the gap",
        );
        planted(|h| h.bot.truncate(5), "never reached the bot");
        planted(|h| h.group.swap(0, 1), "the group out of order");
        planted(|h| h.unknown.clear(), "without an outcome");
        planted(|h| h.provider.truncate(2), "reported sent");
        planted(|h| h.provider.push(1), "twice");
        planted(|h| h.provider.swap(0, 1), "the provider out of order");
        planted(|h| h.webhook.truncate(4), "never reached the webhook");
        planted(|h| h.webhook.swap(0, 1), "the webhook out of order");
        planted(|h| h.inbox_socket.truncate(3), "never reached the inbox");
        planted(|h| h.inbox_socket.push(3), "socket twice");
        planted(|h| h.inbox_socket.swap(0, 1), "socket out of order");
        planted(|h| h.bad_downloads.push(2), "wrong download");
        planted(|h| h.files_kept.clear(), "no file");
        planted(|h| h.look_ups.push((3, 0)), "missing when looked up");
        planted(|h| h.look_ups.push((3, 2)), "twice when looked up");
        planted(|h| h.listed.truncate(3), "not in their chat");
        planted(|h| h.listed.push(0), "twice in their chat");
        planted(|h| h.listed_replies.truncate(3), "no reply in");
        planted(|h| h.listed_replies.push(0), "two replies");
        planted(|h| h.found.truncate(3), "not found");
        planted(|h| h.found.push(0), "found twice");

        // A failover excuses the message that it took, and no other.
        let mut rewound = sound.clone();
        rewound.acknowledged.extend([4, 5]);
        rewound.losses.messages.insert(4);
        rewound.told_of_a_gap.extend(CONSUMERS);
        rewound.log_gaps.push((6, 99));
        rewound.log.push((100, None));
        assert!(rewound.without_losses().faults()[0].ends_with("not in the log; the first is 5"));
        rewound.acknowledged.pop();
        assert_eq!(rewound.without_losses().faults(), [""; 0]);
    }
}
