//! A provider that needs no account: the customer's phone is played through our API.
//!
//! It writes the webhook that Meta would, and that goes through Meta's reader. What the phone has
//! received is the conversation's accepted sends.

use serde_json::json;

use super::meta;
use crate::domain::identity::Identity;
use crate::domain::ids::NumberId;
use crate::domain::inbound::Update;
use crate::domain::time::Timestamp;

pub fn new_message_id() -> String {
    format!("wamid.sandbox.{}", uuid::Uuid::new_v4().simple())
}

pub struct CustomerText {
    pub id: String,
    pub from: Identity,
    pub text: String,
    pub at: Timestamp,
}

pub fn receive(number: &NumberId, message: &CustomerText, now: Timestamp) -> Vec<Update> {
    let from = &message.from;
    let value = json!({
        "contacts": [{
            "profile": { "name": from.name },
            "wa_id": from.phone,
            "user_id": from.user_id,
        }],
        "messages": [{
            "id": message.id,
            "from": from.phone,
            "from_user_id": from.user_id,
            "timestamp": message.at.seconds().to_string(),
            "type": "text",
            "text": { "body": message.text },
        }],
    });
    let webhook = json!({ "entry": [{ "changes": [{ "field": "messages", "value": value }] }] });
    meta::read_webhook(
        webhook.to_string().as_bytes(),
        &|_| Some(number.clone()),
        now,
    )
}
