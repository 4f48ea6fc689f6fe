//! Looking up the senders of all of a batch's messages with one query, which only PostgreSQL runs.

use std::sync::Arc;

use crate::conversations::{self, conversation_columns};
use crate::db::{Batch, Result, ToValue, Value, WriterState};
use crate::domain::identity::{Identity, alias_key};
use crate::domain::ids::{AccountId, NumberId};
use crate::domain::inbound::RepeatKey;

struct AnnouncedSender {
    account: AccountId,
    number: NumberId,
    identity: Arc<Identity>,
}

/// The senders whose conversations the open transaction is going to look up.
#[derive(Default)]
pub struct AnnouncedSenders(Vec<AnnouncedSender>);

impl WriterState for AnnouncedSenders {
    fn begin(&mut self, _answer: Option<i64>) {
        self.0.clear();
    }
}

/// Says that a write in this batch is going to look for this sender's conversation.
pub fn announce_sender(
    batch: &mut Batch<'_>,
    account: &AccountId,
    number: &NumberId,
    identity: &Arc<Identity>,
) {
    batch
        .state_mut::<AnnouncedSenders>()
        .0
        .push(AnnouncedSender {
            account: account.clone(),
            number: number.clone(),
            identity: identity.clone(),
        });
}

/// Puts the announced senders whose identity has not changed among the recent senders.
pub fn prefetch_senders(batch: &mut Batch<'_>) -> Result<()> {
    let senders = std::mem::take(&mut batch.state_mut::<AnnouncedSenders>().0);
    if senders.is_empty() {
        return Ok(());
    }
    let first_aliases = senders
        .iter()
        .map(|sender| sender.identity.aliases().next().unwrap_or_default());
    let alias_keys: Vec<_> = first_aliases.map(alias_key).collect();
    let accounts: Vec<_> = senders
        .iter()
        .map(|sender| sender.account.to_value())
        .collect();
    let numbers: Vec<_> = senders
        .iter()
        .map(|sender| sender.number.to_value())
        .collect();
    let aliases: Vec<_> = alias_keys.iter().map(|alias| Value::Text(alias)).collect();
    let sql = concat!(
        "SELECT w.place, ",
        conversation_columns!(),
        " FROM unnest(?1::text[], ?2::text[], ?3::text[]) WITH ORDINALITY AS w (account, number, alias, place)
          JOIN person_aliases a ON a.account = w.account AND a.alias = w.alias AND a.retired_at IS NULL
          JOIN conversations c ON c.person_id = a.person_id AND c.number = w.number"
);
    let lists = [
        Value::List(&accounts),
        Value::List(&numbers),
        Value::List(&aliases),
    ];
    let found = batch.db.all(sql, &lists, |row| {
        let index = row.get::<u32>(0)? as usize - 1;
        Ok((&senders[index], conversations::read_conversation(row, 1)?))
    })?;
    for (sender, conversation) in found {
        if conversation.contact.already_has(&sender.identity) {
            let fingerprint =
                RepeatKey::of_sender(&sender.account, &sender.number, &sender.identity);
            conversations::recent_senders(batch).remember(fingerprint, conversation.into());
        }
    }
    Ok(())
}
