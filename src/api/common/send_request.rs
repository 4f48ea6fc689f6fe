//! Reading a request to send. Every frame and route that sends takes the same members.
//!
//! The members are in two objects. `routing` has our own, such as `conversationId`, and `message` has the content
//! and the recipient. They are the same object everywhere but in the socket's `send` frame.
//!
//! Which members count depends on the others, so each step reads a small struct of its own. A member that no step
//! needs is not checked.

use std::time::Duration;

use serde::Deserialize;
use serde_json::json;

use super::{file_reply, markdown};
use crate::api::http::error::ApiResult;
use crate::api::http::extract::json_body;
use crate::api::http::input::{
    Bounded, JsonObject, OptionalShortText, ShortText, Unchecked, invalid_member,
};
use crate::domain::failure::Failure;
use crate::domain::files::KINDS;
use crate::domain::identity::Identity;
use crate::domain::message::{CALLBACK_DATA, Content};
use crate::domain::outgoing::{self, check_text, check_words};
use crate::domain::reply::{
    Conditions, MAX_WAIT_SECONDS, Receipt, Reply, Request, Target, check_idempotency_key,
};
use crate::providers::sinch::generic::Renderer;

const MAX_CALLBACK_DATA_CHARS: usize = 512;

/// The members that make up a message's content, unless it is in the generic format.
const CONTENT_MEMBERS: [&str; 3] = ["text", "media", "type"];

/// The members that may name the recipient. As at Meta, the first that is given counts.
const RECIPIENT_MEMBERS: [&str; 3] = ["to", "toNumber", "recipient"];

/// A recipient as the caller wrote it.
pub struct TypedRecipient {
    /// The member that it was in.
    member: &'static str,
    pub text: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct TargetMembers {
    conversation_id: OptionalShortText,
    pool_number_id: Unchecked<OptionalShortText>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ReplyMembers {
    idempotency_key: OptionalShortText,
    pool_number_id: Unchecked<OptionalShortText>,
}

/// The members that say when a reply may go out, and what it answers. Every frame that sends takes them.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct TurnMembers {
    wait_seconds: Option<WaitSeconds>,
    if_latest: Option<Bounded<0>>,
    if_bot_in_charge: Option<bool>,
    in_answer_to: Option<Bounded<0>>,
    format: Option<TextFormat>,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum TextFormat {
    Text,
    Markdown,
}

impl TurnMembers {
    /// In a `send` frame each member may be in either object, and the one in `routing` wins.
    fn read(routing: JsonObject<'_>, message: JsonObject<'_>) -> ApiResult<Self> {
        let outer: Self = routing.parse()?;
        let inner: Self = message.parse()?;
        Ok(Self {
            wait_seconds: outer.wait_seconds.or(inner.wait_seconds),
            if_latest: outer.if_latest.or(inner.if_latest),
            if_bot_in_charge: outer.if_bot_in_charge.or(inner.if_bot_in_charge),
            in_answer_to: outer.in_answer_to.or(inner.in_answer_to),
            format: outer.format.or(inner.format),
        })
    }

    fn apply_to(self, reply: &mut Reply) {
        reply.wait = self.wait_seconds.map(Duration::from);
        reply.conditions = Conditions {
            if_latest: self.if_latest.map(|seq| seq.0),
            if_bot_in_charge: self.if_bot_in_charge.unwrap_or(false),
        };
        if let Some(seq) = self.in_answer_to {
            reply.content.notes_mut().in_answer_to = Some(seq.0);
        }
    }
}

/// Adds the wait and the conditions in `data` to a reply that has no text.
pub fn add_turn_members(data: JsonObject<'_>, reply: &mut Reply) -> ApiResult<()> {
    let members: TurnMembers = data.parse()?;
    if members.format == Some(TextFormat::Markdown) {
        return Err(markdown::has_no_text());
    }
    members.apply_to(reply);
    Ok(())
}

/// How long a reply may wait while its provider is not taking messages.
#[derive(Deserialize)]
#[serde(transparent)]
pub struct WaitSeconds(Bounded<0, MAX_WAIT_SECONDS>);

impl From<WaitSeconds> for Duration {
    fn from(WaitSeconds(seconds): WaitSeconds) -> Self {
        Self::from_secs(seconds.0.unsigned_abs())
    }
}

#[derive(Deserialize)]
struct ReceiptMembers {
    status: Option<String>,
    message_id: Unchecked<OptionalShortText>,
}

/// The Cloud API's `context`.
#[derive(Deserialize)]
struct QuoteContext {
    message_id: ShortText,
}

/// Reads whom a request is for: a conversation, or else a person on a number.
pub fn target(routing: JsonObject<'_>, message: JsonObject<'_>) -> ApiResult<Target> {
    let members: TargetMembers = routing.parse()?;
    if let Some(id) = members.conversation_id.0 {
        return Ok(Target::Conversation(id));
    }
    Ok(Target::Person {
        number: members.pool_number_id.check()?.0,
        who: person(message)?,
    })
}

/// Reads the recipient, who must be one person with a phone number or a BSUID.
pub fn person(message: JsonObject<'_>) -> ApiResult<Option<Identity>> {
    refuse_groups(message)?;
    let Some(recipient) = recipient(message)? else {
        return Ok(None);
    };
    let Some(identity) = Identity::typed(&recipient.text) else {
        let complaint = "must be a phone number with its country code, or a BSUID such as US.123";
        return Err(invalid_member(recipient.member, complaint));
    };
    Ok(Some(identity))
}

pub fn recipient(message: JsonObject<'_>) -> ApiResult<Option<TypedRecipient>> {
    for member in RECIPIENT_MEMBERS {
        if let OptionalShortText(Some(text)) = message.parse_member(member)? {
            return Ok(Some(TypedRecipient { member, text }));
        }
    }
    Ok(None)
}

/// Reads what a request asks for: a message, or a read receipt. `key_from_header` wins over `idempotencyKey`.
pub fn read(
    routing: JsonObject<'_>,
    message: JsonObject<'_>,
    key_from_header: Option<String>,
) -> ApiResult<Request> {
    if message.has("status") || message.has("typing_indicator") {
        return Ok(Request::Receipt(receipt(message)?));
    }
    refuse_groups(message)?;
    let members: ReplyMembers = routing.parse()?;
    let idempotency_key = key_from_header.or(members.idempotency_key.0);
    if let Some(key) = &idempotency_key {
        check_idempotency_key(key)?;
    }

    let turn = TurnMembers::read(routing, message)?;
    let mut reply = match turn.format {
        Some(TextFormat::Markdown) => reply_in_markdown(message)?,
        Some(TextFormat::Text) | None => reply_with_content(message)?,
    };
    turn.apply_to(&mut reply);
    add_quote(message, &mut reply.content)?;
    add_callback_data(message, &mut reply.content)?;
    reply.idempotency_key = idempotency_key;
    reply.claimed_number = members.pool_number_id.check()?.0;
    let recipient = recipient(message)?;
    // Without a conversation, the recipient is the target and not a claim about it.
    if routing.has("conversationId") {
        reply.claimed_recipient = recipient.map(|recipient| recipient.text);
    }
    Ok(Request::Send(reply))
}

/// Reads `holder`'s member `name`, which is a message in Sinch's generic format.
pub fn generic(holder: JsonObject<'_>, name: &str, previews_links: bool) -> ApiResult<Reply> {
    let message = holder.object(name)?.to_map()?;
    let mut renderer = Renderer::new(previews_links);
    Ok(Reply {
        content: renderer.render(name, &message.into())?,
        untyped_file: renderer.into_untyped_file(),
        ..Reply::default()
    })
}

/// Checks the `type` that goes with `media`. It may be empty, and the file then decides it.
pub fn check_file_kind(kind: &str) -> ApiResult<()> {
    if kind.is_empty() || KINDS.contains(&kind) {
        return Ok(());
    }
    Err(Failure::invalid(
        "With `media`, `type` must be image, video, audio, document or sticker.",
    ))
}

fn refuse_groups(message: JsonObject<'_>) -> ApiResult<()> {
    let recipient_type: Option<String> = message.parse_member("recipient_type")?;
    if recipient_type.is_some_and(|given| given != "individual") {
        let complaint = "must be `individual`; the relay does not send to groups";
        return Err(invalid_member("recipient_type", complaint));
    }
    Ok(())
}

fn receipt(message: JsonObject<'_>) -> ApiResult<Receipt> {
    let members: ReceiptMembers = message.parse()?;
    if members.status.is_some_and(|status| status != "read") {
        return Err(invalid_member("status", "must be `read`"));
    }
    if let Some(name) = first_content_member(message) {
        let complaint = "cannot go with `status` or `typing_indicator`; send it by itself";
        return Err(invalid_member(name, complaint));
    }
    Ok(Receipt {
        message: members.message_id.check()?.0,
        is_typing: message.has("typing_indicator"),
    })
}

fn first_content_member(message: JsonObject<'_>) -> Option<&'static str> {
    CONTENT_MEMBERS.into_iter().find(|name| message.has(name))
}

/// Reads the content, in whichever of its forms it comes, and the file that goes with it.
fn reply_with_content(message: JsonObject<'_>) -> ApiResult<Reply> {
    if message.has("message") {
        if first_content_member(message).is_some() {
            let complaint = "takes the place of `text`, `media` and `type`; give one or the other";
            return Err(invalid_member("message", complaint));
        }
        return generic(message, "message", true);
    }

    let kind: Option<String> = message.parse_member("type")?;
    let kind = kind.unwrap_or_default();
    if message.has("media") {
        return file_reply::read(message, kind);
    }
    Ok(Reply {
        content: content_without_file(message, &kind)?,
        ..Reply::default()
    })
}

/// Converts the message's words first, since WhatsApp's limits apply to what comes of that.
fn reply_in_markdown(message: JsonObject<'_>) -> ApiResult<Reply> {
    let converted = markdown::convert(message)?;
    let document = json_body(converted.message.as_bytes())?;
    Ok(Reply {
        later_texts: Some(converted.later_texts),
        ..reply_with_content(JsonObject::root(&document))?
    })
}

/// Reads a plain `text`, or else a message in the Cloud API's format, where `text` is an object.
fn content_without_file(message: JsonObject<'_>, kind: &str) -> ApiResult<Content> {
    let written_text = message.raw_member("text").unwrap_or_default();
    let is_text_an_object = written_text.starts_with('{');
    let is_text_a_string = written_text.starts_with('"');

    if matches!(kind, "" | "text") && !is_text_an_object {
        let text: String = message.parse_member("text")?;
        check_text("text", &text)?;
        return Ok(Content::plain_text(text));
    }
    if is_text_a_string {
        let complaint =
            "would not be sent with that `type`; put the words in the type's own member";
        return Err(invalid_member("text", complaint));
    }
    outgoing::read(message.to_map()?)
}

/// The quoted message is named by the Cloud API's `context`, or else by `replyTo`.
fn add_quote(message: JsonObject<'_>, content: &mut Content) -> ApiResult<()> {
    let quoted = if message.has("context") {
        let context: QuoteContext = message.object("context")?.parse()?;
        Some(context.message_id.0)
    } else {
        message.parse_member::<OptionalShortText>("replyTo")?.0
    };
    if let Some(id) = quoted {
        let context = content.members.entry("context");
        context.or_insert_with(|| json!({ "message_id": id }));
    }
    Ok(())
}

fn add_callback_data(message: JsonObject<'_>, content: &mut Content) -> ApiResult<()> {
    let data: Option<String> = message.parse_member(CALLBACK_DATA)?;
    if let Some(data) = data
        && !data.is_empty()
    {
        check_words(CALLBACK_DATA, &data, MAX_CALLBACK_DATA_CHARS)?;
        content.members.insert(CALLBACK_DATA.into(), data.into());
    }
    Ok(())
}
