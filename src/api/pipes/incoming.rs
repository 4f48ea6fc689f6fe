//! The frames that a client sends on `/ws`.

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Map, json};

use super::app_error::AppError;
use super::frames::frame;
use super::outcome::{AppSendAnswer, ReplyStatus};
use crate::actors::Incoming;
use crate::api::common::send_request;
use crate::api::common::upload;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::json_object;
use crate::api::http::input::{Bounded, JsonObject, OptionalShortText, ShortText};
use crate::domain::failure::{Code, Failure};
use crate::domain::outgoing;
use crate::domain::reply::{Reply, ReplyResult, Request, Target};
use crate::json;

/// The members that a media reply and a reaction have beside their content. The first two are claims about the
/// conversation, and the reply is refused if either is not so.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ReplyClaims {
    pool_number_id: OptionalShortText,
    to_number: OptionalShortText,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ReactionData {
    message_id: ShortText,
    emoji: Option<String>,
}

#[derive(Deserialize)]
struct WorkingData {
    seq: Bounded<1>,
    typing: Option<bool>,
}

/// The members of this frame are not under `data`.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct SendResultFrame<'a, T> {
    r#type: &'static str,
    #[serde(flatten)]
    result: T,
    #[serde(skip_serializing_if = "Option::is_none")]
    request_id: Option<&'a RawValue>,
}

pub fn read(text: &str) -> ApiResult<Incoming> {
    let document = json_object(text, "The frame")?;
    let envelope = JsonObject::root(&document);
    let ShortText(kind) = envelope.parse_member("type")?;
    match kind.as_str() {
        "whatsapp_reply" => reply(envelope, |data| send_request::read(data, data, None)),
        "whatsapp_media_reply" => reply(envelope, media_reply),
        "whatsapp_reaction" => reply(envelope, reaction),
        "send" => send(envelope),
        "ack" => {
            let seq: Bounded<1> = envelope.object("data")?.parse_member("seq")?;
            Ok(Incoming::Ack(seq.0))
        }
        "working" => {
            let data: WorkingData = envelope.object("data")?.parse()?;
            Ok(Incoming::Working {
                seq: data.seq.0,
                is_typing: data.typing.unwrap_or(false),
            })
        }
        other => Err(Failure::invalid(format!(
            "Unknown frame type `{other}`; this socket takes `whatsapp_reply`, `send`, `ack` and `working`."
        ))),
    }
}

/// Returns `requestId` as it was written, so that the answer can repeat it.
fn request_id(holder: JsonObject<'_>) -> ApiResult<Option<Box<RawValue>>> {
    holder.parse_member::<OptionalShortText>("requestId")?;
    let written = holder.raw_member("requestId");
    Ok(written.and_then(|id| RawValue::from_string(id.into()).ok()))
}

/// Reads a frame that is answered by `reply_status`.
fn reply(
    envelope: JsonObject<'_>,
    read: impl FnOnce(JsonObject<'_>) -> ApiResult<Request>,
) -> ApiResult<Incoming> {
    let data = envelope.object("data")?;
    let request_id = request_id(if data.has("requestId") {
        data
    } else {
        envelope
    })?;
    let conversation = match data.parse_member("conversationId") {
        Ok(ShortText(conversation)) => conversation,
        Err(failure) => {
            let result = failure.into();
            let status = ReplyStatus::new(None, request_id.as_deref(), &result);
            return Ok(Incoming::Refused(frame("reply_status", status)));
        }
    };
    Ok(Incoming::Request {
        target: Target::Conversation(conversation.clone()),
        request: read(data),
        answer: Box::new(move |result: ReplyResult| {
            // Pipes.bot says nothing about a conversation that is not the caller's.
            let is_not_found =
                matches!(&result.outcome, Err(failure) if failure.code == Code::NotFound);
            if is_not_found && request_id.is_none() {
                return None;
            }
            let status = ReplyStatus::new(Some(&conversation), request_id.as_deref(), &result);
            Some(frame("reply_status", status))
        }),
    })
}

fn with_claims(data: JsonObject<'_>, mut reply: Reply) -> ApiResult<Request> {
    let claims: ReplyClaims = data.parse()?;
    reply.claimed_number = claims.pool_number_id.0;
    reply.claimed_recipient = claims.to_number.0;
    send_request::add_turn_members(data, &mut reply)?;
    Ok(Request::Send(reply))
}

fn media_reply(data: JsonObject<'_>) -> ApiResult<Request> {
    let file = upload::new_file(data.object("media")?, "data")?;
    let reply = Reply {
        file: Some(Box::new(file)),
        ..Reply::default()
    };
    with_claims(data, reply)
}

fn reaction(data: JsonObject<'_>) -> ApiResult<Request> {
    let given: ReactionData = data.parse()?;
    let reaction =
        json!({ "message_id": given.message_id.0, "emoji": given.emoji.unwrap_or_default() });
    let message = Map::from_iter([
        ("type".into(), "reaction".into()),
        ("reaction".into(), reaction),
    ]);
    let reply = Reply {
        content: outgoing::read(message)?,
        ..Reply::default()
    };
    with_claims(data, reply)
}

/// Reads a `send` frame, whose members are not under `data`.
fn send(envelope: JsonObject<'_>) -> ApiResult<Incoming> {
    let request_id = request_id(envelope)?;
    let addressed = envelope
        .object("message")
        .and_then(|message| Ok((send_request::target(envelope, message)?, message)));
    let (target, message) = match addressed {
        Ok(addressed) => addressed,
        Err(failure) => {
            let refusal = send_result(AppError::from(failure).body(), request_id.as_deref());
            return Ok(Incoming::Refused(refusal));
        }
    };
    Ok(Incoming::Request {
        target,
        request: send_request::read(envelope, message, None),
        answer: Box::new(move |result| {
            Some(match AppSendAnswer::new(&result) {
                Ok(answer) => send_result(answer, request_id.as_deref()),
                Err(error) => send_result(error.body(), request_id.as_deref()),
            })
        }),
    })
}

fn send_result(result: impl Serialize, request_id: Option<&RawValue>) -> String {
    json::encode(&SendResultFrame {
        r#type: "send_result",
        result,
        request_id,
    })
}
