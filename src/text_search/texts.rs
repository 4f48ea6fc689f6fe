//! What of a message and of a person can be searched.
//!
//! A NUL stands between the parts of each text, so that no phrase is found across two of them.

use serde_json::Value;

use crate::domain::identity::Identity;
use crate::domain::message::Content;
use crate::domain::phone::other_spelling;

/// The members, at any depth, whose text is shown to people. They include a template's name and values, a file's name,
/// a place, contact cards, and the headers, footers and choices of interactive messages.
const SHOWN_MEMBERS: [&str; 11] = [
    "text",
    "title",
    "description",
    "display_text",
    "fallback_value",
    "coupon_code",
    "filename",
    "name",
    "address",
    "formatted_name",
    "phone",
];

pub fn text_of_message(content: &Content) -> String {
    let mut text = content.text.clone();
    if let Some(transcript) = content.transcript() {
        text.push('\0');
        text.push_str(transcript);
    }
    append_shown(&mut text, content.part());
    text
}

fn append_shown(text: &mut String, value: &Value) {
    for item in value.as_array().into_iter().flatten() {
        append_shown(text, item);
    }
    for (name, member) in value.as_object().into_iter().flatten() {
        match member {
            Value::String(shown) if SHOWN_MEMBERS.contains(&name.as_str()) => {
                text.push('\0');
                text.push_str(shown);
            }
            _ => append_shown(text, member),
        }
    }
}

pub fn text_of_person(who: &Identity) -> String {
    let name = who.name.as_deref().unwrap_or_default();
    let username = who.username.as_deref().unwrap_or_default();
    let other_phone = who
        .phone
        .as_deref()
        .and_then(other_spelling)
        .unwrap_or_default();
    format!("{name}\0{}\0{username}\0{other_phone}", who.shown())
}
