//! How a message looks in frames and in history. Both use one shape, so a widget has one renderer.

use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::{Value, json};

use crate::domain::event::Event;
use crate::domain::event::account::AccountEvent;
use crate::domain::files::Attachment;
use crate::domain::ids::{ConversationId, NumberId, Seq};
use crate::domain::message::{Direction, Message};
use crate::domain::time::Timestamp;
use crate::domain::window::Window;
use crate::json::Document;

/// Our own members. A provider's member of the same name does not replace them.
const OWN_MEMBERS: [&str; 27] = [
    "seq",
    "attempt",
    "messageId",
    "conversationId",
    "poolNumberId",
    "poolNumberPhoneNumber",
    "direction",
    "type",
    "text",
    "body",
    "timestamp",
    "windowExpiresAt",
    "fromNumber",
    "fromName",
    "userId",
    "parentUserId",
    "username",
    "sendId",
    "status",
    "code",
    "error",
    "providerCode",
    "label",
    "media",
    "success",
    "source",
    "choice_response_message",
];

pub struct MessageView<'a> {
    pub message: &'a Message,
    pub conversation: ConversationId,
    pub number: &'a NumberId,
    /// Empty when the number is no longer in the settings.
    pub number_phone: &'a str,
    /// `None` for a send that has no event yet, and in a conversation's summary.
    pub seq: Option<Seq>,
    /// Only in frames.
    pub window: Option<Window>,
}

fn optional<M: SerializeMap>(
    map: &mut M,
    name: &str,
    value: Option<&impl Serialize>,
) -> Result<(), M::Error> {
    value.map_or(Ok(()), |value| map.serialize_entry(name, value))
}

impl Serialize for MessageView<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let message = self.message;
        let content = &self.message.content;
        let mut map = serializer.serialize_map(None)?;
        optional(&mut map, "seq", self.seq.as_ref())?;
        map.serialize_entry("messageId", &message.provider_id)?;
        map.serialize_entry("conversationId", &self.conversation)?;
        map.serialize_entry("poolNumberId", self.number)?;
        map.serialize_entry("poolNumberPhoneNumber", self.number_phone)?;
        match &message.direction {
            Direction::Inbound { sender } => {
                map.serialize_entry("direction", "inbound")?;
                map.serialize_entry("fromNumber", &sender.shown())?;
                optional(&mut map, "fromName", sender.name.as_ref())?;
                optional(&mut map, "userId", sender.user_id.as_ref())?;
                optional(&mut map, "parentUserId", sender.parent_user_id.as_ref())?;
                optional(&mut map, "username", sender.username.as_ref())?;
            }
            Direction::Outbound(progress) => {
                map.serialize_entry("direction", "outbound")?;
                map.serialize_entry("sendId", &message.id)?;
                map.serialize_entry("status", progress.status.name())?;
                optional(&mut map, "errors", progress.errors.as_ref())?;
                if let Some(failure) = &progress.failure {
                    map.serialize_entry("code", &failure.code)?;
                    map.serialize_entry("error", &failure.message)?;
                    optional(&mut map, "providerCode", failure.provider_code.as_ref())?;
                }
            }
        }
        map.serialize_entry("type", &content.kind)?;
        // Existing clients read one or the other.
        map.serialize_entry("text", &content.text)?;
        map.serialize_entry("body", &content.text)?;
        map.serialize_entry("timestamp", &message.sent_at)?;
        optional(
            &mut map,
            "windowExpiresAt",
            self.window.map(Window::expires_at).as_ref(),
        )?;
        optional(&mut map, "source", message.origin.name().as_ref())?;
        optional(
            &mut map,
            "media",
            message.file.as_deref().map(Attachment::describe).as_ref(),
        )?;
        let choice = content.picked().map(|picked| {
            json!({ "message_id": picked.provider_id, "send_id": picked.send, "postback_data": picked.postback, "title": picked.title })
        });
        optional(&mut map, "choice_response_message", choice.as_ref())?;
        for (name, value) in &content.members {
            if !OWN_MEMBERS.contains(&name.as_str()) {
                map.serialize_entry(name, eased(name, value).as_ref().unwrap_or(value))?;
            }
        }
        map.end()
    }
}

/// The two members that are easier to use than the Cloud API has them.
fn eased(name: &str, value: &Value) -> Option<Value> {
    match name {
        "reaction" => {
            let mut reaction = value.as_object()?.clone();
            reaction.retain(|name, value| {
                name != "emoji" || value.as_str().is_some_and(|emoji| !emoji.is_empty())
            });
            reaction.insert("messageId".into(), value["message_id"].clone());
            Some(reaction.into())
        }
        "interactive" => {
            let answer = Document::parse(value["nfm_reply"]["response_json"].as_str()?)
                .ok()?
                .root()
                .storable()?;
            let mut interactive = value.clone();
            interactive["nfm_reply"]["response_json"] = answer;
            Some(interactive)
        }
        _ => None,
    }
}

pub fn account_event(event: &Event, news: &AccountEvent) -> Value {
    json!({
        "seq": event.seq,
        "poolNumberId": event.number,
        "type": news.kind(),
        "field": news.field,
        "event": news.event(),
        "timestamp": Timestamp::from_millis(news.at_millis),
        "value": news.value,
    })
}

/// Cursors are opaque strings on the wire: some are too large for a JavaScript number.
pub fn cursor(next: Option<i64>) -> Option<String> {
    next.map(|cursor| cursor.to_string())
}
