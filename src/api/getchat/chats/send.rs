//! Sending a message. The body is rewritten into the Cloud API's format and takes the one send path.

use axum::http::HeaderMap;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::actors::Submission;
use crate::api::common::send_request;
use crate::api::getchat::answer::{InboxResult, created};
use crate::api::getchat::call::InboxCall;
use crate::api::getchat::request::InboxBody;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{idempotency_key, json_object};
use crate::api::http::input::{JsonObject, WordsOrNumber, invalid_member, missing_member};
use crate::domain::files::KINDS;
use crate::domain::identity::Identity;
use crate::domain::ids::MediaId;
use crate::domain::reply::{Request, Target};
use crate::json::items_of;
use crate::providers::cloud::write;

/// The members of a message that are objects, apart from those that name a file.
const OTHER_OBJECTS: [&str; 7] = [
    "text",
    "location",
    "template",
    "hsm",
    "interactive",
    "reaction",
    "context",
];
const LISTS: [&str; 1] = ["contacts"];

#[derive(Deserialize)]
struct InboxRecipient {
    wa_id: WordsOrNumber,
}

#[derive(Serialize)]
struct InboxSendAnswer {
    waba_response: Value,
}

pub async fn send(call: InboxCall, headers: HeaderMap, body: InboxBody) -> InboxResult {
    let InboxRecipient {
        wa_id: WordsOrNumber(to),
    } = body.parse()?;
    let target = target(&call, &to).await?;
    let message = cloud_message(&body)?.to_string();
    let submission = Submission {
        scope: call.scope().clone(),
        target,
        request: read_request(&message, &headers),
    };
    let result = call
        .app
        .actors
        .conversations
        .ask(submission, message.len())
        .await;
    created(InboxSendAnswer {
        waba_response: write::accepted(&result.outcome?, &to),
    })
}

async fn target(call: &InboxCall, wa_id: &str) -> ApiResult<Target> {
    let Some(person) = Identity::typed(wa_id) else {
        return Err(invalid_member(
            "wa_id",
            "is not a phone number with its country code, or a BSUID",
        ));
    };
    let number = match call.chat_if_any(wa_id).await? {
        Some(chat) => chat.number.to_string(),
        None => call.number()?.id.to_string(),
    };
    Ok(Target::Person {
        number: Some(number),
        who: Some(person),
    })
}

fn read_request(message: &str, headers: &HeaderMap) -> ApiResult<Request> {
    let document = json_object(message, "The body")?;
    let members = JsonObject::root(&document);
    send_request::read(members, members, idempotency_key(headers))
}

/// Returns the body as the Cloud API would take it, without its recipient.
fn cloud_message(body: &InboxBody) -> ApiResult<Value> {
    let objects = [&KINDS[..], &OTHER_OBJECTS].concat();
    let mut message = body.untyped_members(&objects, &LISTS)?;
    let kind = take_unless_null(&mut message, "type").unwrap_or("text".into());
    let preview_url = take_unless_null(&mut message, "preview_url");
    message.retain(|name, _| objects.contains(&name.as_str()) || LISTS.contains(&name.as_str()));

    if kind == "hsm" {
        let hsm = message.remove("hsm").ok_or_else(|| missing_member("hsm"))?;
        message.insert("type".into(), "template".into());
        message.insert("template".into(), template_of_hsm(&hsm));
    } else {
        message.insert("type".into(), kind);
    }

    // The On-Premises API had these members, and the Cloud API refuses them.
    for kind in KINDS {
        remove_nested(&mut message, kind, "mime_type");
    }
    remove_nested(&mut message, "template", "namespace");

    if let Some(preview_url) = preview_url
        && let Some(Value::Object(text)) = message.get_mut("text")
    {
        text.entry("preview_url").or_insert(preview_url);
    }
    let mut message = Value::Object(message);
    replace_our_links(&mut message);
    Ok(message)
}

fn take_unless_null(members: &mut Map<String, Value>, name: &str) -> Option<Value> {
    members.remove(name).filter(|value| !value.is_null())
}

fn remove_nested(members: &mut Map<String, Value>, object: &str, name: &str) {
    if let Some(Value::Object(nested)) = members.get_mut(object) {
        nested.remove(name);
    }
}

/// `hsm` is the On-Premises API's first form of a template.
fn template_of_hsm(hsm: &Value) -> Value {
    let parameter = |value: &Value| json!({ "type": "text", "text": value["default"] });
    let parameters: Vec<_> = items_of(&hsm["localizable_params"])
        .map(parameter)
        .collect();
    let mut components = Vec::new();
    if !parameters.is_empty() {
        components.push(json!({ "type": "body", "parameters": parameters }));
    }
    json!({ "name": hsm["element_name"], "language": hsm["language"], "components": components })
}

/// Replaces each link to one of our files by the file's id. The send path checks that the caller may read it.
fn replace_our_links(value: &mut Value) {
    match value {
        Value::Object(members) => {
            if let Some(Value::String(link)) = members.get("link")
                && let Some(id) = file_in_link(link)
            {
                members.remove("link");
                members.insert("id".into(), json!(id));
            }
            members.values_mut().for_each(replace_our_links);
        }
        Value::Array(items) => items.iter_mut().for_each(replace_our_links),
        _ => {}
    }
}

fn file_in_link(link: &str) -> Option<MediaId> {
    let (_, rest) = link.split_once("/api/v1/media/")?;
    MediaId::parse(rest.split(['/', '?']).next()?)
}
