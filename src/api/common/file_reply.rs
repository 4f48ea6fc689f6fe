//! Reading a reply whose file is in `media`, with the options that go with the file.
//!
//! The options may stand beside `media`, or in the member of the file's kind, as in the Cloud API's `audio.voice`.

use serde::Deserialize;
use serde_json::{Map, Value};

use super::send_request::check_file_kind;
use super::upload;
use crate::api::http::error::ApiResult;
use crate::api::http::input::{JsonObject, OptionalShortText, Unchecked, invalid_member};
use crate::domain::files::KINDS;
use crate::domain::outgoing::{MAX_CAPTION_CHARS, check_words};
use crate::domain::reply::Reply;

#[derive(Deserialize)]
struct FileOptions {
    caption: Option<String>,
    text: Unchecked<Option<String>>,
    filename: OptionalShortText,
    voice: Option<bool>,
}

/// `kind` is the request's `type`, which may be empty.
pub fn read(message: JsonObject<'_>, mut kind: String) -> ApiResult<Reply> {
    check_file_kind(&kind)?;
    let outer: FileOptions = message.parse()?;
    let mut file = upload::new_file(message, "media")?;
    let mut caption = outer.words()?;
    let mut file_name = outer.filename.0;
    let mut part = Map::new();

    for member in KINDS.into_iter().filter(|member| message.has(member)) {
        take_kind(&mut kind, member, member)?;
        let object = message.object(member)?;
        if object.has("id") || object.has("link") {
            return Err(invalid_member(
                member,
                "names a file, and so does `media`; give one or the other",
            ));
        }
        let inner: FileOptions = object.parse()?;
        caption = caption.or(inner.words()?);
        file_name = file_name.or(inner.filename.0);
        part = object.to_map()?;
        part.retain(|name, value| {
            !value.is_null() && !["caption", "text", "filename"].contains(&name.as_str())
        });
    }
    if outer.voice == Some(true) {
        take_kind(&mut kind, "audio", "voice")?;
        part.insert("voice".into(), true.into());
    }

    file.file_name = file.file_name.or(file_name);
    let mut reply = Reply {
        file: Some(Box::new(file)),
        ..Reply::default()
    };
    if !part.is_empty() {
        reply
            .content
            .members
            .insert(kind.clone(), Value::Object(part));
    }
    reply.content.kind = kind;
    reply.content.text = caption.unwrap_or_default();
    Ok(reply)
}

/// Makes the message one of the kind that a `member` belongs to, unless it is of another.
fn take_kind(kind: &mut String, implied: &str, member: &str) -> ApiResult<()> {
    if !kind.is_empty() && kind != implied {
        return Err(invalid_member(
            member,
            format!("would not be sent with a message of the type `{kind}`"),
        ));
    }
    implied.clone_into(kind);
    Ok(())
}

impl FileOptions {
    /// A file's caption is `caption`, or else `text`. A blank one counts as none.
    fn words(&self) -> ApiResult<Option<String>> {
        let (member, caption) = match &self.caption {
            Some(caption) if !caption.is_empty() => ("caption", caption.clone()),
            _ => ("text", self.text.clone().check()?.unwrap_or_default()),
        };
        if caption.trim().is_empty() {
            return Ok(None);
        }
        check_words(member, &caption, MAX_CAPTION_CHARS)?;
        Ok(Some(caption))
    }
}
