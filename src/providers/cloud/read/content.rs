//! What a message says, put into the shape that the Cloud API has today.

use std::borrow::Cow;

use serde_json::{Map, Value};

use super::items::storable;
use crate::domain::message::Content;
use crate::json::Json;

/// Members of a message that say who and when, not what.
const ENVELOPE: [&str; 6] = [
    "id",
    "timestamp",
    "type",
    "from",
    "from_user_id",
    "from_parent_user_id",
];

/// Members that may stand beside the content of any type.
const ACCOMPANYING: [&str; 9] = [
    "context",
    "referral",
    "errors",
    "identity",
    "group_id",
    "history_context",
    "to",
    "to_user_id",
    "to_parent_user_id",
];

/// Within the types that we know, the members that are strings and those that are numbers,
/// whichever way they were sent.
const STRINGS: &str = "id from to message_id original_message_id wa_id new_wa_id caption filename name \
    address text title payload catalog_id product_retailer_id source_id phone zip body";
const NUMBERS: &str = "latitude longitude quantity item_price";
const KNOWN_MEMBERS: &str = "image video audio document sticker location contacts reaction button \
    interactive order system edit revoke context referral to";

/// Where each type has the words that the customer typed or tapped.
const WORDS: [(&str, &str); 7] = [
    ("button", "/text"),
    ("interactive", "/button_reply/title"),
    ("interactive", "/list_reply/title"),
    ("order", "/text"),
    ("edit", "/message/text/body"),
    ("edit", "/message/*/caption"),
    ("*", "/caption"),
];

/// Each member costs far more memory than its text, and no provider sends more than a dozen.
pub(super) fn check_member_count(item: Json<'_>) -> Result<(), &'static str> {
    const MAX_MEMBERS: usize = 200;
    if item.members().nth(MAX_MEMBERS).is_some() {
        return Err("has too many members");
    }
    Ok(())
}

pub fn read(item: Json<'_>) -> Result<Content, &'static str> {
    check_member_count(item)?;
    let members = || {
        item.members()
            .filter(|(name, _)| !ENVELOPE.contains(&&**name))
    };
    let implied_kind = || {
        members()
            .map(|(name, _)| name)
            .find(|name| !ACCOMPANYING.contains(&&**name))
    };
    let kind = (item.id("type").map(Cow::into_owned))
        .or_else(|| implied_kind().map(Cow::into_owned))
        .or_else(|| item.get("errors").map(|_| "unsupported".into()))
        .ok_or("has no type and no content")?;
    let mut content = Content {
        kind,
        ..Content::default()
    };
    for (name, raw) in members().filter(|(name, _)| *name != "text" || content.kind != "text") {
        if name.starts_with("$serde_json") {
            return Err("has a member with a reserved name");
        }
        content.members.insert(name.into(), storable(raw)?);
    }
    if !content.members.is_empty() || content.kind == "unknown" {
        modernise(&mut content);
    }
    content.text = match content.kind.as_str() {
        "text" => {
            let body = item
                .get("text")
                .and_then(|text| text.string("body").or_else(|| text.id("body")));
            body.ok_or("is a text without a `text.body`")?.into_owned()
        }
        kind => words(kind, content.part()).unwrap_or_default().to_owned(),
    };
    Ok(content)
}

fn words<'a>(kind: &str, part: &'a Value) -> Option<&'a str> {
    let edited_kind = part["message"]["type"].as_str().unwrap_or_default();
    let mut places = WORDS.iter().filter(|(of, _)| *of == kind || *of == "*");
    places.find_map(|(_, place)| part.pointer(&place.replace('*', edited_kind))?.as_str())
}

fn lists(list: &str, name: &str) -> bool {
    list.split_whitespace().any(|known| known == name)
}

fn modernise(Content { kind, members, .. }: &mut Content) {
    if kind == "unknown" {
        *kind = "unsupported".into();
    }
    // On-Premises had a type of its own for voice notes.
    if kind == "voice"
        && let Some(Value::Object(voice)) = members.get_mut("voice")
    {
        let mut audio: Map<_, _> = std::mem::take(voice);
        audio.insert("voice".into(), true.into());
        members.remove("voice");
        members.insert("audio".into(), audio.into());
        *kind = "audio".into();
    }
    let flow_answer = members
        .get_mut("interactive")
        .and_then(|i| i.pointer_mut("/nfm_reply/response_json"));
    if let Some(answer) = flow_answer.filter(|answer| answer.is_object()) {
        *answer = answer.to_string().into();
    }
    for (name, value) in members
        .iter_mut()
        .filter(|(name, _)| lists(KNOWN_MEMBERS, name))
    {
        retype(name, value);
    }
}

fn retype(name: &str, value: &mut Value) {
    match value {
        Value::Object(members) => members.retain(|name, value| {
            retype(name, value);
            !value.is_null()
        }),
        Value::Array(items) => items.iter_mut().for_each(|item| retype(name, item)),
        Value::Number(number) if lists(STRINGS, name) => *value = number.to_string().into(),
        Value::String(text) if lists(NUMBERS, name) => {
            if let Ok(number) = text.trim().parse() {
                *value = Value::Number(number);
            }
        }
        _ => {}
    }
}
