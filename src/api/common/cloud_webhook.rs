//! The envelope of the Cloud API's webhooks, on which several dialects build theirs.

use std::sync::Arc;

use serde_json::{Value, json};

use crate::domain::event::Event;
use crate::domain::time::Timestamp;
use crate::numbers::Number;
use crate::wiring::Relay;

/// Returns `None` for an event without a number, and for a number that is no longer in the settings.
pub fn number_of(relay: &Relay, event: &Event) -> Option<Arc<Number>> {
    relay.numbers.get(&event.account, event.number.as_ref()?)
}

pub fn envelope(entry_id: &str, at: Timestamp, field: &str, value: Value) -> Value {
    let entry = json!({ "id": entry_id, "time": at.seconds(), "changes": [{ "field": field, "value": value }] });
    json!({ "object": "whatsapp_business_account", "entry": [entry] })
}

/// Returns the member of a change's value that lists its messages.
pub fn list_of(field: &str) -> &'static str {
    if field == "messages" {
        "messages"
    } else {
        "message_echoes"
    }
}
