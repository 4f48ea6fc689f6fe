//! Working out whom an item of a webhook is from, or is for.

use std::borrow::Cow;

use crate::domain::identity::{Identity, alias_key, is_alias, is_user_id, phone_digits};
use crate::json::Json;

pub const SENDER_IDS: [&str; 3] = ["from", "from_user_id", "from_parent_user_id"];
pub const RECIPIENT_IDS: [&str; 3] = ["to", "to_user_id", "to_parent_user_id"];
pub const CONTACT_IDS: [&str; 3] = ["wa_id", "user_id", "parent_user_id"];
const PREVIOUS_IDS: [&str; 3] = [
    "previous_wa_id",
    "previous_user_id",
    "previous_parent_user_id",
];

const MAX_NAME_BYTES: usize = 1024;

/// A country that lengthens its numbers keeps this many digits at their end.
const LASTING_DIGITS: usize = 8;

/// A change's `contacts`. They are joined to items by id, never by position.
pub struct ChangeContacts<'a> {
    /// The list is sorted by the aliases' keys, since a batch may have thousands.
    by_alias: Vec<(Cow<'a, str>, Json<'a>)>,
    /// The change's contact, if it has exactly one.
    only: Option<Json<'a>>,
}

impl<'a> ChangeContacts<'a> {
    pub fn of(value: Json<'a>) -> Self {
        let mut by_alias = Vec::new();
        let mut only = None;
        let contacts = value.get("contacts").and_then(Json::items);
        for (index, contact) in contacts.into_iter().flatten().enumerate() {
            only = (index == 0).then_some(contact);
            let aliases = CONTACT_IDS.iter().filter_map(|name| alias(contact, name));
            by_alias.extend(aliases.map(|alias| (alias, contact)));
        }
        by_alias.sort_by(|a, b| alias_key(&a.0).cmp(&alias_key(&b.0)));
        Self { by_alias, only }
    }

    fn find(&self, alias: &str) -> Option<Json<'a>> {
        let key = alias_key(alias);
        let at = self
            .by_alias
            .binary_search_by(|(known, _)| alias_key(known).cmp(&key));
        at.ok().map(|at| self.by_alias[at].1)
    }

    /// Finds the person's entry. The only one stands for a person who has no id, or whose phone it spells differently.
    fn entry_of(&self, person: &Identity) -> Option<Json<'a>> {
        if let Some(listed) = person.aliases().find_map(|alias| self.find(alias)) {
            return Some(listed);
        }
        let only = self.only?;
        if person.address().is_none() {
            return Some(only);
        }
        let has_same_phone = are_alike(person.phone.as_ref()?, &alias(only, "wa_id")?);
        let has_other_user_id = person.user_id.is_some() && alias(only, "user_id").is_some();
        (has_same_phone && !has_other_user_id).then_some(only)
    }

    pub fn sender(&self, item: Json<'_>) -> Result<Identity, &'static str> {
        let mut sender = identity(item, SENDER_IDS);
        let Some(notice) = item.get("system") else {
            let mut sender = self.completed(sender)?;
            if sender.phone.is_none() {
                sender.phone = own_shared_phone(item);
            }
            return Ok(sender);
        };

        // A notice of a change belongs to who the person was, whom it may name only inside `system`.
        let before = identity(notice, PREVIOUS_IDS);
        let after = identity(notice, CONTACT_IDS);
        if sender.user_id.is_none() || sender.user_id == after.user_id {
            sender.user_id = previous_user_id_in_body(notice).or(sender.user_id);
        }
        sender.user_id = before.user_id.or(sender.user_id);
        sender.parent_user_id = before.parent_user_id.or(sender.parent_user_id);
        if sender.address().is_none() {
            sender.phone = before.phone;
        }
        self.completed(sender).or_else(|_| self.completed(after))
    }

    /// Adds what the change's contacts say of this person.
    pub fn completed(&self, mut person: Identity) -> Result<Identity, &'static str> {
        if let Some(contact) = self.entry_of(&person) {
            let ids = [
                &mut person.phone,
                &mut person.user_id,
                &mut person.parent_user_id,
            ];
            for (id, name) in ids.into_iter().zip(CONTACT_IDS) {
                if id.is_none() {
                    *id = alias(contact, name).map(Cow::into_owned);
                }
            }
            // Each of the sender's messages gets a copy, so its length is bounded.
            let profile = |name| {
                let text = contact.get("profile")?.string(name)?;
                Some(text[..text.floor_char_boundary(MAX_NAME_BYTES)].to_owned())
            };
            person.name = profile("name");
            person.username = profile("username");
        }
        match person.address() {
            Some(_) => Ok(person),
            None => Err("names no sender or recipient"),
        }
    }

    /// Returns the person as they are named, or the change's only contact if they are not named at all.
    pub fn or_only_contact(&self, named: Identity) -> Identity {
        match self.only {
            Some(contact) if named.address().is_none() => identity(contact, CONTACT_IDS),
            _ => named,
        }
    }
}

/// Whether two phone numbers are one, before and after their country lengthened its numbers, as Côte d'Ivoire did.
fn are_alike(one: &str, other: &str) -> bool {
    let (one, other) = (one.as_bytes(), other.as_bytes());
    if one.len() == other.len() || one.len().min(other.len()) < LASTING_DIGITS + 2 {
        return false;
    }
    let (shorter, longer) = if one.len() < other.len() {
        (one, other)
    } else {
        (other, one)
    };
    let (start, end) = shorter.split_at(shorter.len() - LASTING_DIGITS);
    longer.starts_with(start) && longer.ends_with(end)
}

/// Reads the old BSUID from a notice's "User NAME changed from OLD to NEW".
///
/// The person chooses NAME. So only the sentence's very end counts, and only if NEW is the notice's own `user_id`.
fn previous_user_id_in_body(notice: Json<'_>) -> Option<String> {
    let body = notice.string("body")?;
    let sentence = body.trim_end().trim_end_matches('.');
    let ending = format!(" to {}", alias(notice, "user_id")?);
    let (_, old) = sentence
        .strip_suffix(&ending)?
        .rsplit_once(" changed from ")?;
    is_user_id(old).then(|| old.to_owned())
}

fn only_item<'a>(holder: Json<'a>, list: &str) -> Option<Json<'a>> {
    let mut items = holder.get(list)?.items()?;
    let first = items.next()?;
    items.next().is_none().then_some(first)
}

/// Returns the phone number that a person has shared when the business asked for it. WhatsApp fills that card in.
/// Any other card may be anybody's.
fn own_shared_phone(item: Json<'_>) -> Option<String> {
    let card = only_item(item, "contacts")?;
    let origin = card.string("origin").or_else(|| item.string("origin"))?;
    let is_forwarded = item.get("context").is_some_and(|context| {
        context
            .get("forwarded")
            .or(context.get("frequently_forwarded"))
            .is_some()
    });
    if origin != "contact_request" || is_forwarded {
        return None;
    }
    let phone = only_item(card, "phones")?;
    let digits = phone_digits(&phone.id("wa_id").or_else(|| phone.id("phone"))?)?;
    (!digits.starts_with('0')).then_some(digits)
}

/// Returns a phone number without its `+`, or a BSUID.
pub fn alias<'a>(object: Json<'a>, name: &str) -> Option<Cow<'a, str>> {
    let id = object.id(name).filter(|id| is_alias(id))?;
    match id.strip_prefix('+') {
        Some("") => None,
        Some(digits) => Some(digits.to_owned().into()),
        None => Some(id),
    }
}

pub fn identity(object: Json<'_>, names: [&str; 3]) -> Identity {
    let [phone, user_id, parent_user_id] =
        names.map(|name| alias(object, name).map(Cow::into_owned));
    Identity {
        phone,
        user_id,
        parent_user_id,
        ..Identity::default()
    }
}
