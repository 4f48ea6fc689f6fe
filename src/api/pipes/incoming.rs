//! The frames that a client sends on `/ws`.

use serde_json::value::RawValue;
use serde_json::{Map, json};

use super::frames::frame;
use super::outcome::{self, ReplyStatus};
use crate::actors::Incoming;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{Fields, json_object};
use crate::api::native::media::new_file;
use crate::api::native::request;
use crate::domain::failure::{Code, Failure};
use crate::domain::outgoing;
use crate::domain::reply::{Reply, ReplyResult, Request, Target};

pub fn read(text: &str) -> ApiResult<Incoming> {
    let document = json_object(text, "The frame")?;
    let envelope = Fields(document.root());
    match envelope.required_label("type")?.as_str() {
        "whatsapp_reply" => reply(envelope, |data| request::read(data, data, None)),
        "whatsapp_media_reply" => reply(envelope, media_reply),
        "whatsapp_reaction" => reply(envelope, reaction),
        "send" => send(envelope),
        "ack" => {
            let seq = envelope.object("data")?.number("seq", 1..=i64::MAX)?;
            seq.map(Incoming::Ack)
                .ok_or_else(|| Failure::invalid("`seq` is missing."))
        }
        other => Err(Failure::invalid(format!(
            "Unknown frame type `{other}`; this socket takes `whatsapp_reply`, `send` and `ack`."
        ))),
    }
}

/// As it was written, to be echoed.
fn request_id(holder: Fields<'_>) -> ApiResult<Option<Box<RawValue>>> {
    holder.label("requestId")?;
    Ok((holder.0.get("requestId")).and_then(|id| RawValue::from_string(id.raw().into()).ok()))
}

fn reply(
    envelope: Fields<'_>,
    read: impl FnOnce(Fields<'_>) -> ApiResult<Request>,
) -> ApiResult<Incoming> {
    let data = envelope.object("data")?;
    let request_id = request_id(data.0.get("requestId").map_or(envelope, |_| data))?;
    let conversation = match data.required_label("conversationId") {
        Ok(conversation) => conversation,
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
            let is_not_found = matches!(&result.outcome, Err(f) if f.code == Code::NotFound);
            let status = ReplyStatus::new(Some(&conversation), request_id.as_deref(), &result);
            (!is_not_found || request_id.is_some()).then(|| frame("reply_status", status))
        }),
    })
}

fn claims(data: Fields<'_>) -> ApiResult<Reply> {
    Ok(Reply {
        claimed_number: data.label("poolNumberId")?,
        claimed_recipient: data.label("toNumber")?,
        ..Reply::default()
    })
}

fn media_reply(data: Fields<'_>) -> ApiResult<Request> {
    let file = new_file(data.object("media")?, "data")?;
    Ok(Request::Send(Reply {
        file: Some(Box::new(file)),
        ..claims(data)?
    }))
}

fn reaction(data: Fields<'_>) -> ApiResult<Request> {
    let reaction = json!({ "message_id": data.required_label("messageId")?, "emoji": data.string("emoji")?.unwrap_or_default() });
    let body = Map::from_iter([
        ("type".into(), "reaction".into()),
        ("reaction".into(), reaction),
    ]);
    Ok(Request::Send(Reply {
        content: outgoing::read(body)?,
        ..claims(data)?
    }))
}

/// Its members, and its answer's, are not under `data`.
fn send(envelope: Fields<'_>) -> ApiResult<Incoming> {
    let request_id = request_id(envelope)?;
    let answer = move |result: ReplyResult| {
        let mut answer = outcome::nested(&result).unwrap_or_else(|failure| failure.body());
        answer["type"] = "send_result".into();
        request_id.inspect(|id| answer["requestId"] = json!(id));
        answer.to_string()
    };
    let message = envelope.object("message");
    Ok(
        match message.and_then(|message| Ok((request::target(envelope, message)?, message))) {
            Err(failure) => Incoming::Refused(answer(failure.into())),
            Ok((target, message)) => Incoming::Request {
                target,
                request: request::read(envelope, message, None),
                answer: Box::new(|result| Some(answer(result))),
            },
        },
    )
}
