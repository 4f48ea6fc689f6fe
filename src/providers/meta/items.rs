//! Reading one message, status or call of a webhook. An error finishes "an item of `list` ...".

use std::borrow::Cow;
use std::sync::Arc;

use serde_json::{Map, Value};

use crate::domain::event::StatusReport;
use crate::domain::identity::Identity;
use crate::domain::ids::{MessageId, NumberId};
use crate::domain::inbound::Update;
use crate::domain::json::Json;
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
pub struct Contacts<'a> {
    /// Sorted, for batches of thousands.
    by_alias: Vec<(Cow<'a, str>, Json<'a>)>,
}

const CONTACT_IDS: [&str; 3] = ["wa_id", "user_id", "parent_user_id"];

impl<'a> Contacts<'a> {
    pub fn of(value: Json<'a>) -> Self {
        let mut by_alias = Vec::new();
        for contact in value
            .get("contacts")
            .and_then(Json::items)
            .into_iter()
            .flatten()
        {
            let aliases = CONTACT_IDS.iter().filter_map(|name| alias(contact, name));
            by_alias.extend(aliases.map(|alias| (alias, contact)));
        }
        by_alias.sort_by(|a, b| a.0.cmp(&b.0));
        Self { by_alias }
    }

    fn find(&self, alias: &str) -> Option<Json<'a>> {
        let at = self
            .by_alias
            .binary_search_by(|(known, _)| (**known).cmp(alias));
        at.ok().map(|at| self.by_alias[at].1)
    }

    /// The sender of an item, with what the contacts add.
    fn sender(&self, item: Json<'_>) -> Result<Identity, &'static str> {
        let mut sender = identity(item, ["from", "from_user_id", "from_parent_user_id"]);
        if sender.address().is_none() {
            // A notice of a changed BSUID names its person only inside `system`.
            sender.user_id = (item.get("system"))
                .and_then(|system| system.id("previous_user_id").or(system.id("user_id")))
                .map(Cow::into_owned);
        }
        let listed = sender.aliases().find_map(|alias| self.find(alias));
        if let Some(contact) = listed {
            let ids = [
                &mut sender.phone,
                &mut sender.user_id,
                &mut sender.parent_user_id,
            ];
            for (id, name) in ids
                .into_iter()
                .zip(CONTACT_IDS)
                .filter(|(id, _)| id.is_none())
            {
                *id = alias(contact, name).map(Cow::into_owned);
            }
            let profile = |name| Some(contact.get("profile")?.string(name)?.into_owned());
            (sender.name, sender.username) = (profile("name"), profile("username"));
        }
        match sender.address() {
            Some(_) => Ok(sender),
            None => Err("names no sender"),
        }
    }
}

/// A phone number without its `+`, or a BSUID.
fn alias<'a>(object: Json<'a>, name: &str) -> Option<Cow<'a, str>> {
    // Far longer than any real one, and short enough for a database index.
    let id = object.id(name).filter(|id| id.len() <= 512)?;
    match id.strip_prefix('+') {
        Some("") => None,
        Some(digits) => Some(digits.to_owned().into()),
        None => Some(id),
    }
}

fn identity(object: Json<'_>, names: [&str; 3]) -> Identity {
    let [phone, user_id, parent_user_id] =
        names.map(|name| alias(object, name).map(Cow::into_owned));
    Identity {
        phone,
        user_id,
        parent_user_id,
        ..Identity::default()
    }
}

fn provider_id(item: Json<'_>) -> Result<String, &'static str> {
    item.id("id").map(Cow::into_owned).ok_or("has no id")
}

fn time(item: Json<'_>, now: Timestamp) -> Timestamp {
    item.integer("timestamp")
        .map_or(now, Timestamp::from_seconds)
}

fn storable(raw: Json<'_>) -> Result<Value, &'static str> {
    raw.storable()
        .ok_or("has a member that cannot be stored, such as one nested too deeply")
}

pub fn message(
    item: Json<'_>,
    contacts: &Contacts<'_>,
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

fn content(item: Json<'_>) -> Result<Content, &'static str> {
    let members = || {
        item.members()
            .filter(|(name, _)| !ENVELOPE.contains(&&**name))
    };
    let implied_kind = || {
        members()
            .map(|(name, _)| name)
            .find(|name| !ACCOMPANYING.contains(&&**name))
    };
    let kind = (item.id("type").map(Cow::into_owned))
        .or_else(|| implied_kind().map(Cow::into_owned))
        .ok_or("has no type and no content")?;
    let words = |name| item.get(&kind)?.string(name);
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

pub fn status(item: Json<'_>, number: &NumberId, now: Timestamp) -> Result<Update, &'static str> {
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
            errors: item.get("errors").map(storable).transpose()?,
            pricing: item.get("pricing").map(storable).transpose()?,
        }),
    })
}

/// Only a call that the customer made is of interest: it opens the window.
pub fn call(
    item: Json<'_>,
    contacts: &Contacts<'_>,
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
