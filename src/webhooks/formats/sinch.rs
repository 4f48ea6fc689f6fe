//! The callbacks of Sinch's Conversation API.

use serde_json::{Value, json};

use super::cloud;
use crate::api::sinch::callbacks;
use crate::api::sinch::views::party;
use crate::domain::event::{Event, EventBody};
use crate::domain::failure::Failure;
use crate::domain::message::notes::Correlation;
use crate::domain::message::{Direction, Message};
use crate::domain::time::Timestamp;
use crate::numbers::Number;
use crate::providers::cloud::write::change;
use crate::providers::sinch::generic::{CHANNEL, reason};
use crate::webhooks::rules::Webhook;
use crate::wiring::Relay;

fn envelope(webhook: &Webhook, app: Option<&str>, at: Timestamp) -> Value {
    let app = app
        .or(webhook.definition.app.as_ref().map(|app| &*app.number))
        .unwrap_or_default();
    json!({ "app_id": app, "project_id": webhook.account, "accepted_time": at, "event_time": at, "message_metadata": "", "correlation_id": "" })
}

/// For what is the relay's own to tell, such as a ping.
pub fn notice(webhook: &Webhook, notice: &Value) -> String {
    let mut body = envelope(webhook, None, Timestamp::now());
    body["unsupported_callback"] = json!({ "channel": CHANNEL, "payload": notice.to_string() });
    body.to_string()
}

/// `send` is `None` for a message that did not go through the relay.
fn report(
    mut party: Value,
    (send, provider_id): (Option<&Message>, &str),
    status: &str,
    reason: Option<Value>,
) -> Value {
    party["message_id"] = send.map_or(provider_id.into(), |send| json!(send.id));
    party["metadata"] = send
        .and_then(|send| send.content.notes.as_ref()?.metadata.as_deref())
        .unwrap_or_default()
        .into();
    party["status"] = status.into();
    reason
        .into_iter()
        .for_each(|reason| party["reason"] = reason);
    party
}

pub async fn event(relay: &Relay, webhook: &Webhook, event: &Event) -> Result<String, Failure> {
    let account = &event.account;
    let mut body = envelope(webhook, event.number.as_deref(), event.at);
    let trigger = callbacks::trigger(event);
    let conversation = match event.conversation {
        Some(id) => relay.conversations.get(account, id).await?,
        None => None,
    };
    let contact = conversation
        .as_ref()
        .map(|own| own.contact.clone())
        .unwrap_or_default();
    let mut party = party(conversation.as_ref().map(|own| own.id), &contact);
    let about = match &event.body {
        EventBody::Message(message) => Some(message.id),
        EventBody::Status { send, .. } => *send,
        _ => None,
    };
    if let Some((conversation, message)) = conversation.as_ref().zip(about) {
        let Correlation { id, metadata, .. } =
            relay.sends.correlation(conversation.id, message).await?;
        body["correlation_id"] = id.unwrap_or_default().into();
        metadata
            .filter(|_| trigger == Some(callbacks::INBOUND))
            .inspect(|metadata| body["message_metadata"] = json!(metadata).to_string().into());
    }
    match (&event.body, trigger, &conversation) {
        (EventBody::Message(message), Some(callbacks::INBOUND), Some(conversation)) => {
            (body["event_time"], body["message"]) = (
                json!(message.sent_at),
                relay.generic_view(account, conversation, message).await?,
            );
        }
        // It is read back as it stands now, so only the provider's id tells that it was accepted then.
        (
            EventBody::Message(
                send @ Message {
                    direction: Direction::Outbound(progress),
                    ..
                },
            ),
            Some(callbacks::DELIVERY),
            _,
        ) => {
            let reason = progress
                .failure
                .as_ref()
                .filter(|_| send.provider_id.is_none())
                .map(reason::of_failure);
            body["message_delivery_report"] = report(
                party,
                (Some(send), ""),
                if reason.is_some() {
                    "FAILED"
                } else {
                    "QUEUED_ON_CHANNEL"
                },
                reason,
            );
        }
        (EventBody::Status { send, report: told }, Some(callbacks::DELIVERY), _) => {
            let send = match send {
                Some(id) => relay.conversations.message(*id).await?,
                None => None,
            };
            told.members
                .get("recipient_id")
                .filter(|_| conversation.is_none())
                .inspect(|id| party["channel_identity"]["identity"] = (*id).clone());
            let status = callbacks::delivery_status(told).unwrap_or_default();
            let reason = (status == "FAILED").then(|| reason::of_errors(told.errors.as_ref()));
            body["message_delivery_report"] =
                report(party, (send.as_ref(), &told.provider_id), status, reason);
            body["message_metadata"] = callbacks::pricing(told).unwrap_or_default().into();
            body["event_time"] = json!(Timestamp::from_millis(told.at_millis));
        }
        (EventBody::Account(news), Some(callbacks::CHANNEL_EVENT), _) => {
            let (kind, data) = callbacks::channel_event(news).unwrap_or_default();
            body["channel_event_notification"] = json!({ "channel_event": { "channel": CHANNEL, "event_type": kind, "additional_data": data } });
        }
        (other, ..) => {
            let number = event
                .number
                .as_ref()
                .and_then(|id| relay.numbers.get(account, id));
            let number = number.as_deref();
            let (field, value) = match other {
                EventBody::Account(news) => (&*news.field, news.value.clone()),
                _ => change(event, &Number::metadata(number)).unwrap_or_default(),
            };
            let raw = cloud::envelope(
                number.map_or("", Number::business_account),
                event.at,
                field,
                value,
            );
            let id = about.map_or_else(|| event.id_for("sinch").to_string(), |id| id.to_string());
            (party["channel"], party["id"], party["payload"]) =
                (CHANNEL.into(), id.into(), raw.to_string().into());
            body["unsupported_callback"] = party;
        }
    }
    Ok(body.to_string())
}
