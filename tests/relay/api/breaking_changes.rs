//! `protocol/` against `tests/stored/protocol.json`, which is how it stood at the last release.
//!
//! `REPLYLINE_RECORD=1 tests/run breaking_changes::` renews that, unless something breaks.

use std::collections::BTreeSet;

use crate::support::contract::DOCUMENTS;
use crate::support::*;

/// The side that writes a value, which decides whether a change to its schema breaks clients.
#[derive(Clone, Copy, PartialEq)]
enum Writer {
    Client,
    Relay,
}

fn members(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn resolve<'a>(document: &'a Value, value: &'a Value) -> &'a Value {
    value["$ref"].as_str().map_or(value, |target| {
        resolve(document, document.pointer(&target[1..]).unwrap())
    })
}

/// Returns a schema with its `allOf` parts merged in.
fn flat(document: &Value, schema: &Value) -> Value {
    let schema = resolve(document, schema);
    let mut all = json!({ "properties": {}, "required": [] });
    for part in items(&schema["allOf"])
        .map(|part| flat(document, part))
        .chain([schema.clone()])
    {
        for (name, value) in members(&part) {
            match (name.as_str(), &mut all[name]) {
                ("properties", Value::Object(known)) => {
                    known.extend(value.as_object().unwrap().clone())
                }
                ("required", Value::Array(known)) => known.extend(list(value).clone()),
                (_, other) => *other = value.clone(),
            }
        }
    }
    all
}

/// Returns the items of a list, or a single value, as a set.
fn set(value: &Value) -> BTreeSet<String> {
    let single = Some(value).filter(|value| !value.is_null() && !value.is_array());
    items(value).chain(single).map(Value::to_string).collect()
}

struct Comparison<'a> {
    old: &'a Value,
    new: &'a Value,
}

impl Comparison<'_> {
    fn schema(&self, old: &Value, new: &Value, by: Writer, place: &str) -> Vec<String> {
        // Only a recursive schema is nested this deeply, so the comparison stops here.
        if old.is_null() || place.matches('.').count() > 10 {
            return Vec::new();
        }
        if new.is_null() {
            return vec![format!("{place} is gone")];
        }
        let old = flat(self.old, old);
        let new = flat(self.new, new);
        let mut breaks = Vec::new();
        let mut check = |holds: bool, what: &str| {
            breaks.extend((!holds).then(|| format!("{place}: `{what}` has changed")))
        };
        let (written, read) = if by == Writer::Client {
            (&old, &new)
        } else {
            (&new, &old)
        };
        check(
            read["type"].is_null()
                || (!written["type"].is_null()
                    && set(&written["type"]).is_subset(&set(&read["type"]))),
            "type",
        );
        check(
            set(&read["required"]).is_subset(&set(&written["required"])),
            "required",
        );
        // Clients are told to expect values that they do not know.
        let values = |schema: &Value| &set(&schema["enum"]) | &set(&schema["const"]);
        check(
            values(&new).is_empty() || values(&old).is_subset(&values(&new)),
            "enum",
        );
        if by == Writer::Client {
            check(values(&new).is_empty() || !values(&old).is_empty(), "enum");
            for (bound, sign) in [
                ("maximum", 1.0),
                ("maxLength", 1.0),
                ("maxItems", 1.0),
                ("minimum", -1.0),
                ("minLength", -1.0),
                ("minItems", -1.0),
            ] {
                let room = |schema: &Value| {
                    schema[bound]
                        .as_f64()
                        .map_or(f64::INFINITY, |limit| limit * sign)
                };
                check(room(&new) >= room(&old), bound);
            }
            check(
                old["default"].is_null() || old["default"] == new["default"],
                "default",
            );
        }
        for rule in ["pattern", "format"] {
            check(read[rule].is_null() || read[rule] == written[rule], rule);
        }
        for choice in ["anyOf", "oneOf"] {
            let is_kept = |one| {
                items(&new[choice]).any(|other| self.schema(one, other, by, place).is_empty())
            };
            check(items(&old[choice]).all(is_kept), choice);
        }
        for (name, member) in members(&old["properties"]) {
            breaks.extend(self.schema(
                member,
                &new["properties"][name],
                by,
                &format!("{place}.{name}"),
            ));
        }
        for inner in ["items", "additionalProperties"]
            .into_iter()
            .filter(|inner| old[inner].is_object())
        {
            breaks.extend(self.schema(&old[inner], &new[inner], by, &format!("{place}.*")));
        }
        breaks
    }

    fn body(&self, old: &Value, new: &Value, by: Writer, place: &str) -> Vec<String> {
        let old = resolve(self.old, old);
        let new = resolve(self.new, new);
        if !old.is_null() && new.is_null() {
            return vec![format!("{place} is gone")];
        }
        members(&old["content"])
            .flat_map(|(kind, content)| {
                self.schema(
                    &content["schema"],
                    &new["content"][kind]["schema"],
                    by,
                    place,
                )
            })
            .collect()
    }

    fn route(
        &self,
        old: &Value,
        new: &Value,
        (asks, answers): (Writer, Writer),
        path: &str,
    ) -> Vec<String> {
        let mut breaks = Vec::new();
        for (method, before) in
            members(old).filter(|(_, operation)| operation["responses"].is_object())
        {
            let now = &new[method];
            let place = format!("{method} {path}");
            let parameters = |document, route: &Value| {
                let all = items(&route["parameters"])
                    .chain(items(&route[method]["parameters"]))
                    .map(|one| resolve(document, one));
                let mut object = json!({ "properties": {}, "required": [] });
                for one in all {
                    object["properties"][string(&one["name"])] = one["schema"].clone();
                    object["required"]
                        .as_array_mut()
                        .unwrap()
                        .extend((one["required"] == true).then(|| one["name"].clone()));
                }
                object
            };
            breaks.extend(self.schema(
                &parameters(self.old, old),
                &parameters(self.new, new),
                asks,
                &place,
            ));
            breaks.extend(self.body(&before["requestBody"], &now["requestBody"], asks, &place));
            for (status, answer) in members(&before["responses"]) {
                breaks.extend(self.body(
                    answer,
                    &now["responses"][status],
                    answers,
                    &format!("{place} {status}"),
                ));
            }
        }
        breaks
    }
}

fn breaks(old: &Value, new: &Value) -> Vec<String> {
    let comparison = Comparison { old, new };
    let mut breaks = Vec::new();
    for (part, roles) in [
        ("paths", (Writer::Client, Writer::Relay)),
        ("webhooks", (Writer::Relay, Writer::Client)),
    ] {
        breaks.extend(
            members(&old[part])
                .flat_map(|(path, route)| comparison.route(route, &new[part][path], roles, path)),
        );
    }
    for (name, channel) in members(&old["channels"]) {
        let now = &new["channels"][name];
        let lost = members(&channel["x-close-codes"])
            .filter(|(code, _)| now["x-close-codes"][code].is_null());
        breaks.extend(lost.map(|(code, _)| format!("the close code {code} is gone")));
        breaks.extend(comparison.schema(
            &channel["bindings"]["ws"]["query"],
            &now["bindings"]["ws"]["query"],
            Writer::Client,
            name,
        ));
        for (kind, frame) in members(&channel["messages"]) {
            let is_sent = items(&old["sentByClients"])
                .any(|sent| sent["$ref"] == format!("#/channels/{name}/messages/{kind}"));
            let by = if is_sent {
                Writer::Client
            } else {
                Writer::Relay
            };
            breaks.extend(comparison.schema(
                &frame["payload"],
                &now["messages"][kind]["payload"],
                by,
                kind,
            ));
        }
    }
    breaks
}

fn without_prose(value: &Value) -> Value {
    let is_prose =
        |name: &str, value: &Value| ["description", "summary"].contains(&name) && value.is_string();
    match value {
        Value::Object(all) => all
            .iter()
            .filter(|(name, value)| !is_prose(name, value))
            .map(|(name, value)| (name.clone(), without_prose(value)))
            .collect(),
        Value::Array(all) => all.iter().map(without_prose).collect(),
        other => other.clone(),
    }
}

fn current() -> Value {
    let sockets: Value =
        serde_norway::from_str(include_str!("../../../protocol/asyncapi.yaml")).unwrap();
    let received =
        members(&sockets["operations"]).filter(|(_, operation)| operation["action"] == "receive");
    let sent = Vec::from_iter(received.flat_map(|(_, operation)| items(&operation["messages"])));
    with(without_prose(&DOCUMENTS), json!({ "sentByClients": sent }))
}

#[test]
fn nothing_that_was_released_breaks() {
    let file = in_repository("tests/stored/protocol.json");
    let released = serde_json::from_slice(&std::fs::read(&file).unwrap()).unwrap();
    assert_eq!(breaks(&released, &current()), [""; 0]);
    if std::env::var("REPLYLINE_RECORD").is_ok() {
        std::fs::write(file, format!("{}\n", current())).unwrap();
    }
}

#[test]
fn a_break_is_told_from_an_addition() {
    let old = current();
    let keys = "/paths/~1v1~1keys/post/requestBody/content/application~1json/schema";
    let erased = "/paths/~1v1~1people~1{who}/delete/responses/200/content/application~1json/schema";
    let cases = [
        ("/paths", "/healthz", Value::Null, true),
        (
            "/paths",
            "/new",
            json!({ "get": { "responses": {} } }),
            false,
        ),
        (keys, "required", json!(["name"]), true),
        (
            &format!("{keys}/properties"),
            "more",
            json!({ "type": "string" }),
            false,
        ),
        (
            &format!("{keys}/properties/name"),
            "maxLength",
            json!(63),
            true,
        ),
        (
            &format!("{keys}/properties/name"),
            "maxLength",
            json!(65),
            false,
        ),
        (erased, "required", json!(["messages"]), true),
        (
            erased,
            "required",
            json!(["conversations", "messages", "mentions", "more"]),
            false,
        ),
        (
            &format!("{erased}/properties/messages"),
            "type",
            json!(["integer", "null"]),
            true,
        ),
        (
            "/components/schemas/Code",
            "enum",
            json!(["NOT_FOUND"]),
            true,
        ),
        ("/channels/socket/messages", "gap", Value::Null, true),
        (
            "/channels/socket/messages/whatsapp_reply",
            "payload",
            json!({
                "allOf": [
                    old["channels"]["socket"]["messages"]["whatsapp_reply"]["payload"],
                    { "required": ["more"] },
                ],
            }),
            true,
        ),
        ("/channels/socket/x-close-codes", "4501", Value::Null, true),
    ];
    for (place, name, value, is_break) in cases {
        let mut new = old.clone();
        new.pointer_mut(place).unwrap()[name] = value;
        assert_eq!(!breaks(&old, &new).is_empty(), is_break, "{place} {name}");
    }
}
