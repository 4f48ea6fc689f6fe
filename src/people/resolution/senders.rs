//! Finding the person who has an identity, and their conversation.

use super::{AliasDirectory, Encounter, PersonId, take_phone_from};
use crate::domain::conversation::Conversation;
use crate::domain::identity::Identity;
use crate::domain::time::Timestamp;

/// What an identity's aliases turn out to be.
#[derive(Default)]
struct Recognition<'a> {
    person: Option<PersonId>,
    /// The identity is one that the person has since left, as in a message that arrives late.
    is_outdated: bool,
    /// The aliases that are not the person's yet.
    new_aliases: Vec<&'a str>,
}

/// Returns the conversation of whoever had this identity at `at`, and makes it if they have none.
pub fn find_or_create<D: AliasDirectory>(
    directory: &mut D,
    who: &Identity,
    at: Timestamp,
    how: Encounter,
) -> Result<Conversation, D::Error> {
    let mut found = Recognition::default();
    for alias in who.aliases() {
        if let Some(unchanged) = consider_alias(directory, &mut found, who, alias, at)? {
            return Ok(unchanged);
        }
    }

    let person = found.person.unwrap_or_else(|| directory.new_person());
    for alias in found.new_aliases {
        let is_phone = who.phone.as_deref() == Some(alias);
        if !(is_phone && found.is_outdated) {
            directory.give_alias(alias, person)?;
        }
    }

    let conversations = directory.conversations_of(person)?;
    let Some(here) = conversations
        .into_iter()
        .find(|own| own.conversation.number == *directory.number())
    else {
        let mut contact = who.clone();
        if found.is_outdated && contact.user_id.is_some() {
            contact.phone = None;
        }
        return directory.create_conversation(person, &contact);
    };
    // A message that arrives late must not bring back an older identity.
    let is_current = how != Encounter::Named && !found.is_outdated && !here.is_newer_than(at);
    let mut conversation = here.conversation;
    if is_current {
        conversation.contact = who.completed_from(&conversation.contact);
        directory.set_contact(conversation.id, &conversation.contact)?;
    }
    Ok(conversation)
}

/// Adds what one alias tells to `found`. Returns the conversation if the identity holds nothing new for it.
fn consider_alias<'a, D: AliasDirectory>(
    directory: &mut D,
    found: &mut Recognition<'a>,
    who: &Identity,
    alias: &'a str,
    at: Timestamp,
) -> Result<Option<Conversation>, D::Error> {
    let Some(mut holder) = directory.holder(alias)? else {
        found.new_aliases.push(alias);
        return Ok(None);
    };
    let is_phone = who.phone.as_deref() == Some(alias);

    if let Some(retired_at) = holder.retired_at {
        // A phone number that was given up may be someone else's now. Within the very second, a
        // BSUID that we have not seen shows that it is.
        let has_new_user_id = !found.new_aliases.is_empty();
        let was_given_up_before = retired_at.seconds() < at.seconds()
            || (retired_at.seconds() == at.seconds() && has_new_user_id);
        let is_someone_elses = found.person.is_some_and(|person| person != holder.person);
        if (is_phone && was_given_up_before) || is_someone_elses {
            found.new_aliases.push(alias);
        } else {
            found.person = Some(holder.person);
            found.is_outdated = true;
        }
        return Ok(None);
    }

    if found.person.is_none()
        && found.new_aliases.is_empty()
        && let Some(here) = holder
            .here
            .take_if(|here| here.conversation.contact.already_has(who))
    {
        return Ok(Some(here.conversation));
    }

    // Two people have had this phone number. It belongs to the one who used it last.
    if is_phone && found.person != Some(holder.person) && holder.is_other_than(who) {
        if holder.here.is_some_and(|theirs| theirs.is_newer_than(at)) {
            found.is_outdated = true;
        } else {
            take_phone_from(directory, holder.person, alias)?;
            found.new_aliases.push(alias);
        }
        return Ok(None);
    }

    match found.person {
        // One identity has the aliases of two people, so they are one.
        Some(person) => directory.merge_people(person, holder.person)?,
        None => {
            found.person = Some(holder.person);
            found.is_outdated = false;
        }
    }
    Ok(None)
}
