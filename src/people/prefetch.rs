//! Looking up the senders of all of a batch's messages with one query, which only PostgreSQL runs.

use std::sync::Arc;

use foldhash::HashSet;

use super::resolution::PersonId;
use crate::conversations::{self, conversation_columns};
use crate::db::{Batch, PrefetchAnswer, Result, Row, ToValue, Value, WriterState};
use crate::domain::conversation::Conversation;
use crate::domain::identity::{Identity, alias_key};
use crate::domain::ids::{AccountId, ConversationId, NumberId};
use crate::domain::inbound::RepeatKey;

/// Returns a row for each alias that the account has ever known, with the conversation of whoever has it now.
const SELECT_HOLDERS: &str = concat!(
    "SELECT w.place, ",
    conversation_columns!(),
    " FROM unnest(?1::text[], ?2::text[], ?3::text[]) WITH ORDINALITY AS w (account, number, alias, place)
     JOIN person_aliases a ON a.account = w.account AND a.alias = w.alias
     LEFT JOIN conversations c ON c.person_id = a.person_id AND c.number = w.number AND a.retired_at IS NULL"
);

struct AnnouncedAlias {
    account: AccountId,
    number: NumberId,
    /// The alias as it is stored.
    key: String,
    /// The sender's whole identity comes with its first alias, which decides who the sender is.
    sender: Option<Arc<Identity>>,
}

/// The senders that the open transaction is going to look up, and what it knows of those who are new.
#[derive(Default)]
pub struct AnnouncedSenders {
    aliases: Vec<AnnouncedAlias>,
    /// Aliases that nobody in their account has or has had.
    pub(super) unknown_aliases: HashSet<(AccountId, String)>,
    /// The person who was made last, for as long as they have no conversation.
    pub(super) new_person: Option<PersonId>,
}

impl WriterState for AnnouncedSenders {
    fn begin(&mut self) {
        *self = Self::default();
    }
}

/// Says that a write in this batch is going to look for this sender's conversation.
pub fn announce_sender(
    batch: &mut Batch<'_>,
    account: &AccountId,
    number: &NumberId,
    identity: &Arc<Identity>,
) {
    let announced = &mut batch.state_mut::<AnnouncedSenders>().aliases;
    let mut sender = Some(identity.clone());
    for alias in identity.aliases() {
        announced.push(AnnouncedAlias {
            account: account.clone(),
            number: number.clone(),
            key: alias_key(alias).into_owned(),
            sender: sender.take(),
        });
    }
}

/// Puts the announced senders whose identity has not changed among the recent senders, and notes the aliases that
/// are new. Neither kind of sender then needs a query of its own.
pub fn prefetch_senders(batch: &mut Batch<'_>) -> Result<Option<PrefetchAnswer>> {
    let aliases = std::mem::take(&mut batch.state_mut::<AnnouncedSenders>().aliases);
    if aliases.is_empty() {
        return Ok(None);
    }
    let accounts: Vec<_> = aliases
        .iter()
        .map(|alias| alias.account.to_value())
        .collect();
    let numbers: Vec<_> = aliases
        .iter()
        .map(|alias| alias.number.to_value())
        .collect();
    let keys: Vec<_> = aliases.iter().map(|alias| alias.key.to_value()).collect();
    let lists = [
        Value::List(&accounts),
        Value::List(&numbers),
        Value::List(&keys),
    ];
    let holders = batch.db.pipeline(SELECT_HOLDERS, &lists, read_holder)?;
    Ok(Some(Box::new(move |batch| {
        let holders = holders.all(batch.db)?;
        take_in(batch, aliases, holders);
        Ok(())
    })))
}

/// Returns the alias's index among the announced ones, and its holder's conversation.
fn read_holder(row: &Row<'_>) -> Result<(usize, Option<Conversation>)> {
    let index = row.get::<u32>(0)? as usize - 1;
    if row.get::<Option<ConversationId>>(1)?.is_none() {
        return Ok((index, None));
    }
    Ok((index, Some(conversations::read_conversation(row, 1)?)))
}

fn take_in(
    batch: &mut Batch<'_>,
    aliases: Vec<AnnouncedAlias>,
    holders: Vec<(usize, Option<Conversation>)>,
) {
    let mut is_known = vec![false; aliases.len()];
    for (index, conversation) in holders {
        is_known[index] = true;
        let alias = &aliases[index];
        if let Some(sender) = &alias.sender
            && let Some(conversation) = conversation
            && conversation.contact.already_has(sender)
        {
            let fingerprint = RepeatKey::of_sender(&alias.account, &alias.number, sender);
            conversations::recent_senders(batch).remember(fingerprint, conversation.into());
        }
    }
    let unknown = &mut batch.state_mut::<AnnouncedSenders>().unknown_aliases;
    for (alias, is_known) in aliases.into_iter().zip(is_known) {
        if !is_known {
            unknown.insert((alias.account, alias.key));
        }
    }
}
