//! A provider that needs no account: the customer's phone is played through our API.
//!
//! It writes the webhooks that Meta would, and they go through Meta's reader. Its state is in the
//! store, so `relay/sandbox.rs` holds the rest.

pub mod state;

use serde_json::{Value, json};

use super::cloud::{read_webhook, write};
use crate::domain::failure::Refusal;
use crate::domain::identity::Identity;
use crate::domain::ids::NumberId;
use crate::domain::inbound::Update;
use crate::domain::outgoing::placeholders;
use crate::domain::time::Timestamp;

/// A phone number that ends so is not on WhatsApp.
const NOT_ON_WHATSAPP: &str = "404404";
/// A phone whose number ends so is switched off.
const SWITCHED_OFF: &str = "408408";

pub fn new_message_id() -> String {
    format!("wamid.sandbox.{}", uuid::Uuid::new_v4().simple())
}

/// One change of a webhook. Each call is a new one, also when it says the same again.
pub fn change(number: &NumberId, field: &str, value: &Value) -> Vec<Update> {
    let entry = json!({ "id": new_message_id(), "changes": [{ "field": field, "value": value }] });
    let webhook = json!({ "entry": [entry] }).to_string();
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
    let mut sent = status(id, "sent", to);
    let category = if kind == "template" {
        "utility"
    } else {
        "service"
    };
    sent["pricing"] = json!({ "billable": true, "pricing_model": "PMP", "category": category, "type": "regular" });
    let is_delivered = kind != "reaction" && !phone.ends_with(SWITCHED_OFF);
    [sent]
        .into_iter()
        .chain(is_delivered.then(|| status(id, "delivered", to)))
        .collect()
}

/// The template that every new business account has.
pub fn first_template() -> Value {
    json!({
        "id": "1",
        "name": "hello_world",
        "language": "en_US",
        "category": "UTILITY",
        "status": "APPROVED",
        "components": [{ "type": "BODY", "text": "Hello from the sandbox." }],
    })
}

fn component<'a>(template: &'a Value, kind: &str) -> &'a Value {
    let is_it = |part: &&Value| {
        part["type"]
            .as_str()
            .is_some_and(|own| own.eq_ignore_ascii_case(kind))
    };
    let mut all = template["components"].as_array().into_iter().flatten();
    all.find(is_it).unwrap_or(&Value::Null)
}

fn parameters_needed(component: &Value) -> usize {
    let has_file = component["format"]
        .as_str()
        .is_some_and(|format| !format.eq_ignore_ascii_case("text"));
    placeholders(component).len() + usize::from(has_file)
}

/// Whether Meta would send this `template` member, given the account's templates.
pub fn check_template(sent: &Value, templates: &[Value]) -> Result<(), Refusal> {
    let is_it = |known: &&Value| {
        (&known["name"], &known["language"]) == (&sent["name"], &sent["language"]["code"])
    };
    let template = templates.iter().find(is_it).ok_or_else(|| {
        let details = format!(
            "template name ({}) does not exist in {}",
            sent["name"], sent["language"]["code"]
        );
        Refusal::like_meta(
            404,
            132_001,
            "Template name does not exist in the translation",
            &details,
        )
    })?;
    // Meta writes an authentication template's text itself, with the code as its one parameter.
    let is_authentication = template["category"] == "AUTHENTICATION";
    for kind in ["header", "body"] {
        let needed = parameters_needed(component(template, kind))
            .max((is_authentication && kind == "body").into());
        let given = component(sent, kind)["parameters"]
            .as_array()
            .map_or(0, Vec::len);
        if given != needed {
            let details =
                format!("{kind}: {given} parameters were given, and the template has {needed}");
            return Err(Refusal::like_meta(
                400,
                132_000,
                "Number of parameters does not match",
                &details,
            ));
        }
    }
    Ok(())
}
