//! Webhooks in Meta's shape.

use std::time::UNIX_EPOCH;

use ring::hmac;
use serde_json::{Value, json};

/// The `phone_number_id` of each number.
pub const MAIN: &str = "1001";
pub const SECOND: &str = "1002";
pub const RIVALS: &str = "2001";

pub const MINUTE: u64 = 60;
pub const DAY: u64 = 24 * 60 * MINUTE;

pub fn now() -> u64 {
    UNIX_EPOCH.elapsed().unwrap().as_secs()
}

pub fn fresh_id() -> String {
    format!("wamid.{}", uuid::Uuid::new_v4().simple())
}

pub fn signature(secret: &str, body: &[u8]) -> String {
    let key = hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes());
    format!("sha256={}", hex::encode(hmac::sign(&key, body)))
}

pub fn text(from: &str, words: &str) -> Value {
    aged_text(from, words, 0)
}

/// `from` may be a BSUID, which gives a message with no phone number.
pub fn aged_text(from: &str, words: &str, seconds_ago: u64) -> Value {
    let sender = if from.contains('.') {
        "from_user_id"
    } else {
        "from"
    };
    json!({
        sender: from,
        "id": fresh_id(),
        "timestamp": (now() - seconds_ago).to_string(),
        "type": "text",
        "text": { "body": words },
    })
}

pub fn of_kind(from: &str, kind: &str, part: Value) -> Value {
    let mut message = text(from, "");
    message.as_object_mut().unwrap().remove("text");
    message["type"] = kind.into();
    message[kind] = part;
    message
}

pub fn change(number: &str, field: &str, mut value: Value) -> Value {
    value["messaging_product"] = "whatsapp".into();
    value["metadata"] = json!({ "display_phone_number": "15550100000", "phone_number_id": number });
    json!({ "field": field, "value": value })
}

pub fn envelope(changes: impl IntoIterator<Item = Value>) -> Value {
    let changes: Vec<_> = changes.into_iter().collect();
    json!({ "object": "whatsapp_business_account", "entry": [{ "id": "900", "changes": changes }] })
}

pub fn messages(number: &str, messages: impl IntoIterator<Item = Value>) -> Value {
    let messages: Vec<_> = messages.into_iter().collect();
    envelope([change(number, "messages", json!({ "messages": messages }))])
}

/// `extra` adds members to the status.
pub fn status(number: &str, id: &str, status: &str, mut extra: Value) -> Value {
    extra["id"] = id.into();
    extra["status"] = status.into();
    extra["timestamp"] = now().to_string().into();
    extra["recipient_id"] = super::CUSTOMER.into();
    envelope([change(number, "messages", json!({ "statuses": [extra] }))])
}
