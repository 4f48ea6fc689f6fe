//! Reading, sending and marking messages.

use axum::http::HeaderMap;
use serde_json::{Value, json};

use super::auth::{Call, Page, Part};
use super::error::{Answer, Created, created};
use super::input::Input;
use crate::actors::Order;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{Fields, idempotency_key, json_object};
use crate::api::native::request;
use crate::domain::failure::Failure;
use crate::domain::identity::Identity;
use crate::domain::ids::MediaId;
use crate::domain::reply::{Request, Target};
use crate::inbox::EntryFilter;
use crate::providers::cloud::write;
use crate::routing::Viewer;
use crate::text_search::Needle;

const FILE_KINDS: [&str; 5] = ["image", "video", "audio", "document", "sticker"];
const OTHER_OBJECTS: [&str; 7] = [
    "text",
    "location",
    "template",
    "hsm",
    "interactive",
    "reaction",
    "context",
];

async fn page(call: &Call, Page(paging): Page, wa_id: Option<&str>) -> Answer {
    let relay = &call.app.relay;
    let viewer = call.viewer()?;
    let marks = call.flag("mark_as_received")?;
    let mut filter = EntryFilter {
        chat: None,
        seconds: call.seconds()?,
        needle: Needle::new(call.search()?),
    };
    if marks && filter.needle.is_some() {
        return Err(Failure::invalid("`mark_as_received` cannot go with `search`, since marking a message marks those before it.").into());
    }
    if let Some(wa_id) = wa_id {
        let Some(chat) = call.chat_if_any(wa_id).await? else {
            return Ok(paging.page(0, []));
        };
        filter.chat = Some(chat.id);
    }
    let (count, entries) = relay
        .chats
        .entries(viewer.clone(), filter, paging.slice)
        .await?;
    let views = relay.views(call.scope()).await?;
    let new: Vec<_> = entries
        .iter()
        .filter(|entry| marks && !entry.is_received)
        .filter_map(|entry| Some((entry.conversation.id, entry.seq?)))
        .collect();
    if !new.is_empty() {
        relay.chats.mark_received(&viewer, new).await?;
    }
    Ok(paging.page(count, entries.iter().map(|entry| views.message(entry))))
}

pub async fn list(call: Call, paging: Page) -> Answer {
    page(&call, paging, call.given("wa_id")).await
}

pub async fn list_of(call: Call, paging: Page, wa_id: Part) -> Answer {
    page(&call, paging, Some(&wa_id.0.0)).await
}

pub async fn mark(call: Call, input: Input) -> Created {
    let second = input.get("timestamp").integer()?;
    let chat = call.chat(&input.get("customer_wa_id").label()?).await?;
    call.app
        .relay
        .chats
        .mark_received_until(&Viewer::of(call.scope()), chat.id, second)
        .await?;
    created(json!({}))
}

/// A link to one of our files becomes its id, wherever it is. Access is checked with the send.
fn name_our_files(value: &mut Value) {
    if let Value::Object(part) = value
        && let Some(link) = part.get("link").and_then(Value::as_str)
        && let Some(id) = link
            .split_once("/api/v1/media/")
            .and_then(|(_, rest)| MediaId::parse(rest.split(['/', '?']).next()?))
    {
        part.remove("link");
        part.insert("id".into(), json!(id));
    }
    match value {
        Value::Object(members) => members.values_mut().for_each(name_our_files),
        Value::Array(items) => items.iter_mut().for_each(name_our_files),
        _ => {}
    }
}

/// The On-Premises API's first form of a template.
fn template_of_hsm(hsm: &Value) -> Value {
    let values = hsm["localizable_params"].as_array().into_iter().flatten();
    let parameters: Vec<_> = values
        .map(|value| json!({ "type": "text", "text": value["default"] }))
        .collect();
    let body =
        (!parameters.is_empty()).then(|| json!({ "type": "body", "parameters": parameters }));
    json!({ "name": hsm["element_name"], "language": hsm["language"], "components": Vec::from_iter(body) })
}

/// The body as the Cloud API would take it, but for its recipient.
fn cloud_message(Input { members, .. }: &Input) -> ApiResult<Value> {
    let kinds = || {
        FILE_KINDS
            .into_iter()
            .chain(OTHER_OBJECTS)
            .chain(["contacts"])
    };
    let mut message: Value = members
        .iter()
        .filter(|(name, _)| kinds().any(|kind| kind == *name))
        .map(|(name, value)| (name, value.clone()))
        .collect();
    message["type"] = members
        .get("type")
        .filter(|kind| !kind.is_null())
        .cloned()
        .unwrap_or("text".into());
    if message["type"] == "hsm" {
        let hsm = message
            .as_object_mut()
            .and_then(|message| message.remove("hsm"))
            .ok_or_else(|| Failure::invalid("`hsm` is missing."))?;
        (message["type"], message["template"]) = ("template".into(), template_of_hsm(&hsm));
    }
    for (kind, name) in FILE_KINDS
        .map(|kind| (kind, "mime_type"))
        .into_iter()
        .chain([("template", "namespace")])
    {
        message
            .get_mut(kind)
            .and_then(Value::as_object_mut)
            .map(|part| part.remove(name));
    }
    if let Some((Value::Object(text), previews)) = message
        .get_mut("text")
        .zip(members.get("preview_url").filter(|flag| !flag.is_null()))
    {
        text.entry("preview_url").or_insert(previews.clone());
    }
    name_our_files(&mut message);
    Ok(message)
}

pub async fn send(call: Call, headers: HeaderMap, input: Input) -> Created {
    let input = input.shaped(&[&FILE_KINDS[..], &OTHER_OBJECTS].concat(), &["contacts"]);
    let to = input.get("wa_id").label()?;
    let who = Identity::typed(&to).ok_or_else(|| {
        input
            .get("wa_id")
            .fault("is not a phone number with its country code, or a BSUID")
    })?;
    let target = match call.chat_if_any(&to).await? {
        Some(chat) => Target::Conversation(chat.id.to_string()),
        None => Target::Person {
            number: Some(call.number()?.id.to_string()),
            who: Some(who),
        },
    };
    let message = cloud_message(&input)?.to_string();
    let request: ApiResult<Request> = json_object(&message, "The body").and_then(|document| {
        let fields = Fields(document.root());
        request::read(fields, fields, idempotency_key(&headers))
    });
    let result = call
        .app
        .actors
        .conversations
        .ask(
            Order {
                scope: call.scope().clone(),
                target,
                request,
            },
            message.len(),
        )
        .await;
    created(json!({ "waba_response": write::accepted(&result.outcome?, &to) }))
}
