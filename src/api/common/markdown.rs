//! `format: "markdown"`: finding the words of a request to send, and putting them into WhatsApp's marks.

use serde_json::Value;

use crate::api::http::error::ApiResult;
use crate::api::http::input::{JsonObject, invalid_member};
use crate::domain::failure::Failure;
use crate::domain::markdown;

/// Where a text message has its words, as JSON pointers. A text that is too long for one message is split.
const TEXTS: [&str; 2] = ["/text", "/text/body"];

/// The words that go with a file by `media`.
const MEDIA_CAPTIONS: [&str; 5] = [
    "/caption",
    "/text",
    "/image/caption",
    "/video/caption",
    "/document/caption",
];

/// The words of the Cloud API's other kinds, which cannot be split.
const CAPTIONS: [&str; 4] = [
    "/image/caption",
    "/video/caption",
    "/document/caption",
    "/interactive/body/text",
];

pub struct ConvertedMessage {
    /// The JSON of the message, with its words converted. If they were split, it has the first part.
    pub message: String,
    pub later_texts: Vec<String>,
}

pub fn has_no_text() -> Failure {
    let complaint = "is `markdown`, but the message has no text, caption or interactive body";
    invalid_member("format", complaint)
}

pub fn convert(message: JsonObject<'_>) -> ApiResult<ConvertedMessage> {
    let mut members = Value::Object(message.to_map()?);
    let mut later_texts = Vec::new();
    if message.has("media") {
        if let Some(caption) = words_at(&mut members, &MEDIA_CAPTIONS) {
            *caption = markdown::to_whatsapp(caption);
        }
    } else if let Some(caption) = words_at(&mut members, &CAPTIONS) {
        *caption = markdown::to_whatsapp(caption);
    } else if let Some(text) = words_at(&mut members, &TEXTS) {
        let mut texts = markdown::to_messages(text)?.into_iter();
        *text = texts.next().unwrap_or_default();
        later_texts.extend(texts);
    } else if !message.has("text") {
        return Err(has_no_text());
    }
    Ok(ConvertedMessage {
        message: members.to_string(),
        later_texts,
    })
}

/// Returns the first of these places that has a string with something in it.
fn words_at<'a>(members: &'a mut Value, places: &[&str]) -> Option<&'a mut String> {
    let has_words = |place: &&&str| {
        let words = members.pointer(place).and_then(Value::as_str);
        words.is_some_and(|words| !words.is_empty())
    };
    let place = places.iter().find(has_words)?;
    match members.pointer_mut(place)? {
        Value::String(words) => Some(words),
        _ => None,
    }
}
