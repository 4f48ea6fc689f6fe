//! The frames of `/ws`, as `protocol/asyncapi.yaml` describes them.

use std::sync::Arc;

use serde::Serialize;
use serde_json::json;
use serde_json::value::RawValue;

use super::reply::{self, ReplyStatus};
use crate::actors::{Dialect, Incoming, Notice};
use crate::api::error::ApiResult;
use crate::api::extract::{Fields, json_object};
use crate::api::views::MessageView;
use crate::domain::access::Scope;
use crate::domain::event::{Event, EventBody};
use crate::domain::failure::{Code, Failure};
use crate::domain::message::Direction;
use crate::domain::reply::ReplyResult;
use crate::domain::time::Timestamp;
use crate::relay::Numbers;

pub struct Frames {
    numbers: Arc<Numbers>,
}

fn frame(kind: &'static str, data: impl Serialize) -> String {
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
    pub fn new(numbers: Arc<Numbers>) -> Self {
        Self { numbers }
    }
}

impl Dialect for Frames {
    fn event(&self, event: &Event, attempt: Option<u32>) -> Option<String> {
        Some(match &event.body {
            EventBody::Message(message) => {
                let kind = match message.direction {
                    Direction::Inbound { .. } => "whatsapp_message",
                    Direction::Outbound(_) => "outgoing_message",
                };
                let view = MessageView {
                    message,
                    conversation: event.conversation?,
                    number: &event.number,
                    number_phone: self.numbers.phone(&event.account, &event.number),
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
            EventBody::Status { send, report } => frame(
                "message_status",
                Delivered {
                    attempt,
                    data: json!({
                        "seq": event.seq,
                        "messageId": report.provider_id,
                        "sendId": send,
                        "conversationId": event.conversation,
                        "poolNumberId": event.number,
                        "status": report.status,
                        "timestamp": Timestamp::from_millis(report.at_millis),
                        "errors": report.errors.as_ref().unwrap_or(&json!([])),
                        "pricing": report.pricing,
                    }),
                },
            ),
            EventBody::Call => return None,
        })
    }

    fn notice(&self, notice: Notice<'_>) -> String {
        match notice {
            Notice::Connected(scope) => connected(scope),
            Notice::CaughtUp(seq) => frame("caught_up", json!({ "seq": seq })),
            Notice::Gap { from, to } => frame("gap", json!({ "from": from, "to": to, "seq": to })),
            Notice::Error(failure) => frame("error", failure),
        }
    }

    fn read(&self, text: &str) -> Incoming {
        read_frame(text).unwrap_or_else(|failure| Incoming::Refused(frame("error", failure)))
    }
}

/// The one frame whose members are not under `data`.
fn connected(scope: &Scope) -> String {
    let mut connected = json!({
        "type": "connected",
        "userId": scope.account,
        "connectionId": uuid::Uuid::new_v4(),
        "scope": "user",
    });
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

fn read_frame(text: &str) -> ApiResult<Incoming> {
    let document = json_object(text, "The frame")?;
    let envelope = Fields(document.root());
    match envelope.required_label("type")?.as_str() {
        "whatsapp_reply" => read_reply(envelope),
        "ack" => {
            let seq = envelope.object("data")?.number("seq", 1..=i64::MAX)?;
            seq.map(Incoming::Ack)
                .ok_or_else(|| Failure::invalid("`seq` is missing."))
        }
        other => Err(Failure::invalid(format!(
            "Unknown frame type `{other}`; this socket takes `whatsapp_reply` and `ack`."
        ))),
    }
}

fn read_reply(envelope: Fields<'_>) -> ApiResult<Incoming> {
    let data = envelope.object("data")?;
    let holder = data.0.get("requestId").map_or(envelope, |_| data);
    holder.label("requestId")?;
    let request_id =
        (holder.0.get("requestId")).and_then(|id| RawValue::from_string(id.raw().into()).ok());
    let conversation = match data.required_label("conversationId") {
        Ok(conversation) => conversation,
        Err(failure) => {
            let result = failure.into();
            let status = ReplyStatus::new(None, request_id.as_deref(), &result);
            return Ok(Incoming::Refused(frame("reply_status", status)));
        }
    };
    Ok(Incoming::Reply {
        conversation: conversation.clone(),
        reply: reply::read(&data, None),
        answer: Box::new(move |result: ReplyResult| {
            // Pipes.bot says nothing about a conversation that is not the caller's.
            let is_not_found = matches!(&result.outcome, Err(f) if f.code == Code::NotFound);
            let status = ReplyStatus::new(Some(&conversation), request_id.as_deref(), &result);
            (!is_not_found || request_id.is_some()).then(|| frame("reply_status", status))
        }),
    })
}
