//! Telling what a lossy failover took from what the relay skipped.
//!
//! The standby is read before it is promoted, so that nothing that the relay does afterwards can excuse a message.

use std::collections::HashSet;

use super::history::History;
use crate::postgres::Postgres;
use crate::webhook::number_in;

/// What the promoted standby lacked.
#[derive(Clone, Default)]
pub struct Losses {
    pub messages: HashSet<usize>,
    /// The messages whose reply the provider had, and the standby had no record of. These may be answered twice.
    pub replies: HashSet<usize>,
}

/// How many messages had got 200 at some moment. A standby that is made later has them all.
pub struct Progress(usize);

/// The messages that a standby has events for, and those that it has a reply to.
pub struct Survivors {
    messages: HashSet<usize>,
    replies: HashSet<usize>,
}

impl Progress {
    pub fn of(history: &History) -> Self {
        Self(history.acknowledged.len())
    }
}

impl Survivors {
    /// The standby must have no primary to follow any more.
    pub async fn in_standby(standby: &Postgres) -> anyhow::Result<Self> {
        let has_replayed_all = "SELECT 1 WHERE pg_last_wal_receive_lsn() IS NOT NULL";
        while standby.sql(has_replayed_all).await?.is_empty() {
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        }
        let numbers = async |condition: &str| {
            let texts = standby
                .sql(&format!("SELECT text FROM messages WHERE {condition}"))
                .await?;
            anyhow::Ok(
                texts
                    .lines()
                    .filter_map(|text| number_in(text.as_bytes()))
                    .collect(),
            )
        };
        Ok(Self {
            messages: numbers(
                "sender IS NOT NULL AND id NOT IN (SELECT message_id FROM held_events)",
            )
            .await?,
            replies: numbers("sender IS NULL").await?,
        })
    }
}

impl History {
    pub fn note_losses(&mut self, copied: &Progress, survivors: &Survivors) {
        let deliveries = [&self.bot, &self.group, &self.webhook, &self.inbox_socket];
        let seen = self.acknowledged[copied.0..]
            .iter()
            .chain(deliveries.into_iter().flatten());
        let messages = seen.filter(|number| !survivors.messages.contains(number));
        self.losses.messages.extend(messages);

        let answered = self
            .provider
            .iter()
            .chain(&self.pending)
            .chain(&self.unknown);
        let replies = answered.filter(|number| !survivors.replies.contains(number));
        self.losses.replies.extend(replies);
    }

    /// Returns the history without what a failover took. All that is left must keep every promise.
    pub fn without_losses(&self) -> Self {
        let mut rest = self.clone();
        let Losses { messages, replies } = &self.losses;
        for numbers in [
            &mut rest.acknowledged,
            &mut rest.bot,
            &mut rest.group,
            &mut rest.webhook,
            &mut rest.inbox_socket,
            &mut rest.files_sent,
            &mut rest.bad_downloads,
            &mut rest.files_kept,
            &mut rest.listed,
            &mut rest.found,
        ] {
            numbers.retain(|number| !messages.contains(number));
        }
        rest.look_ups
            .retain(|(number, _)| !messages.contains(number));
        for (_, number) in &mut rest.log {
            number.take_if(|number| messages.contains(number));
        }

        let has_record = |number: &usize| !messages.contains(number) && !replies.contains(number);
        rest.provider.retain(has_record);
        rest.listed_replies.retain(has_record);
        rest.sent.retain(has_record);
        rest.unknown.retain(has_record);
        rest.pending.retain(has_record);
        rest
    }
}
