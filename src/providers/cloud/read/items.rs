//! Reading one message, status or call of a webhook. An error finishes "an item of `list` ...".

use std::borrow::Cow;
use std::sync::Arc;

use serde_json::Value;

use super::content;
use crate::domain::event::StatusReport;
use crate::domain::identity::{Identity, is_alias};
use crate::domain::ids::{MessageId, NumberId};
use crate::domain::inbound::{Arrival, MarketingChoice, Update};
use crate::domain::message::{CALLBACK_DATA, Origin};
use crate::domain::time::Timestamp;
use crate::json::Json;

/// A change's `contacts`. They are joined to messages by id, never by position.
pub struct ChangeContacts<'a> {
    /// The list is sorted, since a batch may have thousands.
    by_alias: Vec<(Cow<'a, str>, Json<'a>)>,
}

const MAX_NAME_BYTES: usize = 1024;
const SENDER_IDS: [&str; 3] = ["from", "from_user_id", "from_parent_user_id"];
const RECIPIENT_IDS: [&str; 3] = ["to", "to_user_id", "to_parent_user_id"];
const CONTACT_IDS: [&str; 3] = ["wa_id", "user_id", "parent_user_id"];

impl<'a> ChangeContacts<'a> {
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

    fn sender(&self, item: Json<'_>) -> Result<Identity, &'static str> {
        let mut sender = identity(item, SENDER_IDS);
        // A notice of a change belongs to who the person was, whom it may name only inside `system`.
        if let Some(system) = item.get("system") {
            let before = identity(
                system,
                [
                    "previous_wa_id",
                    "previous_user_id",
                    "previous_parent_user_id",
                ],
            );
            sender.user_id = before.user_id.or(sender.user_id);
            sender.parent_user_id = before.parent_user_id.or(sender.parent_user_id);
            if sender.address().is_none() {
                sender = identity(system, CONTACT_IDS);
            }
        }
        self.completed(sender)
    }

    /// Adds what the change's contacts say of this person.
    fn completed(&self, mut sender: Identity) -> Result<Identity, &'static str> {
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
            // Each of the sender's messages gets a copy, so its length is bounded.
            let profile = |name| {
                let text = contact.get("profile")?.string(name)?;
                Some(text[..text.floor_char_boundary(MAX_NAME_BYTES)].to_owned())
            };
            sender.name = profile("name");
            sender.username = profile("username");
        }
        match sender.address() {
            Some(_) => Ok(sender),
            None => Err("names no sender or recipient"),
        }
    }
}

/// A phone number without its `+`, or a BSUID.
fn alias<'a>(object: Json<'a>, name: &str) -> Option<Cow<'a, str>> {
    let id = object.id(name).filter(|id| is_alias(id))?;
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

pub fn storable(raw: Json<'_>) -> Result<Value, &'static str> {
    raw.storable_or_text()
        .ok_or("has a member that cannot be stored, such as one nested too deeply")
}

/// What the items of one change share.
pub struct ItemReader<'a> {
    pub number: &'a NumberId,
    pub contacts: ChangeContacts<'a>,
    pub origin: Origin,
    pub now: Timestamp,
}

impl ItemReader<'_> {
    fn arrival(
        &self,
        item: Json<'_>,
        customer: Identity,
        is_from_customer: bool,
    ) -> Result<Update, &'static str> {
        Ok(Update::Message(Arrival {
            number: self.number.clone(),
            provider_id: provider_id(item)?,
            customer: Arc::new(customer),
            is_from_customer,
            origin: self.origin,
            sent_at: time(item, self.now),
            content: Arc::new(content::read(item)?),
            file_link: None,
        }))
    }

    pub fn message(&self, item: Json<'_>) -> Result<Update, &'static str> {
        self.arrival(item, self.contacts.sender(item)?, true)
    }

    /// A message that the business sent by some other way.
    pub fn echo(&self, item: Json<'_>) -> Result<Update, &'static str> {
        self.arrival(
            item,
            self.contacts.completed(identity(item, RECIPIENT_IDS))?,
            false,
        )
    }

    /// A message in either direction in the history of the chat with `thread`'s person.
    pub fn in_thread(&self, thread: Json<'_>, item: Json<'_>) -> Result<Update, &'static str> {
        let mut customer = identity(thread.get("context").unwrap_or(thread), CONTACT_IDS);
        if customer.address().is_none() {
            let id = alias(thread, "id").ok_or("is in a thread with no id")?;
            customer = Identity::typed(&id).unwrap_or(Identity {
                phone: Some(id.into()),
                ..customer
            });
        }
        let sender = identity(item, SENDER_IDS);
        let is_from_customer = sender.aliases().any(|alias| customer.answers_to(alias));
        self.arrival(item, customer, is_from_customer)
    }
}

pub fn status(item: Json<'_>, number: &NumberId, now: Timestamp) -> Result<Update, &'static str> {
    content::check_member_count(item)?;
    let in_group = item
        .string("recipient_type")
        .is_some_and(|kind| kind == "group");
    let names = if in_group {
        [
            "recipient_participant_id",
            "recipient_participant_user_id",
            "recipient_participant_parent_user_id",
        ]
    } else {
        [
            "recipient_id",
            "recipient_user_id",
            "recipient_parent_user_id",
        ]
    };
    let is_other = |name: &str| {
        !["id", "status", "timestamp", "errors", "pricing"].contains(&name)
            && !name.starts_with('$')
    };
    let other = |(name, raw): (Cow<'_, str>, Json<'_>)| {
        // A recipient's id may have come as a number.
        let value = if name.starts_with("recipient_")
            && let Some(id) = item.id(&name)
        {
            id.into()
        } else {
            storable(raw)?
        };
        Ok((name.into_owned(), value))
    };
    Ok(Update::Status {
        number: number.clone(),
        send: (item.string(CALLBACK_DATA)).and_then(|data| MessageId::parse(&data)),
        recipient: identity(item, names),
        report: Arc::new(StatusReport {
            provider_id: provider_id(item)?,
            status: item.id("status").ok_or("has no status")?.into_owned(),
            at_millis: time(item, now).millis(),
            errors: item.get("errors").map(storable).transpose()?,
            pricing: item.get("pricing").map(storable).transpose()?,
            members: item
                .members()
                .filter(|(name, _)| is_other(name))
                .map(other)
                .collect::<Result<_, &str>>()?,
        }),
    })
}

/// Reads a change that says that another responder has passed a conversation to us.
pub fn handover(value: Json<'_>, number: &NumberId) -> Option<Update> {
    if value.string("type")? != "control_passed" {
        return None;
    }
    let sender = value.get("sender")?;
    let mut customer = identity(sender, CONTACT_IDS);
    if let Some(phone) = alias(sender, "phone_number") {
        customer.phone.get_or_insert(phone.into_owned());
    }
    customer.address()?;
    Some(Update::Handover {
        number: number.clone(),
        customer,
        text: value.raw().to_owned(),
    })
}

/// Only a call that the customer made is of interest: it opens the window.
pub fn call(item: Json<'_>, source: &ItemReader<'_>) -> Result<Option<Update>, &'static str> {
    if item.string("direction").as_deref() != Some("USER_INITIATED") {
        return Ok(None);
    }
    Ok(Some(Update::Call {
        number: source.number.clone(),
        provider_id: provider_id(item)?,
        caller: source.contacts.sender(item)?,
        at: time(item, source.now),
    }))
}

/// Reads one entry of `user_preferences`. Returns `None` for one that is not about marketing, or that names nobody.
pub fn marketing_choice(item: Json<'_>, now: Timestamp) -> Option<MarketingChoice> {
    if item.string("category")? != "marketing_messages" {
        return None;
    }
    let is_opted_out = match &*item.string("value")? {
        "stop" => true,
        "resume" => false,
        _ => return None,
    };
    let customer = identity(item, CONTACT_IDS);
    customer.address()?;
    Some(MarketingChoice {
        customer,
        is_opted_out,
        at: time(item, now),
    })
}
