//! Our webhooks in Meta's own format, so that libraries written for Meta read them.

use reqwest::RequestBuilder;
use serde_json::{Value, json};

use crate::api::common::cloud_webhook::{envelope, list_of, number_of};
use crate::domain::event::{Event, EventBody};
use crate::domain::identity::stand_in_user_id;
use crate::domain::ids::AccountId;
use crate::domain::time::Timestamp;
use crate::numbers::Number;
use crate::providers::cloud::write::change;
use crate::webhooks::SigningInput;
use crate::wiring::Relay;

pub fn event_body(relay: &Relay, event: &Event) -> String {
    let number = number_of(relay, event);
    let number = number.as_deref();
    let (field, mut value) = change(event, &Number::metadata(number)).unwrap_or_default();
    // A bot would take our key to the provider's link, so the link is one of ours.
    if let EventBody::Message(message) = &event.body
        && let Some(file) = &message.file
        && let Some(url) = value.pointer_mut(&format!(
            "/{}/0/{}/url",
            list_of(field),
            message.content.kind
        ))
    {
        *url = format!("{}/v1/media/download/{}", relay.links.base(), file.id).into();
    }
    // Meta leaves `metadata` out of account events, and whatsapp-api-js fails on those.
    if let Value::Object(value) = &mut value {
        value
            .entry("metadata")
            .or_insert_with(|| Number::metadata(number).to_json());
    }
    // Meta names everyone by a BSUID, and libraries count on it.
    if field == "messages"
        && let Some(Value::Object(contact)) = value.pointer_mut("/contacts/0")
        && let Some(stand_in) = contact
            .get("wa_id")
            .and_then(Value::as_str)
            .map(stand_in_user_id)
    {
        contact.entry("user_id").or_insert(stand_in.into());
    }
    let entry_id = number.map_or("", Number::business_account);
    in_ascii(envelope(entry_id, event.at, field, value).to_string())
}

/// A ping is a change with nothing in it, which libraries pass over.
pub fn ping_body(relay: &Relay, account: &AccountId) -> String {
    // The account's own numbers come before shared ones.
    let number = relay
        .numbers
        .of(account)
        .min_by_key(|number| number.account != *account);
    let number = number.as_deref();
    let value =
        json!({ "messaging_product": "whatsapp", "metadata": Number::metadata(number).to_json() });
    let entry_id = number.map_or("", Number::business_account);
    envelope(entry_id, Timestamp::now(), "messages", value).to_string()
}

pub fn add_headers(request: RequestBuilder, input: &SigningInput<'_>) -> RequestBuilder {
    request.header(
        "x-hub-signature-256",
        format!("sha256={}", input.hex_signature("")),
    )
}

/// Meta writes every character beyond ASCII as an escape, and some libraries put those back in
/// before they check a signature.
fn in_ascii(json: String) -> String {
    if json.bytes().all(|byte| byte < 0x7f) {
        return json;
    }
    let mut ascii = String::new();
    for unit in json.encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte @ ..0x7f) => ascii.push(byte.into()),
            _ => ascii.push_str(&format!("\\u{unit:04x}")),
        }
    }
    ascii
}
