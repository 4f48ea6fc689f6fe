//! Our webhooks in Wassist's format, and the request to an agent that is reached over HTTP.

use std::borrow::Cow;

use reqwest::RequestBuilder;
use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::domain::event::{Event, EventBody};
use crate::domain::files::FileState;
use crate::domain::identity::Identity;
use crate::domain::ids::{ConversationId, MessageId};
use crate::domain::message::{Direction, Message};
use crate::domain::routing::Mode;
use crate::json;
use crate::webhooks::{Kind, SigningInput, Webhook};
use crate::wiring::Relay;

/// A file, with a link that needs no key.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct DeliveredFile<'a> {
    url: String,
    mime_type: &'a str,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct DeliveredMessage<'a> {
    id: MessageId,
    wa_id: Option<&'a str>,
    body: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    transcript: Option<&'a str>,
    media: Vec<DeliveredFile<'a>>,
    buttons: Vec<TappedButton<'a>>,
    r#type: &'a str,
    /// What Wassist's own members have no place for, such as a location.
    content: &'a Map<String, Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    status: Option<&'static str>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct TappedButton<'a> {
    r#type: &'static str,
    text: &'a str,
    quick_reply_id: &'a str,
}

#[derive(Serialize)]
struct AgentRequest<'a> {
    message: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    transcript: Option<&'a str>,
    image: Option<String>,
    phone_number: Cow<'a, str>,
    reply_callback: String,
    conversation_id: ConversationId,
    message_id: Option<&'a str>,
    name: Option<&'a str>,
    r#type: &'a str,
    media: Vec<DeliveredFile<'a>>,
    content: &'a Map<String, Value>,
}

fn files_of<'a>(relay: &Relay, event: &Event, message: &'a Message) -> Vec<DeliveredFile<'a>> {
    let available = message
        .file
        .iter()
        .filter(|file| file.state != FileState::Unavailable);
    available
        .map(|file| DeliveredFile {
            url: relay.links.to_file(&event.account, &file.id),
            mime_type: &file.mime_type,
        })
        .collect()
}

fn message_view<'a>(relay: &Relay, event: &Event, message: &'a Message) -> DeliveredMessage<'a> {
    let content = &message.content;
    let button = content.tapped_id().map(|id| TappedButton {
        r#type: "quick_reply",
        text: &content.text,
        quick_reply_id: id,
    });
    let status = match &message.direction {
        Direction::Outbound(progress) => Some(progress.status.name()),
        Direction::Inbound { .. } => None,
    };
    DeliveredMessage {
        id: message.id,
        wa_id: message.provider_id.as_deref(),
        body: &content.text,
        transcript: content.transcript(),
        media: files_of(relay, event, message),
        buttons: Vec::from_iter(button),
        r#type: &content.kind,
        content: &content.members,
        status,
    }
}

fn contact_of(event: &Event) -> Option<&Identity> {
    match &event.body {
        EventBody::Message(Message {
            direction: Direction::Inbound { sender },
            ..
        }) => Some(sender),
        EventBody::Window { contact, .. } => Some(contact),
        EventBody::Subscription(change) => Some(&change.contact),
        _ => None,
    }
}

/// Every body has the same first members, and then those of its kind of event.
pub fn event_body(relay: &Relay, webhook: &Webhook, kind: Kind, event: &Event) -> String {
    let mut body = json!({
        "event": kind.name(),
        "timestamp": event.at,
        "seq": event.seq,
        "phoneNumber": event.number.as_ref().map(|number| relay.numbers.phone(&event.account, number)),
        "conversationId": event.conversation,
        "message": null,
    });
    if let Some(who) = contact_of(event) {
        body["from"] = who.shown().into();
        body["contact"] = json!({ "name": who.name, "phoneNumber": who.shown() });
    }
    let mut mode = Mode::Webhook(webhook.id);
    match &event.body {
        EventBody::Message(message) => body["message"] = json!(message_view(relay, event, message)),
        EventBody::Status { send, report } => {
            body["status"] = json!({
                "id": send,
                "waId": report.provider_id,
                "status": report.status,
                "errors": report.errors,
                "pricing": report.pricing,
            });
        }
        EventBody::Account(news) => {
            body["account"] = json!({
                "type": news.kind(),
                "field": news.field,
                "event": news.event(),
                "value": news.value,
            });
        }
        EventBody::Merged(into) => {
            body["account"] = json!({ "type": "conversation_merged", "mergedInto": into })
        }
        EventBody::Window { .. } => body["windowExpiresAt"] = json!(event.window.expires_at()),
        EventBody::Subscription(change) => mode = change.mode,
        EventBody::Call | EventBody::Control(_) | EventBody::Erased | EventBody::Team(_) => {}
    }
    if kind.is_about_subscription() {
        body["routing"] = json!(mode.name());
        body["webhookId"] = json!(webhook.id);
    }
    body.to_string()
}

pub fn agent_body(relay: &Relay, webhook: &Webhook, event: &Event) -> String {
    let (EventBody::Message(message), Some(conversation), Some(who)) =
        (&event.body, event.conversation, contact_of(event))
    else {
        return "{}".into();
    };
    let content = &message.content;
    let media = files_of(relay, event, message);
    let image = match media.first() {
        Some(file) if content.kind == "image" => Some(file.url.clone()),
        _ => None,
    };
    json::encode(&AgentRequest {
        message: &content.text,
        transcript: content.transcript(),
        image,
        phone_number: who.shown(),
        reply_callback: relay
            .links
            .to_callback(&event.account, webhook.id, conversation),
        conversation_id: conversation,
        message_id: message.provider_id.as_deref(),
        name: who.name.as_deref(),
        r#type: &content.kind,
        media,
        content: &content.members,
    })
}

pub fn add_headers(request: RequestBuilder, input: &SigningInput<'_>) -> RequestBuilder {
    let time = input.at.seconds();
    let signature = input.hex_signature(&format!("{time}."));
    request
        .header("x-wassist-event", input.event_name)
        .header("x-wassist-delivery", input.delivery_id)
        .header("x-wassist-timestamp", time)
        .header("x-wassist-signature", format!("t={time},v1={signature}"))
}
