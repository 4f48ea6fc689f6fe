//! Wassist's events, and its request to an agent.

use serde_json::{Value, json};

use crate::domain::event::{Event, EventBody};
use crate::domain::files::FileState;
use crate::domain::identity::Identity;
use crate::domain::message::{Direction, Message};
use crate::domain::routing::Mode;
use crate::webhooks::rules::{Kind, Webhook};
use crate::wiring::Relay;

/// Each link needs no key.
fn media(relay: &Relay, event: &Event, message: &Message) -> Vec<Value> {
    let file = message
        .file
        .iter()
        .filter(|file| file.state != FileState::Unavailable);
    file.map(|file| json!({ "url": relay.links.to_file(&event.account, &file.id), "mimeType": file.mime_type })).collect()
}

/// `content` has what Wassist's own members have no place for, such as a location.
fn message(relay: &Relay, event: &Event, message: &Message) -> Value {
    let content = &message.content;
    let part = message.content.part();
    let tapped = [
        &part["payload"],
        &part["button_reply"]["id"],
        &part["list_reply"]["id"],
    ]
    .into_iter()
    .find(|id| id.is_string());
    let button =
        tapped.map(|id| json!({ "type": "quick_reply", "text": content.text, "quickReplyId": id }));
    json!({
        "id": message.id,
        "waId": message.provider_id,
        "body": content.text,
        "media": media(relay, event, message),
        "buttons": button.as_slice(),
        "type": content.kind,
        "content": content.members,
    })
}

fn contact(event: &Event) -> Option<&Identity> {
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

pub fn event(relay: &Relay, webhook: &Webhook, kind: Kind, event: &Event) -> String {
    let mut body = json!({
        "event": kind.name(),
        "timestamp": event.at,
        "seq": event.seq,
        "phoneNumber": event.number.as_ref().map(|number| relay.numbers.phone(&event.account, number)),
        "conversationId": event.conversation,
        "message": null,
    });
    if let Some(who) = contact(event) {
        (body["from"], body["contact"]) = (
            who.shown().into(),
            json!({ "name": who.name, "phoneNumber": who.shown() }),
        );
    }
    let mut mode = Mode::Webhook(webhook.id);
    match &event.body {
        EventBody::Message(item) => body["message"] = message(relay, event, item),
        EventBody::Status { send, report } => {
            body["status"] = json!({
                "id": send, "waId": report.provider_id, "status": report.status, "errors": report.errors, "pricing": report.pricing,
            });
        }
        EventBody::Account(news) => {
            body["account"] = json!({ "type": news.kind(), "field": news.field, "event": news.event(), "value": news.value });
        }
        EventBody::Merged(into) => {
            body["account"] = json!({ "type": "conversation_merged", "mergedInto": into })
        }
        EventBody::Window { .. } => body["windowExpiresAt"] = json!(event.window.expires_at()),
        EventBody::Subscription(change) => mode = change.mode,
        EventBody::Call | EventBody::Erased | EventBody::Team(_) => {}
    }
    if let EventBody::Message(Message {
        direction: Direction::Outbound(progress),
        ..
    }) = &event.body
    {
        body["message"]["status"] = progress.status.name().into();
    }
    if kind.name().starts_with("subscription.") {
        (body["routing"], body["webhookId"]) = (json!(mode.name()), json!(webhook.id));
    }
    body.to_string()
}

pub fn for_agent(relay: &Relay, webhook: &Webhook, event: &Event) -> String {
    let (EventBody::Message(message), Some(conversation), Some(who)) =
        (&event.body, event.conversation, contact(event))
    else {
        return "{}".into();
    };
    let content = &message.content;
    let media = media(relay, event, message);
    json!({
        "message": content.text,
        "image": media.first().filter(|_| content.kind == "image").map(|file| &file["url"]),
        "phone_number": who.shown(),
        "reply_callback": relay.links.to_callback(&event.account, webhook.id, conversation),
        "conversation_id": conversation,
        "message_id": message.provider_id,
        "name": who.name,
        "type": content.kind,
        "media": media,
        "content": content.members,
    })
    .to_string()
}
