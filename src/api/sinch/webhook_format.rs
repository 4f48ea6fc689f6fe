//! Our webhooks as the callbacks of Sinch's Conversation API.

use reqwest::RequestBuilder;
use serde_json::{Value, json};

use super::callbacks;
use super::views::{message_view, party};
use crate::api::common::cloud_webhook;
use crate::domain::conversation::Conversation;
use crate::domain::event::{Event, EventBody, StatusReport};
use crate::domain::failure::Failure;
use crate::domain::identity::Identity;
use crate::domain::ids::MessageId;
use crate::domain::message::{Direction, Message};
use crate::domain::time::Timestamp;
use crate::numbers::Number;
use crate::providers::cloud::write::change;
use crate::providers::sinch::generic::{CHANNEL, reason};
use crate::providers::sinch::{SIGNATURE_HEADER, signature};
use crate::webhooks::{SigningInput, Webhook};
use crate::wiring::Relay;

/// Returns the members that every callback has. Without a number, the app is the webhook's own.
fn envelope(webhook: &Webhook, number: Option<&str>, at: Timestamp) -> Value {
    let own_app = webhook.definition.app.as_ref().map(|app| &*app.number);
    json!({
        "app_id": number.or(own_app).unwrap_or_default(),
        "project_id": webhook.account,
        "accepted_time": at,
        "event_time": at,
        "message_metadata": "",
        "correlation_id": "",
    })
}

/// Wraps what the relay itself has to tell, such as a ping.
pub fn notice_body(webhook: &Webhook, notice: &Value) -> String {
    let mut body = envelope(webhook, None, Timestamp::now());
    body["unsupported_callback"] = json!({ "channel": CHANNEL, "payload": notice.to_string() });
    body.to_string()
}

pub async fn event_body(
    relay: &Relay,
    webhook: &Webhook,
    event: &Event,
) -> Result<String, Failure> {
    let mut body = envelope(webhook, event.number.as_deref(), event.at);
    let trigger = callbacks::trigger(event);
    let conversation = match event.conversation {
        Some(id) => relay.conversations.get(&event.account, id).await?,
        None => None,
    };
    let conversation = conversation.as_ref();
    if let Some(conversation) = conversation
        && let Some(message) = message_of(event)
    {
        let correlation = relay.sends.correlation(conversation.id, message).await?;
        body["correlation_id"] = correlation.id.unwrap_or_default().into();
        if trigger == Some(callbacks::INBOUND)
            && let Some(metadata) = correlation.metadata
        {
            body["message_metadata"] = json!(metadata).to_string().into();
        }
    }

    match (&event.body, trigger, conversation) {
        (EventBody::Message(message), Some(callbacks::INBOUND), Some(conversation)) => {
            body["event_time"] = json!(message.sent_at);
            body["message"] = message_view(relay, &event.account, conversation, message).await?;
        }
        (EventBody::Message(send), Some(callbacks::DELIVERY), _) => {
            body["message_delivery_report"] = first_report(conversation, send);
        }
        (EventBody::Status { send, report }, Some(callbacks::DELIVERY), _) => {
            let send = match send {
                Some(id) => relay.conversations.message(*id).await?,
                None => None,
            };
            body["message_delivery_report"] = status_report(conversation, send.as_ref(), report);
            body["message_metadata"] = callbacks::pricing(report).unwrap_or_default().into();
            body["event_time"] = json!(Timestamp::from_millis(report.at_millis));
        }
        (EventBody::Account(news), Some(callbacks::CHANNEL_EVENT), _) => {
            let (kind, data) = callbacks::channel_event(news).unwrap_or_default();
            let channel_event =
                json!({ "channel": CHANNEL, "event_type": kind, "additional_data": data });
            body["channel_event_notification"] = json!({ "channel_event": channel_event });
        }
        _ => body["unsupported_callback"] = unsupported(relay, conversation, event),
    }
    Ok(body.to_string())
}

/// Returns the message that an event is about.
fn message_of(event: &Event) -> Option<MessageId> {
    match &event.body {
        EventBody::Message(message) => Some(message.id),
        EventBody::Status { send, .. } => *send,
        _ => None,
    }
}

fn party_of(conversation: Option<&Conversation>) -> Value {
    match conversation {
        Some(conversation) => party(Some(conversation.id), &conversation.contact),
        None => party(None, &Identity::default()),
    }
}

fn metadata_of(send: &Message) -> &str {
    let metadata = send
        .content
        .notes
        .as_ref()
        .and_then(|notes| notes.metadata.as_deref());
    metadata.unwrap_or_default()
}

/// Reports whether the provider took a send.
fn first_report(conversation: Option<&Conversation>, send: &Message) -> Value {
    let mut report = party_of(conversation);
    report["message_id"] = json!(send.id);
    report["metadata"] = metadata_of(send).into();
    report["status"] = "QUEUED_ON_CHANNEL".into();
    // The send is read back as it stands now, so only the provider's id tells that it was accepted then.
    if send.provider_id.is_none()
        && let Direction::Outbound(progress) = &send.direction
        && let Some(failure) = &progress.failure
    {
        report["status"] = "FAILED".into();
        report["reason"] = reason::of_failure(failure);
    }
    report
}

/// Reports a provider's status. `send` is `None` for a message that did not go through the relay.
fn status_report(
    conversation: Option<&Conversation>,
    send: Option<&Message>,
    told: &StatusReport,
) -> Value {
    let mut report = party_of(conversation);
    if conversation.is_none()
        && let Some(recipient) = told.members.get("recipient_id")
    {
        report["channel_identity"]["identity"] = recipient.clone();
    }
    report["message_id"] = match send {
        Some(send) => json!(send.id),
        None => json!(told.provider_id),
    };
    report["metadata"] = send.map_or("", metadata_of).into();
    let status = callbacks::delivery_status(told).unwrap_or_default();
    report["status"] = status.into();
    if status == "FAILED" {
        report["reason"] = reason::of_errors(told.errors.as_ref());
    }
    report
}

/// Passes on, as the Cloud API's webhook in a string, an event that Sinch has no shape for.
fn unsupported(relay: &Relay, conversation: Option<&Conversation>, event: &Event) -> Value {
    let number = cloud_webhook::number_of(relay, event);
    let number = number.as_deref();
    let (field, value) = match &event.body {
        EventBody::Account(news) => (&*news.field, news.value.clone()),
        _ => change(event, &Number::metadata(number)).unwrap_or_default(),
    };
    let entry_id = number.map_or("", Number::business_account);
    let mut callback = party_of(conversation);
    callback["channel"] = CHANNEL.into();
    callback["payload"] = cloud_webhook::envelope(entry_id, event.at, field, value)
        .to_string()
        .into();
    callback["id"] = match message_of(event) {
        Some(id) => id.to_string().into(),
        None => event.id_for("sinch").to_string().into(),
    };
    callback
}

pub fn add_headers(request: RequestBuilder, input: &SigningInput<'_>) -> RequestBuilder {
    let nonce = uuid::Uuid::new_v4().simple().to_string();
    let time = input.at.seconds().to_string();
    request
        .header(
            SIGNATURE_HEADER,
            signature(input.key, input.body, &nonce, &time),
        )
        .header(format!("{SIGNATURE_HEADER}-nonce"), nonce)
        .header(format!("{SIGNATURE_HEADER}-timestamp"), time)
        .header(format!("{SIGNATURE_HEADER}-algorithm"), "HmacSHA256")
}
