//! Following a known person to new aliases.

use std::time::Duration;

use super::{AliasDirectory, AliasHolder, PersonId, take_phone_from};
use crate::domain::identity::Identity;
use crate::domain::time::Timestamp;

/// How much later than the change its notice may be dated.
const NOTICE_DELAY: Duration = Duration::from_secs(60 * 60);

/// Acts on WhatsApp's notice that this person, who was `old`, has been `new` since `at`.
pub fn follow_change<D: AliasDirectory>(
    directory: &mut D,
    person: PersonId,
    old: &Identity,
    new: &Identity,
    at: Timestamp,
) -> Result<(), D::Error> {
    for alias in new.aliases() {
        claim_alias(directory, person, new, alias, at)?;
    }

    let mut former_aliases = Vec::from_iter(old.phone.clone());
    if new.user_id.is_some() {
        former_aliases.extend(old.user_id.clone());
    }
    for own in directory.conversations_of(person)? {
        if own.is_newer_than(at) {
            continue;
        }
        let known = own.conversation;
        let mut contact = new.completed_from(&known.contact);
        // Another number may be in another business portfolio, where the BSUIDs differ.
        let has_same_user_ids = known.number == *directory.number()
            || (old.user_id.is_some() && known.contact.user_id == old.user_id);
        if !has_same_user_ids {
            if new.phone.is_none() {
                continue;
            }
            contact.user_id = known.contact.user_id;
            contact.parent_user_id = known.contact.parent_user_id;
        }
        former_aliases.extend(known.contact.phone);
        directory.set_contact(known.id, &contact)?;
        directory.set_changed_at(known.id, at)?;
    }

    for alias in &former_aliases {
        if !new.answers_to(alias) {
            directory.retire_alias(alias, person, at)?;
        }
    }
    Ok(())
}

/// Gives the person one alias of their new identity, and settles with whoever has it so far.
fn claim_alias<D: AliasDirectory>(
    directory: &mut D,
    person: PersonId,
    new: &Identity,
    alias: &str,
    at: Timestamp,
) -> Result<(), D::Error> {
    let Some(holder) = directory.holder(alias)? else {
        return directory.give_alias(alias, person);
    };
    // A later notice, which arrived first, has ended this alias too. It stays retired.
    if holder.retired_at > Some(at) {
        return directory.merge_people(person, holder.person);
    }
    if holder.person != person && holder.retired_at.is_none() {
        let is_phone = new.phone.as_deref() == Some(alias);
        let is_stranger =
            holder.is_other_than(new) || (new.user_id.is_none() && wrote_before(&holder, at));
        if is_phone && is_stranger {
            take_phone_from(directory, holder.person, alias)?;
        } else {
            // The person wrote under the new identity before the notice came.
            directory.merge_people(person, holder.person)?;
        }
    }
    directory.give_alias(alias, person)
}

/// Whether the holder of a phone number last used it before someone took it on at `at`.
fn wrote_before(holder: &AliasHolder, at: Timestamp) -> bool {
    let Some(theirs) = &holder.here else {
        return false;
    };
    let Some(last_wrote) = theirs.conversation.window.opened_at else {
        return false;
    };
    // Without a BSUID to go by, the holder may be the same person, and the notice dated late.
    if theirs.conversation.contact.user_id.is_none() {
        return last_wrote + NOTICE_DELAY < at;
    }
    last_wrote < at
}

/// Takes in the further aliases that a provider reports for the person whom we know as `contact`.
pub fn learn_aliases<D: AliasDirectory>(
    directory: &mut D,
    person: PersonId,
    contact: &Identity,
    reported: &Identity,
) -> Result<(), D::Error> {
    for alias in reported
        .aliases()
        .filter(|alias| !contact.answers_to(alias))
    {
        let Some(holder) = directory.holder(alias)? else {
            directory.give_alias(alias, person)?;
            continue;
        };
        if holder.retired_at.is_none() && !holder.is_other_than(contact) {
            directory.merge_people(person, holder.person)?;
        }
    }
    Ok(())
}
