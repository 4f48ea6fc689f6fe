//! The answers that the native routes and the socket's frames share.
//!
//! A message has one shape in frames and in history, so that a widget needs only one renderer.

use serde::Serialize;
use serde::ser::{SerializeMap, Serializer};
use serde_json::Value;

use crate::api::App;
use crate::domain::conversation::Conversation;
use crate::domain::event::account::AccountEvent;
use crate::domain::event::{Event, StatusReport};
use crate::domain::identity::Identity;
use crate::domain::ids::{AccountId, ConversationId, MessageId, NumberId, Seq};
use crate::domain::message::{Direction, Message, Progress};
use crate::domain::time::Timestamp;
use crate::domain::window::Window;
use crate::json::Document;

/// Our own members. A provider's member of the same name does not replace them.
const OWN_MEMBERS: &[&str] = &[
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
    "author",
    "inAnswerTo",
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

/// The answer of a route that has nothing else to say.
pub const SUCCESS: SuccessAnswer = SuccessAnswer { success: true };

#[derive(Serialize)]
pub struct SuccessAnswer {
    success: bool,
}

/// A message on the wire: our own members, and then the Cloud API's members of its content.
pub struct MessageView<'a> {
    pub message: &'a Message,
    pub conversation: ConversationId,
    pub number: &'a NumberId,
    /// This is empty when the number is no longer in the settings.
    pub number_phone: &'a str,
    /// This is `None` for a send that has no event yet, and in a conversation's summary.
    pub seq: Option<Seq>,
    /// Only frames have the window.
    pub window: Option<Window>,
}

/// The choice of ours that a customer's message picks.
#[derive(Serialize)]
struct PickedChoiceView<'a> {
    message_id: Option<&'a str>,
    send_id: MessageId,
    postback_data: &'a str,
    title: &'a str,
}

impl Serialize for MessageView<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let message = self.message;
        let content = &message.content;
        let mut map = serializer.serialize_map(None)?;
        optional_entry(&mut map, "seq", self.seq)?;
        map.serialize_entry("messageId", &message.provider_id)?;
        map.serialize_entry("conversationId", &self.conversation)?;
        map.serialize_entry("poolNumberId", self.number)?;
        map.serialize_entry("poolNumberPhoneNumber", self.number_phone)?;
        match &message.direction {
            Direction::Inbound { sender } => inbound_entries(&mut map, sender)?,
            Direction::Outbound(progress) => outbound_entries(&mut map, message, progress)?,
        }
        map.serialize_entry("type", &content.kind)?;
        // Existing clients read one or the other.
        map.serialize_entry("text", &content.text)?;
        map.serialize_entry("body", &content.text)?;
        map.serialize_entry("timestamp", &message.sent_at)?;
        if let Some(window) = self.window {
            map.serialize_entry("windowExpiresAt", &window.expires_at())?;
        }
        optional_entry(&mut map, "source", message.origin.name())?;
        if let Some(file) = &message.file {
            map.serialize_entry("media", &file.describe())?;
        }
        optional_entry(&mut map, "transcript", content.transcript())?;
        if let Some(picked) = content.picked() {
            let choice = PickedChoiceView {
                message_id: picked.provider_id.as_deref(),
                send_id: picked.send,
                postback_data: &picked.postback,
                title: &picked.title,
            };
            map.serialize_entry("choice_response_message", &choice)?;
        }
        for (name, value) in &content.members {
            let is_replaced = name == "transcript" && content.transcript().is_some();
            if !OWN_MEMBERS.contains(&name.as_str()) && !is_replaced {
                map.serialize_entry(name, simplified(name, value).as_ref().unwrap_or(value))?;
            }
        }
        map.end()
    }
}

/// Makes the views of one conversation's stored messages.
pub struct MessageViews<'a> {
    conversation: ConversationId,
    number: &'a NumberId,
    number_phone: String,
}

impl<'a> MessageViews<'a> {
    pub fn new(app: &App, account: &AccountId, conversation: &'a Conversation) -> Self {
        Self::on_number(app, account, &conversation.number, conversation.id)
    }

    pub fn on_number(
        app: &App,
        account: &AccountId,
        number: &'a NumberId,
        conversation: ConversationId,
    ) -> Self {
        Self {
            conversation,
            number,
            number_phone: app.relay.numbers.phone(account, number),
        }
    }

    pub fn number_phone(&self) -> &str {
        &self.number_phone
    }

    pub fn of(&'a self, seq: Option<Seq>, message: &'a Message) -> MessageView<'a> {
        MessageView {
            message,
            conversation: self.conversation,
            number: self.number,
            number_phone: &self.number_phone,
            seq,
            window: None,
        }
    }
}

/// A provider's news about the account or a number, such as a template's approval.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct AccountEventView<'a> {
    seq: Seq,
    pool_number_id: Option<&'a NumberId>,
    r#type: &'static str,
    field: &'a str,
    event: Option<&'a str>,
    timestamp: Timestamp,
    value: &'a Value,
}

impl<'a> AccountEventView<'a> {
    /// `body` is the body of `event`.
    pub fn new(event: &'a Event, body: &'a AccountEvent) -> Self {
        Self {
            seq: event.seq,
            pool_number_id: event.number.as_ref(),
            r#type: body.kind(),
            field: &body.field,
            event: body.event(),
            timestamp: Timestamp::from_millis(body.at_millis),
            value: &body.value,
        }
    }
}

/// A status's `errors` as the provider gave them, or an empty list.
pub fn status_errors(report: &StatusReport) -> &Value {
    static NONE: Value = Value::Array(Vec::new());
    report.errors.as_ref().unwrap_or(&NONE)
}

/// Cursors are opaque strings on the wire, since some are too large for a JavaScript number.
pub fn cursor(next: Option<i64>) -> Option<String> {
    next.map(|cursor| cursor.to_string())
}

fn inbound_entries<M: SerializeMap>(map: &mut M, sender: &Identity) -> Result<(), M::Error> {
    map.serialize_entry("direction", "inbound")?;
    map.serialize_entry("fromNumber", &sender.shown())?;
    optional_entry(map, "fromName", sender.name.as_ref())?;
    optional_entry(map, "userId", sender.user_id.as_ref())?;
    optional_entry(map, "parentUserId", sender.parent_user_id.as_ref())?;
    optional_entry(map, "username", sender.username.as_ref())
}

fn outbound_entries<M: SerializeMap>(
    map: &mut M,
    message: &Message,
    progress: &Progress,
) -> Result<(), M::Error> {
    map.serialize_entry("direction", "outbound")?;
    map.serialize_entry("sendId", &message.id)?;
    map.serialize_entry("status", progress.status.name())?;
    map.serialize_entry("author", &message.author())?;
    optional_entry(map, "inAnswerTo", message.content.in_answer_to())?;
    // A message that came from a provider may have `errors` of its own. Those are shown, and no name is written twice.
    if !message.content.members.contains_key("errors") {
        optional_entry(map, "errors", progress.errors.as_ref())?;
    }
    if let Some(failure) = &progress.failure {
        map.serialize_entry("code", &failure.code)?;
        map.serialize_entry("error", &failure.message)?;
        optional_entry(map, "providerCode", failure.provider_code)?;
    }
    Ok(())
}

fn optional_entry<M: SerializeMap>(
    map: &mut M,
    name: &str,
    value: Option<impl Serialize>,
) -> Result<(), M::Error> {
    match value {
        Some(value) => map.serialize_entry(name, &value),
        None => Ok(()),
    }
}

/// Two members are shown in a form that is easier to use than the Cloud API's. All others give `None`.
fn simplified(name: &str, value: &Value) -> Option<Value> {
    match name {
        "reaction" => simplified_reaction(value),
        "interactive" => with_parsed_flow_response(value),
        _ => None,
    }
}

/// Adds `messageId`, and leaves out the `emoji` of a reaction that was taken back.
fn simplified_reaction(value: &Value) -> Option<Value> {
    let mut reaction = value.as_object()?.clone();
    if value["emoji"].as_str().is_none_or(str::is_empty) {
        reaction.remove("emoji");
    }
    reaction.insert("messageId".into(), value["message_id"].clone());
    Some(reaction.into())
}

/// The Cloud API has a flow's response as JSON in a string.
fn with_parsed_flow_response(value: &Value) -> Option<Value> {
    let text = value["nfm_reply"]["response_json"].as_str()?;
    let response = Document::parse(text).ok()?.root().storable()?;
    let mut interactive = value.clone();
    interactive["nfm_reply"]["response_json"] = response;
    Some(interactive)
}
