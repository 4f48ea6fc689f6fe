//! The frames that we send on `/ws`, as `protocol/asyncapi.yaml` describes them.

use std::sync::Arc;

use serde::Serialize;
use serde_json::{Value, json};

use super::incoming;
use crate::actors::{Dialect, Incoming, Notice};
use crate::api::http::error::Flat;
use crate::api::native::views::{self, MessageView};
use crate::domain::access::Scope;
use crate::domain::event::{Event, EventBody};
use crate::domain::message::{CALLBACK_DATA, Direction};
use crate::domain::time::Timestamp;
use crate::numbers::{Number, Numbers};
use crate::providers::cloud::write::change;

pub struct Frames {
    numbers: Arc<Numbers>,
    /// For keys that begin `ak_`.
    is_for_apps: bool,
}

pub fn frame(kind: &'static str, data: impl Serialize) -> String {
    #[derive(Serialize)]
    struct Frame<T> {
        r#type: &'static str,
        data: T,
    }

    let frame = Frame { r#type: kind, data };
    let mut json = Vec::with_capacity(if kind.ends_with("message") { 640 } else { 256 });
    serde_json::to_writer(&mut json, &frame).expect("frames have only string keys");
    String::from_utf8(json).expect("JSON is UTF-8")
}

/// An event's `data`, which in a group also says which attempt this is.
#[derive(Serialize)]
struct Delivered<T> {
    #[serde(flatten)]
    data: T,
    #[serde(skip_serializing_if = "Option::is_none")]
    attempt: Option<u32>,
}

impl Frames {
    pub fn new(numbers: Arc<Numbers>, is_for_apps: bool) -> Self {
        Self {
            numbers,
            is_for_apps,
        }
    }

    /// The `data` of an `event` frame, for what the Cloud API's webhooks can tell.
    fn envelope(&self, event: &Event) -> Option<Value> {
        let number = event
            .number
            .as_ref()
            .and_then(|id| self.numbers.get(&event.account, id));
        let (field, value) = change(event, &Number::metadata(number.as_deref()))?;
        let mut media = json!({});
        if let EventBody::Message(message) = &event.body
            && let Some((id, file)) = message.content.part()["id"]
                .as_str()
                .zip(message.file.as_deref())
        {
            media[id] = file.describe();
        }
        Some(json!({
            "id": format!("evt_{}", event.id_for("socket").simple()),
            "seq": event.seq,
            "field": field,
            "createdAt": event.at,
            "pipes": {
                "appId": event.account,
                "poolNumberId": event.number,
                "conversationId": event.conversation,
                "media": media,
            },
            "whatsapp": value,
        }))
    }
}

impl Dialect for Frames {
    fn slot(&self) -> usize {
        self.is_for_apps.into()
    }

    fn event(&self, event: &Event, attempt: Option<u32>) -> Option<String> {
        let deliver = |kind, data: Value| frame(kind, Delivered { data, attempt });
        if let Some(envelope) = self.is_for_apps.then(|| self.envelope(event)).flatten() {
            return Some(deliver("event", envelope));
        }
        Some(match &event.body {
            EventBody::Message(message) => {
                let kind = match message.direction {
                    Direction::Inbound { .. } => "whatsapp_message",
                    Direction::Outbound(_) => "outgoing_message",
                };
                let number = event.number.as_ref()?;
                let view = MessageView {
                    message,
                    conversation: event.conversation?,
                    number,
                    number_phone: &self.numbers.phone(&event.account, number),
                    seq: Some(event.seq),
                    window: Some(event.window),
                };
                frame(
                    kind,
                    Delivered {
                        data: view,
                        attempt,
                    },
                )
            }
            EventBody::Status { send, report } => deliver(
                "message_status",
                json!({
                    "seq": event.seq,
                    "messageId": report.provider_id,
                    "sendId": send,
                    "conversationId": event.conversation,
                    "poolNumberId": event.number,
                    "status": report.status,
                    "timestamp": Timestamp::from_millis(report.at_millis),
                    "errors": report.errors.as_ref().unwrap_or(&json!([])),
                    "pricing": report.pricing,
                    "callbackData": report.members.get(CALLBACK_DATA),
                }),
            ),
            EventBody::Account(news) => deliver("account_event", views::account_event(event, news)),
            EventBody::Merged(into) => deliver(
                "conversation_merged",
                json!({
                    "seq": event.seq,
                    "conversationId": event.conversation,
                    "poolNumberId": event.number,
                    "mergedInto": into,
                }),
            ),
            EventBody::Window { is_closed, contact } => deliver(
                if *is_closed {
                    "window_closed"
                } else {
                    "window_expiring"
                },
                json!({
                    "seq": event.seq,
                    "conversationId": event.conversation,
                    "poolNumberId": event.number,
                    "fromNumber": contact.shown(),
                    "windowExpiresAt": event.window.expires_at(),
                }),
            ),
            EventBody::Call
            | EventBody::Erased
            | EventBody::Subscription(_)
            | EventBody::Team(_) => return None,
        })
    }

    fn notice(&self, notice: Notice<'_>) -> String {
        match notice {
            Notice::Connected(scope) => connected(scope, self.is_for_apps),
            Notice::CaughtUp(seq) => frame("caught_up", json!({ "seq": seq })),
            Notice::Gap { from, to } => frame("gap", json!({ "from": from, "to": to, "seq": to })),
            Notice::Error(failure) => frame("error", Flat::of(failure)),
        }
    }

    fn read(&self, text: &str) -> Incoming {
        incoming::read(text)
            .unwrap_or_else(|failure| Incoming::Refused(self.notice(Notice::Error(&failure))))
    }
}

/// Its members are not under `data`.
fn connected(scope: &Scope, is_app: bool) -> String {
    let mut connected = json!({
        "type": "connected",
        "userId": scope.account,
        "connectionId": uuid::Uuid::new_v4(),
        "scope": "user",
    });
    if is_app {
        (connected["scope"], connected["authType"]) = ("app".into(), "app_key".into());
        connected["appId"] = json!(scope.account);
    }
    if let Some(number) = &scope.number {
        connected["scope"] = "number".into();
        connected["poolNumberId"] = json!(number);
    }
    if let Some(conversation) = scope.conversation {
        connected["scope"] = "conversation".into();
        connected["conversationId"] = json!(conversation);
    }
    connected.to_string()
}
