//! What an agent that is reached over HTTP says, in its answer or at its callback.

use serde_json::{Value, json};

use super::drafts::cloud_reply;
use crate::domain::failure::Failure;
use crate::domain::message::Content;
use crate::domain::outgoing::{MAX_CAPTION_CHARS, check_text};
use crate::domain::reply::{FileSource, NewFile, Reply};
use crate::json::{mend_lone_surrogates, read_bounded};

/// The `content` by which an agent says that it has nothing to say.
const SILENCE: &str = "No CUSTOMER message reply";

const MAX_MESSAGES: usize = 20;

/// Reads one reply object, or a list of them. Returns `None` for JSON that has none of their members.
pub fn read(body: &[u8]) -> Result<Option<Vec<Reply>>, Failure> {
    let text = String::from_utf8_lossy(body);
    let text = mend_lone_surrogates(text.trim_start_matches('\u{feff}'));
    let answer = read_bounded(text.as_bytes())
        .map_err(|error| Failure::invalid(format!("The body is not valid JSON: {error}.")))?;
    let answers = match &answer {
        Value::Array(list) => list.as_slice(),
        one => std::slice::from_ref(one),
    };
    let mut replies = Vec::new();
    for answer in answers {
        replies.extend(read_one(answer)?);
    }
    if replies.len() > MAX_MESSAGES {
        let message = format!(
            "The body has {} messages; the limit is {MAX_MESSAGES}.",
            replies.len()
        );
        return Err(Failure::invalid(message));
    }
    let has_content = answers.iter().any(|answer| answer.get("content").is_some());
    if replies.is_empty() && !has_content {
        return Ok(None);
    }
    Ok(Some(replies))
}

/// Returns a member's text, unless it is missing or says nothing.
fn text_member<'a>(answer: &'a Value, name: &str) -> Result<Option<&'a str>, Failure> {
    match &answer[name] {
        Value::Null => Ok(None),
        Value::String(text) if ["", SILENCE].contains(&text.trim()) => Ok(None),
        Value::String(text) => Ok(Some(text)),
        _ => Err(Failure::invalid(format!("`{name}` must be a string."))),
    }
}

/// The words go with a file as its caption where they can, and otherwise before the rest.
fn read_one(answer: &Value) -> Result<Vec<Reply>, Failure> {
    let mut words = text_member(answer, "content")?;
    if let Some(words) = words {
        check_text("content", words)?;
    }
    let mut replies = Vec::new();
    for kind in ["image", "video", "audio", "document"] {
        let Some(url) = text_member(answer, kind)? else {
            continue;
        };
        let caption =
            words.take_if(|words| kind != "audio" && words.chars().count() <= MAX_CAPTION_CHARS);
        let file = NewFile {
            source: FileSource::Url(url.into()),
            mime_type: None,
            file_name: None,
        };
        replies.push(Reply {
            content: Content {
                kind: kind.into(),
                text: caption.unwrap_or_default().into(),
                ..Content::default()
            },
            file: Some(Box::new(file)),
            ..Reply::default()
        });
    }
    if let contact @ Value::Object(_) = &answer["contact"] {
        let name = json!({ "formatted_name": contact["name"], "first_name": contact["name"] });
        let card = json!({ "name": name, "phones": [{ "phone": contact["phone_number"] }] });
        replies.push(cloud_reply("contacts", json!([card]))?);
    }
    if let location @ Value::Object(_) = &answer["location"] {
        replies.push(cloud_reply("location", location.clone())?);
    }
    if let Some(words) = words {
        replies.insert(
            0,
            Reply {
                content: Content::plain_text(words.into()),
                ..Reply::default()
            },
        );
    }
    Ok(replies)
}
