//! Our webhooks in Pipes.bot's format, which is the Cloud API's with our own ids and ISO times.

use reqwest::RequestBuilder;
use serde_json::json;

use crate::api::common::cloud_webhook::{envelope, list_of, number_of};
use crate::domain::event::{Event, EventBody};
use crate::domain::time::Timestamp;
use crate::providers::cloud::write::{Metadata, change};
use crate::webhooks::SigningInput;
use crate::wiring::Relay;

pub fn event_body(relay: &Relay, event: &Event) -> String {
    let number = number_of(relay, event);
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
    // Pipes.bot shows the number with its plus.
    if let Some(shown) = value.pointer_mut("/metadata/display_phone_number") {
        *shown = phone.into();
    }
    let mut own =
        json!({ "conversationId": event.conversation, "poolNumberId": id, "seq": event.seq });
    match &event.body {
        EventBody::Message(message) => {
            value[list_of(field)][0]["timestamp"] = json!(message.sent_at);
            if let Some(file) = &message.file {
                own["media"] = file.describe();
            }
            if let Some(transcript) = message.content.transcript() {
                own["transcript"] = transcript.into();
            }
        }
        EventBody::Status { report, .. } => {
            value["statuses"][0]["timestamp"] = json!(Timestamp::from_millis(report.at_millis));
        }
        _ => {}
    }
    let mut body = envelope(id, event.at, field, value);
    body["pipes"] = own;
    body.to_string()
}

pub fn ping_body() -> String {
    json!({ "test": true, "source": "pipes.bot" }).to_string()
}

pub fn add_headers(request: RequestBuilder, input: &SigningInput<'_>) -> RequestBuilder {
    request.header("x-pipes-signature", input.hex_signature(""))
}
