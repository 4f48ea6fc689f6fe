//! Reading one message, status or call of a webhook. An error finishes "an item of `list` ...".

use std::borrow::Cow;
use std::sync::Arc;

use serde_json::Value;

use super::content;
use super::people::{CONTACT_IDS, ChangeContacts, RECIPIENT_IDS, SENDER_IDS, alias, identity};
use crate::domain::event::StatusReport;
use crate::domain::identity::Identity;
use crate::domain::ids::{MessageId, NumberId};
use crate::domain::inbound::{Arrival, IdChange, MarketingChoice, Update};
use crate::domain::message::{CALLBACK_DATA, Origin};
use crate::domain::time::Timestamp;
use crate::json::Json;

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
    /// The digits of the business's own phone number, if the change has them.
    pub business_phone: Option<String>,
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

    /// A file of the history, which follows its placeholder outside any thread. It may be the business's own, and may
    /// then not say whom it was for.
    pub fn history_file(&self, item: Json<'_>) -> Result<Update, &'static str> {
        let sender = identity(item, SENDER_IDS);
        let recipient = identity(item, RECIPIENT_IDS);
        let is_business = |who: &Identity| {
            self.business_phone
                .as_ref()
                .is_some_and(|own| who.answers_to(own))
        };
        let is_to_customer = recipient.address().is_some() && !is_business(&recipient);
        if !is_to_customer && !is_business(&sender) {
            return self.message(item);
        }
        if is_to_customer {
            return self.echo(item);
        }
        Ok(Update::HistoryFile {
            number: self.number.clone(),
            provider_id: provider_id(item)?,
            content: Arc::new(content::read(item)?),
        })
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

pub fn status(item: Json<'_>, source: &ItemReader<'_>) -> Result<Update, &'static str> {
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
        number: source.number.clone(),
        send: (item.string(CALLBACK_DATA)).and_then(|data| MessageId::parse(&data)),
        recipient: source.contacts.or_only_contact(identity(item, names)),
        report: Arc::new(StatusReport {
            provider_id: provider_id(item)?,
            status: item.id("status").ok_or("has no status")?.into_owned(),
            at_millis: time(item, source.now).millis(),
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
pub fn marketing_choice(
    item: Json<'_>,
    contacts: &ChangeContacts<'_>,
    now: Timestamp,
) -> Option<MarketingChoice> {
    if item.string("category")? != "marketing_messages" {
        return None;
    }
    let is_opted_out = match &*item.string("value")? {
        "stop" => true,
        "resume" => false,
        _ => return None,
    };
    let customer = contacts.or_only_contact(identity(item, CONTACT_IDS));
    customer.address()?;
    Some(MarketingChoice {
        customer,
        is_opted_out,
        at: time(item, now),
    })
}

/// Reads one entry of `user_id_update`. Returns `None` for one that lacks the old BSUID or the new one.
pub fn id_change(item: Json<'_>, now: Timestamp) -> Option<IdChange> {
    let id = |name, when| Some(alias(item.get(name)?, when)?.into_owned());
    let as_of = |when| Identity {
        user_id: id("user_id", when),
        parent_user_id: id("parent_user_id", when),
        ..Identity::default()
    };
    let old = as_of("previous");
    let mut new = as_of("current");
    old.user_id.as_ref().and(new.user_id.as_ref())?;
    new.phone = alias(item, "wa_id").map(Cow::into_owned);
    Some(IdChange {
        old,
        new,
        at: time(item, now),
    })
}
