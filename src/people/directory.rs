//! The people in the database, and the operations that apply the rules to them inside a transaction.

use super::merges;
use super::prefetch::AnnouncedSenders;
use super::resolution::{
    self, AliasDirectory, AliasHolder, Encounter, PersonConversation, PersonId,
};
use crate::conversations::{self, ConversationState, conversation_columns};
use crate::db::{Batch, DbConnection, DbError, Result, params};
use crate::domain::conversation::Conversation;
use crate::domain::identity::{Identity, alias_key};
use crate::domain::ids::{AccountId, ConversationId, NumberId};
use crate::domain::inbound::RepeatKey;
use crate::domain::time::Timestamp;

/// One of an account's business numbers.
#[derive(Clone, Copy)]
pub struct AccountNumber<'a> {
    pub account: &'a AccountId,
    pub number: &'a NumberId,
}

struct StoredDirectory<'a, 'b> {
    batch: &'a mut Batch<'b>,
    place: AccountNumber<'a>,
}

/// The holder's conversation has the window that is stored, which may trail the log.
pub(super) fn find_holder(
    db: &DbConnection,
    place: AccountNumber<'_>,
    alias: &str,
) -> Result<Option<AliasHolder>> {
    let sql = concat!(
        "SELECT a.person_id, a.retired_at, c.changed_at, ",
        conversation_columns!(),
        " FROM person_aliases a
          LEFT JOIN conversations c ON c.person_id = a.person_id AND c.number = ?3
          WHERE a.account = ?1 AND a.alias = ?2"
    );
    db.first(
        sql,
        params![place.account, &*alias_key(alias), place.number],
        |row| {
            let mut holder = AliasHolder {
                person: row.get(0)?,
                retired_at: row.get(1)?,
                here: None,
            };
            if row.get::<Option<ConversationId>>(3)?.is_some() {
                holder.here = Some(PersonConversation {
                    conversation: conversations::read_conversation(row, 3)?,
                    changed_at: row.get(2)?,
                });
            }
            Ok(holder)
        },
    )
}

/// Lists the person's conversations on all numbers.
pub fn conversations_of(batch: &Batch<'_>, person: PersonId) -> Result<Vec<PersonConversation>> {
    let sql = concat!(
        "SELECT c.changed_at, ",
        conversation_columns!(),
        " FROM conversations c WHERE c.person_id = ?1"
    );
    batch.db.all(sql, params![person], |row| {
        let stored = conversations::read_conversation(row, 1)?;
        Ok(PersonConversation {
            conversation: conversations::with_current_window(batch, stored),
            changed_at: row.get(0)?,
        })
    })
}

fn person_of(batch: &Batch<'_>, conversation: ConversationId) -> Result<PersonId> {
    let sql = "SELECT person_id FROM conversations WHERE id = ?1";
    Ok(batch
        .db
        .value(sql, params![conversation])?
        .unwrap_or_default())
}

impl StoredDirectory<'_, '_> {
    fn stored_alias(&self, alias: &str) -> (AccountId, String) {
        (self.place.account.clone(), alias_key(alias).into_owned())
    }

    fn known(&self) -> &AnnouncedSenders {
        self.batch.state()
    }

    fn known_mut(&mut self) -> &mut AnnouncedSenders {
        self.batch.state_mut()
    }
}

impl AliasDirectory for StoredDirectory<'_, '_> {
    type Error = DbError;

    fn number(&self) -> &NumberId {
        self.place.number
    }

    fn holder(&self, alias: &str) -> Result<Option<AliasHolder>> {
        if self
            .known()
            .unknown_aliases
            .contains(&self.stored_alias(alias))
        {
            return Ok(None);
        }
        let Some(mut holder) = find_holder(self.batch.db, self.place, alias)? else {
            return Ok(None);
        };
        if let Some(mut here) = holder.here.take() {
            here.conversation = conversations::with_current_window(self.batch, here.conversation);
            holder.here = Some(here);
        }
        Ok(Some(holder))
    }

    fn conversations_of(&self, person: PersonId) -> Result<Vec<PersonConversation>> {
        if self.known().new_person == Some(person) {
            return Ok(Vec::new());
        }
        conversations_of(self.batch, person)
    }

    fn new_person(&mut self) -> PersonId {
        let person = self.batch.next_id();
        self.known_mut().new_person = Some(person);
        person
    }

    fn give_alias(&mut self, alias: &str, person: PersonId) -> Result<()> {
        let stored = self.stored_alias(alias);
        self.known_mut().unknown_aliases.remove(&stored);
        let sql = "INSERT INTO person_aliases (account, alias, person_id) VALUES (?1, ?2, ?3)
                   ON CONFLICT (account, alias) DO UPDATE SET person_id = ?3, retired_at = NULL";
        self.batch
            .db
            .execute(sql, params![self.place.account, &*alias_key(alias), person])
    }

    fn retire_alias(&mut self, alias: &str, person: PersonId, at: Timestamp) -> Result<()> {
        let sql = "UPDATE person_aliases SET retired_at = coalesce(retired_at, ?4)
                   WHERE account = ?1 AND alias = ?2 AND person_id = ?3";
        self.batch.db.execute(
            sql,
            params![self.place.account, &*alias_key(alias), person, at],
        )
    }

    fn create_conversation(
        &mut self,
        person: PersonId,
        contact: &Identity,
    ) -> Result<Conversation> {
        self.known_mut().new_person = None;
        conversations::create(
            self.batch,
            self.place.account,
            self.place.number,
            person,
            contact,
        )
    }

    fn set_contact(&mut self, conversation: ConversationId, contact: &Identity) -> Result<()> {
        conversations::set_contact(self.batch, conversation, contact)
    }

    fn set_changed_at(&mut self, conversation: ConversationId, at: Timestamp) -> Result<()> {
        let sql = "UPDATE conversations SET changed_at = ?2 WHERE id = ?1";
        self.batch.db.execute(sql, params![conversation, at])
    }

    fn merge_people(&mut self, person: PersonId, other: PersonId) -> Result<()> {
        self.known_mut().new_person = None;
        merges::merge_people(self.batch, self.place.account, person, other)
    }
}

/// Finds the conversation of the person with any of these aliases, and changes nothing.
pub fn conversation_of(
    batch: &Batch<'_>,
    place: AccountNumber<'_>,
    who: &Identity,
) -> Result<Option<Conversation>> {
    for alias in who.aliases() {
        if let Some(holder) = find_holder(batch.db, place, alias)? {
            return Ok(holder
                .here
                .map(|here| conversations::with_current_window(batch, here.conversation)));
        }
    }
    Ok(None)
}

/// Returns the person's conversation, which is made if it is their first time, with its window afterwards.
pub fn meet(
    batch: &mut Batch<'_>,
    place: AccountNumber<'_>,
    who: &Identity,
    at: Timestamp,
    how: Encounter,
) -> Result<ConversationState> {
    let now = batch.now;
    let renew_window = |state: &mut ConversationState| {
        if how == Encounter::Opens {
            state.window = state.window.renewed(at, now);
        }
    };
    let fingerprint = RepeatKey::of_sender(place.account, place.number, who);
    if let Some(remembered) = conversations::recent_senders(batch).get(fingerprint) {
        let before = remembered.window;
        renew_window(remembered);
        let state = remembered.clone();
        conversations::watch_window(batch, state.id, before, state.window)?;
        return Ok(state);
    }

    let conversation =
        resolution::find_or_create(&mut StoredDirectory { batch, place }, who, at, how)?;
    let is_present_identity = conversation.contact.already_has(who);
    let before = conversation.window;
    let mut state = ConversationState::from(conversation);
    renew_window(&mut state);
    if is_present_identity {
        conversations::recent_senders(batch).remember(fingerprint, state.clone());
    } else {
        conversations::recent_senders(batch).forget(state.id);
    }
    conversations::watch_window(batch, state.id, before, state.window)?;
    Ok(state)
}

/// Acts on WhatsApp's notice that this conversation's person, who was `old`, is `new` now.
pub fn follow_change(
    batch: &mut Batch<'_>,
    place: AccountNumber<'_>,
    conversation: ConversationId,
    old: &Identity,
    new: &Identity,
    at: Timestamp,
) -> Result<()> {
    let person = person_of(batch, conversation)?;
    let at = at.min(batch.now);
    resolution::follow_change(&mut StoredDirectory { batch, place }, person, old, new, at)
}

/// Takes in further aliases that the provider reports for the recipient of a send.
///
/// Returns the conversation as it stands afterwards, which after a merge may be another one.
pub fn learn_aliases(
    batch: &mut Batch<'_>,
    account: &AccountId,
    known: Conversation,
    reported: &Identity,
) -> Result<Conversation> {
    let has_news = reported
        .aliases()
        .any(|alias| !known.contact.answers_to(alias));
    if !has_news || resolution::are_different_people(reported, &known.contact) {
        return Ok(known);
    }
    let place = AccountNumber {
        account,
        number: &known.number,
    };
    let person = person_of(batch, known.id)?;
    resolution::learn_aliases(
        &mut StoredDirectory { batch, place },
        person,
        &known.contact,
        reported,
    )?;
    let (_, conversation) = conversations::load(batch, known.id)?;
    Ok(conversation)
}
