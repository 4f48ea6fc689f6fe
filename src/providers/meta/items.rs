//! Reading one message, status or call of a webhook. An error finishes "an item of `list` ...".

use std::borrow::Cow;
use std::sync::Arc;

use serde_json::value::RawValue;
use serde_json::{Map, Value};

use crate::domain::event::StatusReport;
use crate::domain::identity::Identity;
use crate::domain::ids::{MessageId, NumberId};
use crate::domain::inbound::Update;
use crate::domain::json::{self, Object};
use crate::domain::message::Content;
use crate::domain::time::Timestamp;

/// Members of a message that say who and when, not what.
const ENVELOPE: [&str; 6] = [
    "id",
    "timestamp",
    "type",
    "from",
    "from_user_id",
    "from_parent_user_id",
];

/// Members that may stand beside the content of any type.
const ACCOMPANYING: [&str; 5] = ["context", "referral", "errors", "identity", "group_id"];

/// A change's `contacts`. They are joined to messages by id, never by position.
pub struct Contacts {
    people: Vec<Identity>,
    /// Sorted by alias, for batches of thousands.
    by_alias: Vec<(String, usize)>,
}

impl Contacts {
    pub fn of(value: &Object<'_>) -> Self {
        let listed = value
            .raw("contacts")
            .and_then(json::array)
            .unwrap_or_default();
        let objects = listed
            .into_iter()
            .filter_map(|raw| Object::parse(raw.get()).ok());
        let people: Vec<_> = objects
            .map(|contact| {
                let profile = contact.object("profile").unwrap_or_default();
                Identity {
                    name: profile.string("name").map(Cow::into_owned),
                    username: profile.string("username").map(Cow::into_owned),
                    ..identity(&contact, ["wa_id", "user_id", "parent_user_id"])
                }
            })
            .collect();
        let mut by_alias = Vec::new();
        for (index, person) in people.iter().enumerate() {
            by_alias.extend(person.aliases().map(|alias| (alias.to_owned(), index)));
        }
        by_alias.sort_unstable();
        Self { people, by_alias }
    }

    /// The sender of an item, with what the contacts add.
    fn sender(&self, item: &Object<'_>) -> Result<Identity, &'static str> {
        let mut sender = identity(item, ["from", "from_user_id", "from_parent_user_id"]);
        if sender.address().is_none() {
            // A notice of a changed BSUID names its person only inside `system`.
            sender.user_id = (item.object("system"))
                .and_then(|system| system.id("previous_user_id").or(system.id("user_id")))
                .map(Cow::into_owned);
        }
        let listed = sender.aliases().find_map(|alias| {
            let at = (self.by_alias).binary_search_by(|(known, _)| known.as_str().cmp(alias));
            at.ok().map(|at| &self.people[self.by_alias[at].1])
        });
        if let Some(contact) = listed {
            sender.phone = sender.phone.or_else(|| contact.phone.clone());
            sender = sender.completed_from(contact);
        }
        match sender.address() {
            Some(_) => Ok(sender),
            None => Err("names no sender"),
        }
    }
}

fn identity(object: &Object<'_>, [phone, user_id, parent]: [&str; 3]) -> Identity {
    let phone = object.id(phone);
    Identity {
        phone: (phone
            .as_deref()
            .map(|phone| phone.trim_start_matches('+').to_owned()))
        .filter(|phone| !phone.is_empty()),
        user_id: object.id(user_id).map(Cow::into_owned),
        parent_user_id: object.id(parent).map(Cow::into_owned),
        ..Identity::default()
    }
}

fn provider_id(item: &Object<'_>) -> Result<String, &'static str> {
    item.id("id").map(Cow::into_owned).ok_or("has no id")
}

fn time(item: &Object<'_>, now: Timestamp) -> Timestamp {
    item.integer("timestamp")
        .map_or(now, Timestamp::from_seconds)
}

fn storable(raw: &RawValue) -> Result<Value, &'static str> {
    json::storable(raw).ok_or("has a member that cannot be stored, such as one nested too deeply")
}

pub fn message(
    item: &Object<'_>,
    contacts: &Contacts,
    number: &NumberId,
    now: Timestamp,
) -> Result<Update, &'static str> {
    Ok(Update::Message {
        number: number.clone(),
        provider_id: provider_id(item)?,
        sender: Arc::new(contacts.sender(item)?),
        sent_at: time(item, now),
        content: Arc::new(content(item)?),
    })
}

fn content(item: &Object<'_>) -> Result<Content, &'static str> {
    let members = || item.members().filter(|(name, _)| !ENVELOPE.contains(name));
    let implied_kind = || {
        members()
            .map(|(name, _)| name)
            .find(|name| !ACCOMPANYING.contains(name))
    };
    let kind = (item.id("type").map(Cow::into_owned))
        .or_else(|| implied_kind().map(str::to_owned))
        .ok_or("has no type and no content")?;
    let words = |name| item.object(&kind)?.string(name);
    let text = match kind.as_str() {
        "text" => words("body").ok_or("is a text without a `text.body`")?,
        _ => words("caption").unwrap_or_default(),
    };
    let mut others = Map::new();
    for (name, raw) in members().filter(|(name, _)| *name != "text" || kind != "text") {
        if name.starts_with("$serde_json") {
            return Err("has a member with a reserved name");
        }
        others.insert(name.into(), storable(raw)?);
    }
    Ok(Content {
        text: text.into_owned(),
        kind,
        members: others,
    })
}

pub fn status(
    item: &Object<'_>,
    number: &NumberId,
    now: Timestamp,
) -> Result<Update, &'static str> {
    let in_group = item
        .string("recipient_type")
        .is_some_and(|kind| kind == "group");
    let names = match in_group {
        true => [
            "recipient_participant_id",
            "recipient_participant_user_id",
            "recipient_participant_parent_user_id",
        ],
        false => [
            "recipient_id",
            "recipient_user_id",
            "recipient_parent_user_id",
        ],
    };
    Ok(Update::Status {
        number: number.clone(),
        send: (item.string("biz_opaque_callback_data")).and_then(|data| MessageId::parse(&data)),
        recipient: identity(item, names),
        report: Arc::new(StatusReport {
            provider_id: provider_id(item)?,
            status: item.id("status").ok_or("has no status")?.into_owned(),
            at_millis: time(item, now).millis(),
            errors: item.raw("errors").map(storable).transpose()?,
            pricing: item.raw("pricing").map(storable).transpose()?,
        }),
    })
}

/// Only a call that the customer made is of interest: it opens the window.
pub fn call(
    item: &Object<'_>,
    contacts: &Contacts,
    number: &NumberId,
    now: Timestamp,
) -> Result<Option<Update>, &'static str> {
    if item.string("direction").as_deref() != Some("USER_INITIATED") {
        return Ok(None);
    }
    Ok(Some(Update::Call {
        number: number.clone(),
        provider_id: provider_id(item)?,
        caller: contacts.sender(item)?,
        at: time(item, now),
    }))
}
