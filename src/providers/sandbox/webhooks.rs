//! The webhooks that Meta would send, as the sandbox writes them.

use serde::Serialize;
use serde_json::{Value, json};

use crate::domain::identity::Identity;
use crate::domain::ids::NumberId;
use crate::domain::inbound::Update;
use crate::json::encode;
use crate::providers::cloud::{read_webhook, write};

use crate::domain::time::Timestamp;

/// A phone number that ends so is not on WhatsApp.
const NOT_ON_WHATSAPP: &str = "404404";
/// A phone whose number ends so is switched off.
const SWITCHED_OFF: &str = "408408";

pub fn new_message_id() -> String {
    format!("wamid.sandbox.{}", uuid::Uuid::new_v4().simple())
}

/// Reads one change as a webhook. Each call gives new updates, also when it says the same again.
pub fn change(number: &NumberId, field: &str, value: &impl Serialize) -> Vec<Update> {
    // The value may be large, so it is written as text and never copied into a tree.
    let change = format!(
        r#"{{"field":{},"value":{}}}"#,
        encode(&field),
        encode(value)
    );
    let id = encode(&new_message_id());
    let webhook = format!(r#"{{"entry":[{{"id":{id},"changes":[{change}]}}]}}"#);
    read_webhook(
        webhook.as_bytes(),
        &|_| Some(Some(number.clone())),
        Timestamp::now(),
    )
}

/// `content` has the Cloud API's `type` and the members that go with it.
pub fn customer_message(id: &str, from: &Identity, at: Timestamp, mut content: Value) -> Value {
    content["id"] = id.into();
    content["from"] = json!(from.phone);
    content["from_user_id"] = json!(from.user_id);
    content["timestamp"] = at.seconds().to_string().into();
    let mut contact = write::contact(from);
    contact["profile"]["name"] = json!(from.name);
    json!({ "contacts": [contact], "messages": [content] })
}

pub fn status(id: &str, status: &str, to: &Identity) -> Value {
    json!({
        "id": id,
        "status": status,
        "timestamp": Timestamp::now().seconds().to_string(),
        "recipient_id": to.phone,
        "recipient_user_id": to.user_id,
    })
}

/// The statuses that follow an accepted message by themselves.
pub fn first_statuses(id: &str, to: &Identity, kind: &str) -> Vec<Value> {
    let phone = to.phone.as_deref().unwrap_or_default();
    if phone.ends_with(NOT_ON_WHATSAPP) {
        let mut failed = status(id, "failed", to);
        let title = "Message undeliverable";
        let details = json!({ "details": "The recipient is not on WhatsApp." });
        failed["errors"] =
            json!([{ "code": 131_026, "title": title, "message": title, "error_data": details }]);
        return vec![failed];
    }
    let sent = status(id, "sent", to);
    if kind == "reaction" || phone.ends_with(SWITCHED_OFF) {
        return vec![sent];
    }
    vec![sent, status(id, "delivered", to)]
}
