//! Telling who someone is from their phone numbers and BSUIDs, as those come, go and change.

use std::sync::Arc;
use std::time::Duration;

use super::merges;
use super::shared_numbers::SharedNumbers;
use crate::conversations::{self, ConversationState, conversation_columns};
use crate::db::{Batch, Database, DbConnection, Result, params};
use crate::domain::access::{Scope, out_of_scope};
use crate::domain::conversation::Conversation;
use crate::domain::failure::Failure;
use crate::domain::identity::{Identity, alias_key};
use crate::domain::ids::{AccountId, ConversationId, NumberId};
use crate::domain::inbound::RepeatKey;
use crate::domain::routing::Audience;
use crate::domain::team::Action;
use crate::domain::time::Timestamp;
use crate::domain::window::Window;
use crate::log;
use crate::numbers::Numbers;

/// For this long a caller reaches someone by the number that they gave up. Later it may be a stranger's.
pub const FORWARDING: Duration = Duration::from_secs(24 * 60 * 60);

/// How we come upon a person.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Encounter {
    /// They wrote or called, which opens the window.
    Opens,
    /// Their present identity came with something that does not.
    Speaks,
    /// Someone else names them.
    Named,
}

/// One account's people, seen from one of its numbers.
#[derive(Clone, Copy)]
pub struct AccountNumber<'a> {
    pub account: &'a AccountId,
    pub number: &'a NumberId,
}

/// Whose an alias is.
struct Holder {
    person: i64,
    /// When they gave it up.
    retired_at: Option<Timestamp>,
    /// When a notice last changed the contact of their conversation.
    changed_at: Option<Timestamp>,
    conversation: Option<Conversation>,
}

impl Holder {
    /// Two BSUIDs on one number are two people, whatever phone number they have had in turn.
    fn is_other_than(&self, who: &Identity) -> bool {
        let own = self
            .conversation
            .as_ref()
            .and_then(|known| known.contact.user_id.as_ref());
        own.zip(who.user_id.as_ref())
            .is_some_and(|(own, other)| own != other)
    }
}

fn holder(db: &DbConnection, place: AccountNumber<'_>, alias: &str) -> Result<Option<Holder>> {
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
            let id: Option<ConversationId> = row.get(3)?;
            Ok(Holder {
                person: row.get(0)?,
                retired_at: row.get(1)?,
                changed_at: row.get(2)?,
                conversation: id
                    .map(|_| conversations::read_conversation(row, 3))
                    .transpose()?,
            })
        },
    )
}

/// Whether a contact that dates from the latest of these times is newer than `at`.
fn is_newer(window: Window, changed_at: Option<Timestamp>, at: Timestamp) -> bool {
    window.opened_at.max(changed_at).map(Timestamp::seconds) > Some(at.seconds())
}

/// The conversation of the person with any of these aliases.
pub fn conversation_of(
    batch: &Batch<'_>,
    place: AccountNumber<'_>,
    who: &Identity,
) -> Result<Option<Conversation>> {
    for alias in who.aliases() {
        if let Some(holder) = holder(batch.db, place, alias)? {
            return Ok(holder
                .conversation
                .map(|found| conversations::with_current_window(batch, found)));
        }
    }
    Ok(None)
}

/// The person's conversation, made if it is their first time, with its window afterwards.
pub fn meet(
    batch: &mut Batch<'_>,
    place: AccountNumber<'_>,
    who: &Identity,
    at: Timestamp,
    how: Encounter,
) -> Result<ConversationState> {
    let now = batch.now;
    let renew = |seat: &mut ConversationState| {
        let before = seat.window;
        seat.window = if how == Encounter::Opens {
            before.renewed(at, now)
        } else {
            before
        };
        (before, seat.clone())
    };
    let fingerprint = RepeatKey::of_sender(place.account, place.number, who);
    let (before, seat) = match conversations::recent_senders(batch).get(fingerprint) {
        Some(known) => renew(known),
        None => {
            let conversation = find_or_create(batch, place, who, at, how)?;
            let is_current = conversation.contact.already_has(who);
            let (before, seat) = renew(&mut conversation.into());
            match is_current {
                true => conversations::recent_senders(batch).remember(fingerprint, seat.clone()),
                false => conversations::recent_senders(batch).forget(seat.id),
            }
            (before, seat)
        }
    };
    conversations::watch_window(batch, seat.id, before, seat.window).map(|()| seat)
}

fn find_or_create(
    batch: &mut Batch<'_>,
    place: AccountNumber<'_>,
    who: &Identity,
    at: Timestamp,
    how: Encounter,
) -> Result<Conversation> {
    let mut person = None;
    let mut is_former = false;
    let mut new_aliases = Vec::new();
    for alias in who.aliases() {
        let is_phone = who.phone.as_deref() == Some(alias);
        let Some(mut holder) = holder(batch.db, place, alias)? else {
            new_aliases.push(alias);
            continue;
        };
        let is_unchanged = |known: &mut Conversation| known.contact.already_has(who);
        if person.is_none()
            && new_aliases.is_empty()
            && holder.retired_at.is_none()
            && let Some(known) = holder.conversation.take_if(is_unchanged)
        {
            return Ok(conversations::with_current_window(batch, known));
        }
        // Someone else may have the number now. Within the very second, a new BSUID tells.
        let is_given_up = |retired: Timestamp| {
            is_phone && (retired.seconds(), new_aliases.is_empty()) < (at.seconds(), true)
        };
        match (holder.retired_at, person) {
            (Some(retired), _) if is_given_up(retired) => new_aliases.push(alias),
            (None, _) if is_phone && person != Some(holder.person) && holder.is_other_than(who) => {
                let is_theirs_since = |theirs: &Conversation| {
                    is_newer(
                        log::current_window(batch, theirs.id, theirs.window),
                        holder.changed_at,
                        at,
                    )
                };
                match holder.conversation.as_ref().is_some_and(is_theirs_since) {
                    true => is_former = true,
                    false => {
                        take_phone_from(batch, holder.person, alias)?;
                        new_aliases.push(alias);
                    }
                }
            }
            (retired, None) => (person, is_former) = (Some(holder.person), retired.is_some()),
            (retired, Some(known)) if known == holder.person => is_former |= retired.is_some(),
            (Some(_), Some(_)) => new_aliases.push(alias),
            (None, Some(known)) => {
                merges::merge_people(batch, place.account, known, holder.person)?
            }
        }
    }
    let person = person.unwrap_or_else(|| batch.next_id());
    for alias in new_aliases
        .into_iter()
        .filter(|alias| !is_former || who.phone.as_deref() != Some(alias))
    {
        give_alias(batch, place.account, alias, person)?;
    }
    let own = conversations_of(batch, person)?
        .into_iter()
        .find(|(known, _)| known.number == *place.number);
    let Some((mut conversation, changed_at)) = own else {
        let phone = who
            .phone
            .clone()
            .filter(|_| !is_former || who.user_id.is_none());
        return conversations::create(
            batch,
            place.account,
            place.number,
            person,
            &Identity {
                phone,
                ..who.clone()
            },
        );
    };
    // A message that arrives late must not bring back an older identity.
    if how != Encounter::Named && !is_former && !is_newer(conversation.window, changed_at, at) {
        conversation.contact = who.completed_from(&conversation.contact);
        conversations::set_contact(batch, conversation.id, &conversation.contact)?;
    }
    Ok(conversation)
}

/// Acts on WhatsApp's notice that this conversation's person, who was `old`, is `new` now.
pub fn follow_change(
    batch: &mut Batch<'_>,
    place: AccountNumber<'_>,
    conversation: ConversationId,
    (old, new): (&Identity, &Identity),
    at: Timestamp,
) -> Result<()> {
    let person = person_of(batch, conversation)?;
    let at = at.min(batch.now);
    for alias in new.aliases() {
        match holder(batch.db, place, alias)? {
            // A later notice, which came first, has ended this one too.
            Some(holder) if holder.retired_at > Some(at) => {
                merges::merge_people(batch, place.account, person, holder.person)?;
                continue;
            }
            Some(holder) if holder.person == person || holder.retired_at.is_some() => {}
            Some(holder)
                if new.phone.as_deref() == Some(alias)
                    && (holder.is_other_than(new)
                        || new.user_id.is_none() && had_it_before(batch, &holder, at)) =>
            {
                take_phone_from(batch, holder.person, alias)?;
            }
            // They wrote under the new identity before the notice came.
            Some(holder) => merges::merge_people(batch, place.account, person, holder.person)?,
            None => {}
        }
        give_alias(batch, place.account, alias, person)?;
    }
    let mut former = vec![
        old.phone.clone(),
        new.user_id.as_ref().and(old.user_id.clone()),
    ];
    for (known, changed_at) in conversations_of(batch, person)? {
        if is_newer(known.window, changed_at, at) {
            continue;
        }
        let mut contact = new.completed_from(&known.contact);
        // Another number may be in another business portfolio, where the BSUIDs differ.
        if known.number != *place.number
            && (old.user_id.is_none() || known.contact.user_id != old.user_id)
        {
            if new.phone.is_none() {
                continue;
            }
            (contact.user_id, contact.parent_user_id) =
                (known.contact.user_id, known.contact.parent_user_id);
        }
        former.push(known.contact.phone);
        conversations::set_contact(batch, known.id, &contact)?;
        batch.db.execute(
            "UPDATE conversations SET changed_at = ?2 WHERE id = ?1",
            params![known.id, at],
        )?;
    }
    for alias in former
        .iter()
        .flatten()
        .filter(|alias| !new.answers_to(alias))
    {
        let sql = "UPDATE person_aliases SET retired_at = coalesce(retired_at, ?4)
                   WHERE account = ?1 AND alias = ?2 AND person_id = ?3";
        batch
            .db
            .execute(sql, params![place.account, &*alias_key(alias), person, at])?;
    }
    Ok(())
}

/// Whether the holder of a phone number was using it before someone took it on at `at`. Without
/// a BSUID to go by, an hour is allowed for a notice that is dated late.
fn had_it_before(batch: &Batch<'_>, holder: &Holder, at: Timestamp) -> bool {
    holder.conversation.as_ref().is_some_and(|theirs| {
        let slack = Duration::from_secs(theirs.contact.user_id.as_ref().map_or(60 * 60, |_| 0));
        let last_wrote = log::current_window(batch, theirs.id, theirs.window).opened_at;
        last_wrote.is_some_and(|last| last + slack < at)
    })
}

/// Takes in further aliases that the provider gives for the recipient of a send. Returns the
/// conversation as it stands afterwards.
pub fn learn_aliases(
    batch: &mut Batch<'_>,
    account: &AccountId,
    known: Conversation,
    who: &Identity,
) -> Result<Conversation> {
    let is_someone_else = who
        .user_id
        .as_ref()
        .zip(known.contact.user_id.as_ref())
        .is_some_and(|(a, b)| a != b);
    if is_someone_else || who.aliases().all(|alias| known.contact.answers_to(alias)) {
        return Ok(known);
    }
    let place = AccountNumber {
        account,
        number: &known.number,
    };
    let person = person_of(batch, known.id)?;
    for alias in who
        .aliases()
        .filter(|alias| !known.contact.answers_to(alias))
    {
        match holder(batch.db, place, alias)? {
            None => give_alias(batch, account, alias, person)?,
            Some(holder) if holder.retired_at.is_some() || holder.is_other_than(&known.contact) => {
            }
            Some(holder) => merges::merge_people(batch, account, person, holder.person)?,
        }
    }
    Ok(conversations::load(batch, known.id)?.1)
}

fn person_of(batch: &Batch<'_>, conversation: ConversationId) -> Result<i64> {
    let sql = "SELECT person_id FROM conversations WHERE id = ?1";
    Ok(batch
        .db
        .value(sql, params![conversation])?
        .unwrap_or_default())
}

/// Each with the time of the last notice that changed its contact.
pub fn conversations_of(
    batch: &Batch<'_>,
    person: i64,
) -> Result<Vec<(Conversation, Option<Timestamp>)>> {
    let sql = concat!(
        "SELECT c.changed_at, ",
        conversation_columns!(),
        " FROM conversations c WHERE c.person_id = ?1"
    );
    batch.db.all(sql, params![person], |row| {
        Ok((
            conversations::with_current_window(batch, conversations::read_conversation(row, 1)?),
            row.get(0)?,
        ))
    })
}

fn give_alias(batch: &Batch<'_>, account: &AccountId, alias: &str, person: i64) -> Result<()> {
    let sql = "INSERT INTO person_aliases (account, alias, person_id) VALUES (?1, ?2, ?3)
               ON CONFLICT (account, alias) DO UPDATE SET person_id = ?3, retired_at = NULL";
    batch
        .db
        .execute(sql, params![account, &*alias_key(alias), person])
}

/// So that replies to them no longer go to a phone that is someone else's.
fn take_phone_from(batch: &mut Batch<'_>, person: i64, phone: &str) -> Result<()> {
    for (known, _) in conversations_of(batch, person)? {
        if known.contact.answers_to(phone) && known.contact.user_id.is_some() {
            conversations::set_contact(
                batch,
                known.id,
                &Identity {
                    phone: None,
                    ..known.contact
                },
            )?;
        }
    }
    Ok(())
}

/// Finds and starts conversations by who the customer is.
pub struct People {
    pub(super) database: Arc<Database>,
    pub(super) numbers: Arc<Numbers>,
    pub(super) shared_numbers: Arc<SharedNumbers>,
}

impl People {
    pub fn new(
        database: &Arc<Database>,
        numbers: &Arc<Numbers>,
        shared_numbers: &Arc<SharedNumbers>,
    ) -> Self {
        Self {
            database: database.clone(),
            numbers: numbers.clone(),
            shared_numbers: shared_numbers.clone(),
        }
    }

    /// The person's conversation. If they have none, `may_start` says whether to start one, or why not.
    pub async fn conversation_to(
        &self,
        scope: &Scope,
        (number, who): (Option<&str>, Identity),
        may_start: Result<(), Failure>,
    ) -> Result<ConversationId, Failure> {
        let number = self.numbers.in_scope(scope, number)?;
        self.shared_numbers
            .check_joined(&scope.account, &number, &who)
            .await?;
        let number = &number.id;

        match self.conversation_with(&scope.account, number, &who).await? {
            Some(known) => Ok(known),
            None if scope.conversation.is_some()
                || !scope.may(Action::Write, Default::default(), Audience::Nobody) =>
            {
                Err(out_of_scope())
            }
            None => {
                may_start?;
                Ok(self.start_conversation(&scope.account, number, who).await?)
            }
        }
    }

    /// The conversations of whoever has this phone number or BSUID, the most recently active first.
    pub async fn conversations_with(
        &self,
        account: AccountId,
        alias: &str,
    ) -> Result<Vec<Conversation>> {
        let sql = concat!(
            "SELECT ", conversation_columns!(), " FROM person_aliases a JOIN conversations c ON c.person_id = a.person_id
             WHERE a.account = ?1 AND a.alias = ?2 AND a.retired_at IS NULL ORDER BY c.latest_id DESC"
        );
        let alias = alias_key(alias).into_owned();
        let find = move |db: &DbConnection| {
            db.all(sql, params![account, alias], |row| {
                conversations::read_conversation(row, 0)
            })
        };
        match self.database.read(find.clone()).await? {
            // Only their order needs the indexes that trail the log.
            several if several.len() > 1 => self.database.read_indexed(find).await,
            one => Ok(one),
        }
    }

    /// The conversation, on this number, of the person with this phone number or BSUID.
    pub async fn conversation_with(
        &self,
        account: &AccountId,
        number: &NumberId,
        who: &Identity,
    ) -> Result<Option<ConversationId>> {
        let account = account.clone();
        let number = number.clone();
        let is_phone = who.user_id.is_none();
        let alias = who.aliases().next().unwrap_or_default().to_owned();
        let found = self.database.read(move |db| {
            holder(
                db,
                AccountNumber {
                    account: &account,
                    number: &number,
                },
                &alias,
            )
        });
        let is_reached = |holder: &Holder| {
            !is_phone
                || holder
                    .retired_at
                    .is_none_or(|at| Timestamp::now() < at + FORWARDING)
        };
        Ok(found
            .await?
            .filter(is_reached)
            .and_then(|holder| Some(holder.conversation?.id)))
    }

    /// For writing to someone first.
    pub async fn start_conversation(
        &self,
        account: &AccountId,
        number: &NumberId,
        who: Identity,
    ) -> Result<ConversationId> {
        let account = account.clone();
        let number = number.clone();
        self.database
            .write(move |batch| {
                let place = AccountNumber {
                    account: &account,
                    number: &number,
                };
                Ok(meet(batch, place, &who, batch.now, Encounter::Named)?.id)
            })
            .await
    }
}
