//! Reading a request to send. Every frame and route takes the same members.

use serde_json::{Value, json};

use super::media::new_file;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::Fields;
use crate::domain::failure::Failure;
use crate::domain::files::KINDS;
use crate::domain::identity::Identity;
use crate::domain::message::{CALLBACK_DATA, Content};
use crate::domain::outgoing::{self, MAX_CAPTION_CHARS, check_text, check_words};
use crate::domain::reply::{Receipt, Reply, Request, Target, check_idempotency_key};
use crate::providers::sinch::generic::Renderer;

/// The recipient as it was typed, and the member that it was in. As at Meta, `to` wins.
pub fn recipient(message: Fields<'_>) -> ApiResult<Option<(&'static str, String)>> {
    for name in ["to", "toNumber", "recipient"] {
        if let Some(typed) = message.label(name)? {
            return Ok(Some((name, typed)));
        }
    }
    Ok(None)
}

/// `routing` has our own members, and `message` the content. They are one object but in `send`.
pub fn target(routing: Fields<'_>, message: Fields<'_>) -> ApiResult<Target> {
    if let Some(id) = routing.label("conversationId")? {
        return Ok(Target::Conversation(id));
    }
    Ok(Target::Person {
        number: routing.label("poolNumberId")?,
        who: person(message)?,
    })
}

pub fn person(message: Fields<'_>) -> ApiResult<Option<Identity>> {
    refuse_groups(message)?;
    let read = |(name, typed): (&str, String)| {
        Identity::typed(&typed).ok_or_else(|| {
            Failure::invalid(format!(
                "`{name}` must be a phone number with its country code, or a BSUID such as US.123."
            ))
        })
    };
    recipient(message)?.map(read).transpose()
}

fn refuse_groups(message: Fields<'_>) -> ApiResult<()> {
    match message.string("recipient_type")?.as_deref() {
        None | Some("individual") => Ok(()),
        Some(_) => Err(Failure::invalid(
            "`recipient_type` must be `individual`; the relay does not send to groups.",
        )),
    }
}

pub fn read(
    routing: Fields<'_>,
    message: Fields<'_>,
    key_from_header: Option<String>,
) -> ApiResult<Request> {
    if message
        .0
        .get("status")
        .or(message.0.get("typing_indicator"))
        .is_some()
    {
        return receipt(message);
    }
    refuse_groups(message)?;
    let idempotency_key = key_from_header.or(routing.label("idempotencyKey")?);
    idempotency_key
        .as_deref()
        .map(check_idempotency_key)
        .transpose()?;
    let has_file = message.0.get("media").is_some();
    let is_claim = routing.0.get("conversationId").is_some();
    let mut reply = match message.0.get("message") {
        None => Reply {
            content: content(message, has_file)?,
            file: has_file
                .then(|| new_file(message, "media").map(Box::new))
                .transpose()?,
            ..Reply::default()
        },
        Some(_)
            if ["text", "media", "type"]
                .iter()
                .any(|name| message.0.get(name).is_some()) =>
        {
            return Err(Failure::invalid(
                "`message` takes the place of `text`, `media` and `type`; give one or the other.",
            ));
        }
        Some(_) => generic(message, "message", true)?,
    };
    add_accompanying(message, &mut reply.content)?;
    Ok(Request::Send(Reply {
        claimed_number: routing.label("poolNumberId")?,
        claimed_recipient: recipient(message)?
            .filter(|_| is_claim)
            .map(|(_, typed)| typed),
        idempotency_key,
        ..reply
    }))
}

/// The message in the generic format that is `holder`'s member `name`.
pub fn generic(holder: Fields<'_>, name: &str, previews_links: bool) -> ApiResult<Reply> {
    let mut renderer = Renderer::new(previews_links);
    Ok(Reply {
        content: renderer.render(name, &holder.object(name)?.to_map()?.into())?,
        untyped_file: renderer.into_untyped_file(),
        ..Reply::default()
    })
}

fn receipt(message: Fields<'_>) -> ApiResult<Request> {
    if message
        .string("status")?
        .is_some_and(|status| status != "read")
    {
        return Err(Failure::invalid("`status` must be `read`."));
    }
    if let Some(name) = ["text", "media", "type"]
        .into_iter()
        .find(|name| message.0.get(name).is_some())
    {
        return Err(Failure::invalid(format!(
            "`{name}` cannot go with `status` or `typing_indicator`; send it by itself."
        )));
    }
    Ok(Request::Receipt(Receipt {
        message: message.label("message_id")?,
        is_typing: message.0.get("typing_indicator").is_some(),
    }))
}

/// With a file, the kind may be left empty, and the text is its caption.
fn content(message: Fields<'_>, has_file: bool) -> ApiResult<Content> {
    let kind = message.string("type")?.unwrap_or_default();
    let text = message.0.get("text");
    Ok(if has_file {
        if !kind.is_empty() && !KINDS.contains(&&*kind) {
            return Err(Failure::invalid(
                "With `media`, `type` must be image, video, audio, document or sticker.",
            ));
        }
        let name = if message
            .string("caption")?
            .is_some_and(|caption| !caption.is_empty())
        {
            "caption"
        } else {
            "text"
        };
        let caption = message
            .string(name)?
            .filter(|caption| !caption.trim().is_empty());
        caption
            .as_ref()
            .map(|caption| check_words(name, caption, MAX_CAPTION_CHARS))
            .transpose()?;
        Content {
            kind: kind.into(),
            text: caption.unwrap_or_default().into(),
            ..Content::default()
        }
    } else if matches!(&*kind, "" | "text") && !text.is_some_and(|text| text.is_object()) {
        let text = message.required_string("text")?;
        check_text("text", &text)?;
        Content::plain_text(text.into_owned())
    } else if text.is_some_and(|text| text.is_string()) {
        return Err(Failure::invalid(
            "`text` would not be sent with that `type`; put the words in the type's own member.",
        ));
    } else {
        outgoing::read(message.to_map()?)?
    })
}

fn add_accompanying(message: Fields<'_>, content: &mut Content) -> ApiResult<()> {
    let quoted = match message.0.get("context") {
        Some(_) => Some(message.object("context")?.required_label("message_id")?),
        None => message.label("replyTo")?,
    };
    if let Some(id) = quoted {
        content
            .members
            .entry("context")
            .or_insert(json!({ "message_id": id }));
    }
    if let Some(data) = message
        .string(CALLBACK_DATA)?
        .filter(|data| !data.is_empty())
    {
        check_words(CALLBACK_DATA, &data, 512)?;
        content
            .members
            .insert(CALLBACK_DATA.into(), Value::from(data));
    }
    Ok(())
}
