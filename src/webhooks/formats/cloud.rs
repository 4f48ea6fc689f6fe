//! The two formats that are built on the Cloud API's webhook: Meta's own, and Pipes.bot's.

use std::fmt::Write;
use std::sync::Arc;

use serde_json::{Value, json};

use crate::domain::event::{Event, EventBody};
use crate::domain::identity::stand_in_user_id;
use crate::domain::ids::AccountId;
use crate::domain::time::Timestamp;
use crate::numbers::Number;
use crate::providers::cloud::write::{Metadata, change};
use crate::wiring::Relay;

fn number(relay: &Relay, event: &Event) -> Option<Arc<Number>> {
    relay.numbers.get(&event.account, event.number.as_ref()?)
}

pub fn envelope(entry_id: &str, at: Timestamp, field: &str, value: Value) -> Value {
    let entry = json!({ "id": entry_id, "time": at.seconds(), "changes": [{ "field": field, "value": value }] });
    json!({ "object": "whatsapp_business_account", "entry": [entry] })
}

/// Meta writes every character beyond ASCII as an escape, and some libraries put those back in
/// before they check a signature.
fn in_ascii(json: String) -> String {
    if json.bytes().all(|byte| byte < 0x7f) {
        return json;
    }
    json.encode_utf16().fold(String::new(), |mut ascii, unit| {
        match u8::try_from(unit) {
            Ok(byte @ ..0x7f) => ascii.push(byte.into()),
            _ => drop(write!(ascii, "\\u{unit:04x}")),
        }
        ascii
    })
}

pub fn for_meta(relay: &Relay, event: &Event) -> String {
    let number = number(relay, event);
    let number = number.as_deref();
    let (field, mut value) = change(event, &Number::metadata(number)).unwrap_or_default();
    if let EventBody::Message(message) = &event.body
        && let Some(file) = &message.file
        && let Some(url) = value.pointer_mut(&format!(
            "/{}/0/{}/url",
            list_of(field),
            message.content.kind
        ))
    {
        // A bot would take our key to the provider's link.
        *url = format!("{}/v1/media/download/{}", relay.links.base(), file.id).into();
    }
    // Meta leaves it out of account events, and whatsapp-api-js fails on those.
    if let Value::Object(value) = &mut value {
        value
            .entry("metadata")
            .or_insert_with(|| Number::metadata(number).to_json());
    }
    // Meta names everyone by a BSUID, and libraries count on it.
    if let Some(Value::Object(contact)) = value
        .pointer_mut("/contacts/0")
        .filter(|_| field == "messages")
        && let Some(stand_in) = contact
            .get("wa_id")
            .and_then(Value::as_str)
            .map(stand_in_user_id)
    {
        contact.entry("user_id").or_insert(stand_in.into());
    }
    in_ascii(
        envelope(
            number.map_or("", Number::business_account),
            event.at,
            field,
            value,
        )
        .to_string(),
    )
}

fn list_of(field: &str) -> &'static str {
    if field == "messages" {
        "messages"
    } else {
        "message_echoes"
    }
}

/// A change with nothing in it, which libraries pass over.
pub fn ping(relay: &Relay, account: &AccountId) -> String {
    let number = relay
        .numbers
        .of(account)
        .min_by_key(|number| number.account != *account);
    let number = number.as_deref();
    let value =
        json!({ "messaging_product": "whatsapp", "metadata": Number::metadata(number).to_json() });
    envelope(
        number.map_or("", Number::business_account),
        Timestamp::now(),
        "messages",
        value,
    )
    .to_string()
}

pub fn for_pipes(relay: &Relay, event: &Event) -> String {
    let number = number(relay, event);
    let id = event.number.as_deref().unwrap_or_default();
    let phone = number.as_ref().map_or("", |number| &number.phone);
    let (field, mut value) = change(
        event,
        &Metadata {
            phone,
            phone_number_id: id,
        },
    )
    .unwrap_or_default();
    let mut own =
        json!({ "conversationId": event.conversation, "poolNumberId": id, "seq": event.seq });
    if let Some(shown) = value.pointer_mut("/metadata/display_phone_number") {
        *shown = phone.into();
    }
    match &event.body {
        EventBody::Message(message) => {
            value[list_of(field)][0]["timestamp"] = json!(message.sent_at);
            message
                .file
                .as_ref()
                .inspect(|file| own["media"] = file.describe());
        }
        EventBody::Status { report, .. } => {
            value["statuses"][0]["timestamp"] = json!(Timestamp::from_millis(report.at_millis))
        }
        _ => {}
    }
    let mut body = envelope(id, event.at, field, value);
    body["pipes"] = own;
    body.to_string()
}
