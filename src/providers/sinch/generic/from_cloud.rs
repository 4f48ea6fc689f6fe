//! A message that we send, in the generic format.

use serde_json::{Map, Value, json};

use super::Renderer;
use crate::domain::message::Content;
use crate::json::items_of;

pub const CHANNEL: &str = "WHATSAPP";

/// Converts a message, whose files must be named by links.
///
/// The result is a generic kind where that renders to the same message again, since Sinch tells of
/// taps only on those. Otherwise it is the Cloud API's JSON.
pub fn app_message(content: &Content) -> Value {
    let mut own = json!({ "type": content.kind, &content.kind: content.to_cloud()[&content.kind] });
    let renders_back = |generic: &Value| {
        let previews = content.part()["preview_url"] == true;
        Renderer::new(previews)
            .render("", generic)
            .is_ok_and(|again| essence(&again) == essence(content))
    };
    // Sinch needs the keys of empty parameters too, which rendering leaves out.
    let given = content
        .notes
        .as_ref()
        .and_then(|notes| notes.generic.as_ref()?.get("template_message"));
    let given = given.map(|template| json!({ "template_message": template }));
    given
        .into_iter()
        .chain(candidate(content).map(compact))
        .find(renders_back)
        .unwrap_or_else(|| {
            own["messaging_product"] = "whatsapp".into();
            own["recipient_type"] = "individual".into();
            own["to"] = "{{to}}".into();
            json!({ "explicit_channel_message": { CHANNEL: own.to_string() } })
        })
}

/// Reduces a message to what the customer would see, and what a tap would send back.
fn essence(content: &Content) -> Value {
    let mut part = content.to_cloud()[&content.kind].take();
    let mut postbacks = content
        .notes
        .iter()
        .flat_map(|notes| &notes.offer)
        .map(|offered| &offered.postback);
    fn visit<'a>(value: &mut Value, postbacks: &mut impl Iterator<Item = &'a Option<String>>) {
        match value {
            Value::Array(items) => items.iter_mut().for_each(|item| visit(item, postbacks)),
            Value::Object(members) => {
                members.retain(|name, value| {
                    name != "policy" && *value != false && *value != json!([])
                });
                if let Some(id) = members
                    .get_mut("id")
                    .filter(|id| id.as_str().is_some_and(|id| id.len() <= 2))
                    && let Some(postback) = postbacks.next()
                {
                    *id = json!(postback);
                }
                members
                    .values_mut()
                    .for_each(|value| visit(value, postbacks));
            }
            _ => {}
        }
    }
    visit(&mut part, &mut postbacks);
    json!([content.kind, compact(part)])
}

fn candidate(content: &Content) -> Option<Value> {
    let part = content.part();
    let media =
        |file: &Value| json!({ "url": file["link"], "filename_override": file["filename"] });
    let header = &part["header"];
    let body = &part["body"]["text"];
    let footer = &part["footer"]["text"];
    let action = &part["action"];
    let button = |button: &Value| {
        let reply = &button["reply"];
        json!({ "text_message": { "text": reply["title"] }, "postback_data": reply["id"] })
    };
    let buttons = || items_of(&action["buttons"]).map(button).collect::<Value>();
    Some(match (&*content.kind, part["type"].as_str()) {
        ("text", _) => json!({ "text_message": { "text": content.text } }),
        ("image" | "video" | "audio" | "document" | "sticker", _) => {
            json!({ "media_message": media(part) })
        }
        ("location", _) => {
            let coordinates =
                json!({ "latitude": part["latitude"], "longitude": part["longitude"] });
            json!({
                "location_message": {
                    "title": part["name"].as_str()?,
                    "label": part["address"],
                    "coordinates": coordinates,
                },
            })
        }
        ("template", _) => {
            let reference = json!({
                "template_id": part["name"],
                "language_code": part["language"]["code"],
                "parameters": parameters(part),
            });
            json!({ "template_message": { "channel_template": { CHANNEL: reference } } })
        }
        (_, Some("button")) if header.is_null() => {
            json!({
                "choice_message": {
                    "text_message": { "text": body },
                    "choices": buttons(),
                    "message_properties": { "whatsapp_footer": footer },
                },
            })
        }
        (_, Some("button")) => {
            let file = media(&header[header["type"].as_str()?]);
            let properties = json!({ "whatsapp_header": header["text"] });
            json!({
                "card_message": {
                    "title": body,
                    "description": footer,
                    "media_message": file,
                    "choices": buttons(),
                    "message_properties": properties,
                },
            })
        }
        (_, Some("list")) => {
            let item = |row: &Value| {
                json!({
                    "choice": {
                        "title": row["title"],
                        "description": row["description"],
                        "postback_data": row["id"],
                    },
                })
            };
            let section = |section: &Value| {
                json!({
                    "title": section["title"],
                    "items": items_of(&section["rows"]).map(item).collect::<Value>(),
                })
            };
            let properties = json!({ "menu": action["button"], "whatsapp_header": header["text"] });
            json!({
                "list_message": {
                    "title": body,
                    "sections": items_of(&action["sections"]).map(section).collect::<Value>(),
                    "message_properties": properties,
                },
            })
        }
        _ => return None,
    })
}

fn parameters(template: &Value) -> Map<String, Value> {
    let bare = |value: &Value| {
        value
            .as_str()
            .map_or_else(|| value.to_string(), str::to_owned)
    };
    let mut flat = Map::new();
    for component in items_of(&template["components"]) {
        let start = match bare(&component["type"]) {
            kind if kind == "button" => format!(
                "button[{}]{}",
                bare(&component["index"]),
                bare(&component["sub_type"])
            ),
            kind => kind,
        };
        for (place, parameter) in (1..).zip(items_of(&component["parameters"])) {
            let kind = bare(&parameter["type"]);
            let key = format!("{start}[{place}]{kind}");
            match &parameter[&kind] {
                Value::Object(members) => flat.extend(
                    members
                        .iter()
                        .map(|(name, value)| (format!("{key}.{name}"), bare(value).into())),
                ),
                value => {
                    flat.insert(key, bare(value).into());
                }
            }
        }
    }
    flat
}

/// Removes the members that are null, or empty strings or objects, however deep.
pub fn compact(value: Value) -> Value {
    let is_empty = |value: &Value| {
        value.is_null()
            || value == ""
            || value.as_object().is_some_and(|members| members.is_empty())
    };
    match value {
        Value::Object(members) => members
            .into_iter()
            .map(|(name, value)| (name, compact(value)))
            .filter(|(_, value)| !is_empty(value))
            .collect(),
        Value::Array(items) => items.into_iter().map(compact).collect(),
        other => other,
    }
}
