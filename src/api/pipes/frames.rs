//! The frames that we send on `/ws`, as `protocol/asyncapi.yaml` describes them.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde_json::{Map, Value};
use uuid::Uuid;

use super::incoming;
use crate::actors::{Dialect, Incoming, Notice};
use crate::api::common::views::{AccountEventView, MessageView, status_errors};
use crate::api::http::error::FlatFailure;
use crate::domain::access::Scope;
use crate::domain::control::InCharge;
use crate::domain::event::{Event, EventBody};
use crate::domain::ids::{AccountId, ConversationId, MessageId, NumberId, Seq, UserId};
use crate::domain::message::{CALLBACK_DATA, Direction};
use crate::domain::time::Timestamp;
use crate::json;
use crate::numbers::{Number, Numbers};
use crate::providers::cloud::write::change;

pub struct PipesFrames {
    numbers: Arc<Numbers>,
    /// Clients whose keys begin `ak_` get `event` frames, which hold the Cloud API's own shapes.
    is_for_apps: bool,
}

#[derive(Serialize)]
struct TypedFrame<T> {
    r#type: &'static str,
    data: T,
}

/// An event's `data`, which in a group also says which attempt this is.
#[derive(Serialize)]
struct DeliveredData<T> {
    #[serde(flatten)]
    data: T,
    #[serde(skip_serializing_if = "Option::is_none")]
    attempt: Option<u32>,
}

/// The members that say where an event belongs.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct EventPlace<'a> {
    seq: Seq,
    conversation_id: Option<ConversationId>,
    pool_number_id: Option<&'a NumberId>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct StatusData<'a> {
    #[serde(flatten)]
    place: EventPlace<'a>,
    message_id: &'a str,
    send_id: Option<MessageId>,
    status: &'a str,
    timestamp: Timestamp,
    errors: &'a Value,
    pricing: Option<&'a Value>,
    callback_data: Option<&'a Value>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct MergeData<'a> {
    #[serde(flatten)]
    place: EventPlace<'a>,
    merged_into: ConversationId,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct WindowData<'a> {
    #[serde(flatten)]
    place: EventPlace<'a>,
    from_number: Cow<'a, str>,
    window_expires_at: Option<Timestamp>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct AppEventData<'a> {
    id: String,
    seq: Seq,
    field: &'a str,
    created_at: Timestamp,
    pipes: AppEventOrigin<'a>,
    whatsapp: Value,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct AppEventOrigin<'a> {
    app_id: &'a AccountId,
    pool_number_id: Option<&'a NumberId>,
    conversation_id: Option<ConversationId>,
    /// Our description of the message's file, under the provider's id for it.
    media: Map<String, Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    transcript: Option<&'a str>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ControlData<'a> {
    #[serde(flatten)]
    place: EventPlace<'a>,
    in_charge: InCharge,
    agent_id: Option<UserId>,
    reason: Option<&'a str>,
}

#[derive(Serialize)]
struct EventErrorData<'a> {
    seq: Seq,
    #[serde(flatten)]
    failure: FlatFailure<'a>,
}

#[derive(Serialize)]
struct CaughtUpData {
    seq: Seq,
}

#[derive(Serialize)]
struct GapData {
    from: Seq,
    to: Seq,
    seq: Seq,
}

/// The members of this frame are not under `data`.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ConnectedFrame<'a> {
    r#type: &'static str,
    user_id: &'a AccountId,
    connection_id: Uuid,
    scope: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    auth_type: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    app_id: Option<&'a AccountId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pool_number_id: Option<&'a NumberId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    conversation_id: Option<ConversationId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ack_timeout_seconds: Option<f64>,
}

/// Writes a frame whose members are under `data`.
pub fn frame(kind: &'static str, data: impl Serialize) -> String {
    let capacity = if kind.ends_with("message") { 640 } else { 256 };
    let mut json = Vec::with_capacity(capacity);
    serde_json::to_writer(&mut json, &TypedFrame { r#type: kind, data })
        .expect("frames have only string keys");
    String::from_utf8(json).expect("JSON is UTF-8")
}

fn event_frame(kind: &'static str, data: impl Serialize, attempt: Option<u32>) -> Option<String> {
    Some(frame(kind, DeliveredData { data, attempt }))
}

impl PipesFrames {
    pub fn new(numbers: Arc<Numbers>, is_for_apps: bool) -> Self {
        Self {
            numbers,
            is_for_apps,
        }
    }

    /// Returns `None` for an event that the Cloud API's webhooks cannot tell.
    fn app_event<'a>(&self, event: &'a Event) -> Option<AppEventData<'a>> {
        let number = event
            .number
            .as_ref()
            .and_then(|id| self.numbers.get(&event.account, id));
        let (field, value) = change(event, &Number::metadata(number.as_deref()))?;
        let mut media = Map::new();
        if let EventBody::Message(message) = &event.body
            && let Some(id) = message.content.part()["id"].as_str()
            && let Some(file) = &message.file
        {
            media.insert(id.into(), file.describe());
        }
        let transcript = match &event.body {
            EventBody::Message(message) => message.content.transcript(),
            _ => None,
        };
        Some(AppEventData {
            id: format!("evt_{}", event.id_for("socket").simple()),
            seq: event.seq,
            field,
            created_at: event.at,
            pipes: AppEventOrigin {
                app_id: &event.account,
                pool_number_id: event.number.as_ref(),
                conversation_id: event.conversation,
                media,
                transcript,
            },
            whatsapp: value,
        })
    }

    fn connected(&self, scope: &Scope, ack_timeout: Option<Duration>) -> String {
        let scope_name = if scope.conversation.is_some() {
            "conversation"
        } else if scope.number.is_some() {
            "number"
        } else if self.is_for_apps {
            "app"
        } else {
            "user"
        };
        json::encode(&ConnectedFrame {
            r#type: "connected",
            user_id: &scope.account,
            connection_id: Uuid::new_v4(),
            scope: scope_name,
            auth_type: self.is_for_apps.then_some("app_key"),
            app_id: self.is_for_apps.then_some(&scope.account),
            pool_number_id: scope.number.as_ref(),
            conversation_id: scope.conversation,
            ack_timeout_seconds: ack_timeout.map(|timeout| timeout.as_secs_f64()),
        })
    }
}

impl Dialect for PipesFrames {
    fn slot(&self) -> usize {
        self.is_for_apps.into()
    }

    fn event(&self, event: &Event, attempt: Option<u32>) -> Option<String> {
        if self.is_for_apps
            && let Some(data) = self.app_event(event)
        {
            return event_frame("event", data, attempt);
        }
        let place = EventPlace {
            seq: event.seq,
            conversation_id: event.conversation,
            pool_number_id: event.number.as_ref(),
        };
        match &event.body {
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
                event_frame(kind, view, attempt)
            }
            EventBody::Status { send, report } => {
                let data = StatusData {
                    place,
                    message_id: &report.provider_id,
                    send_id: *send,
                    status: &report.status,
                    timestamp: Timestamp::from_millis(report.at_millis),
                    errors: status_errors(report),
                    pricing: report.pricing.as_ref(),
                    callback_data: report.members.get(CALLBACK_DATA),
                };
                event_frame("message_status", data, attempt)
            }
            EventBody::Account(body) => {
                event_frame("account_event", AccountEventView::new(event, body), attempt)
            }
            EventBody::Merged(into) => event_frame(
                "conversation_merged",
                MergeData {
                    place,
                    merged_into: *into,
                },
                attempt,
            ),
            EventBody::Window { is_closed, contact } => {
                let kind = if *is_closed {
                    "window_closed"
                } else {
                    "window_expiring"
                };
                let data = WindowData {
                    place,
                    from_number: contact.shown(),
                    window_expires_at: event.window.expires_at(),
                };
                event_frame(kind, data, attempt)
            }
            EventBody::Control(change) => {
                let data = ControlData {
                    place,
                    in_charge: change.after.in_charge,
                    agent_id: change.after.agent,
                    reason: change.reason.as_deref(),
                };
                event_frame("control_changed", data, attempt)
            }
            EventBody::Call
            | EventBody::Erased
            | EventBody::Subscription(_)
            | EventBody::Team(_) => None,
        }
    }

    fn notice(&self, notice: Notice<'_>) -> String {
        match notice {
            Notice::Connected { scope, ack_timeout } => self.connected(scope, ack_timeout),
            Notice::CaughtUp(seq) => frame("caught_up", CaughtUpData { seq }),
            Notice::Gap { from, to } => frame("gap", GapData { from, to, seq: to }),
            Notice::Error(failure) => frame("error", FlatFailure::of(failure)),
            Notice::NotAwaited(seq, failure) => {
                let failure = FlatFailure::of(failure);
                frame("error", EventErrorData { seq, failure })
            }
        }
    }

    fn read(&self, text: &str) -> Incoming {
        incoming::read(text)
            .unwrap_or_else(|failure| Incoming::Refused(self.notice(Notice::Error(&failure))))
    }
}
