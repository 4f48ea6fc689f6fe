//! What the Cloud API would have said: its webhook's change for an event, and its answer to a send.

use serde_json::{Value, json};

use crate::domain::event::{Event, EventBody, StatusReport};
use crate::domain::identity::{Address, Identity};
use crate::domain::message::{Accepted, Direction, Message, Origin, Status};

/// How the business number appears in `metadata`.
pub struct Metadata<'a> {
    pub phone: &'a str,
    pub phone_number_id: &'a str,
}

impl Metadata<'_> {
    pub fn to_json(&self) -> Value {
        json!({ "display_phone_number": self.phone.trim_start_matches('+'), "phone_number_id": self.phone_number_id })
    }
}

fn without_nulls(mut object: Value) -> Value {
    if let Some(members) = object.as_object_mut() {
        members.retain(|_, value| !value.is_null());
    }
    object
}

pub fn contact(who: &Identity) -> Value {
    let mut profile = without_nulls(json!({ "username": who.username }));
    // Libraries written for Meta's webhooks count on a name.
    profile["name"] = who.name.as_deref().unwrap_or_default().into();
    without_nulls(json!({
        "profile": profile,
        "wa_id": who.phone,
        "user_id": who.user_id,
        "parent_user_id": who.parent_user_id,
    }))
}

pub fn message(message: &Message) -> Value {
    let mut item = message.content.to_cloud();
    item["id"] = json!(message.provider_id);
    item["timestamp"] = message.sent_at.seconds().to_string().into();
    if let Direction::Inbound { sender } = &message.direction {
        item["from"] = json!(sender.phone);
        item["from_user_id"] = json!(sender.user_id);
        item["from_parent_user_id"] = json!(sender.parent_user_id);
    }
    without_nulls(item)
}

pub fn status(report: &StatusReport) -> Value {
    let mut item = Value::Object(report.members.clone());
    item["id"] = report.provider_id.as_str().into();
    item["status"] = report.status.as_str().into();
    item["timestamp"] = (report.at_millis / 1000).to_string().into();
    item["errors"] = json!(report.errors);
    item["pricing"] = json!(report.pricing);
    without_nulls(item)
}

/// The change's `field` and `value`. `None` for what the Cloud API's webhooks do not tell.
pub fn change<'a>(event: &'a Event, number: &Metadata<'_>) -> Option<(&'a str, Value)> {
    let phone = number.phone.trim_start_matches('+');
    let (field, mut value) = match &event.body {
        EventBody::Message(item) => match (&item.direction, item.origin) {
            (Direction::Inbound { sender }, Origin::Live) => (
                "messages",
                json!({ "contacts": [contact(sender)], "messages": [message(item)] }),
            ),
            (Direction::Outbound(_), Origin::Echo) => {
                let mut echo = message(item);
                echo["from"] = phone.into();
                ("smb_message_echoes", json!({ "message_echoes": [echo] }))
            }
            _ => return None,
        },
        EventBody::Status { report, .. } if report.status != Status::Held.name() => {
            let id = |name: &str| Some(report.members.get(name)?.as_str()?.to_owned());
            let recipient = Identity {
                phone: id("recipient_id"),
                user_id: id("recipient_user_id"),
                parent_user_id: id("recipient_parent_user_id"),
                ..Identity::default()
            };
            (
                "messages",
                json!({ "contacts": [contact(&recipient)], "statuses": [status(report)] }),
            )
        }
        EventBody::Account(news) if news.is_cloud_change() => {
            return Some((&news.field, news.value.clone()));
        }
        _ => return None,
    };
    value["messaging_product"] = "whatsapp".into();
    value["metadata"] = number.to_json();
    Some((field, value))
}

/// The Cloud API's answer to a message that was sent to `input`.
pub fn accepted(accepted: &Accepted, input: &str) -> Value {
    let mut contact = json!({ "input": input });
    match Identity::typed(input).as_ref().and_then(Identity::address) {
        Some(Address::Phone(phone)) => {
            contact["wa_id"] = accepted.wa_id.as_deref().unwrap_or(phone).into()
        }
        _ => contact["user_id"] = input.into(),
    }
    let status = if accepted.is_held {
        Status::Held
    } else {
        Status::Accepted
    };
    let message = json!({ "id": accepted.provider_id, "message_status": status.name() });
    json!({ "messaging_product": "whatsapp", "contacts": [contact], "messages": [message] })
}
