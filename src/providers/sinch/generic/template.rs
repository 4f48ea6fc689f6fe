//! Templates, whose parameters come as a flat map with keys such as `header[1]image.link`.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{CHANNEL, cloud};
use crate::domain::failure::Checked;
use crate::domain::message::Content;
use crate::domain::outgoing::Field;

const FORMS: &str = "is not in the form of `body[1]text`, `body[name]text`, `header[1]image.link`, \
    `button[0]url[1]text` or \
                     `carousel[0]body[1]text`";

/// In the order in which a template has them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Component<'a> {
    Header,
    Body,
    Button(u32, &'a str),
}

/// Each parameter, by its place (`Ok`) or its name (`Err`).
type Parameters<'a> = BTreeMap<Result<u32, &'a str>, Value>;

struct ParameterKey<'a> {
    card: Option<u32>,
    component: Component<'a>,
    place: Result<u32, &'a str>,
    kind: &'a str,
    member: Option<&'a str>,
}

/// Splits `word[index]rest`.
fn step(key: &str) -> Option<(&str, &str, &str)> {
    let (word, rest) = key.split_once('[')?;
    rest.split_once(']')
        .map(|(index, rest)| (word, index, rest))
}

fn parse(key: &str) -> Option<ParameterKey<'_>> {
    let (card, key) = match step(key)? {
        ("carousel", index, rest) => (Some(index.parse().ok().filter(|index| *index < 10)?), rest),
        _ => (None, key),
    };
    let (component, place, rest) = match step(key)? {
        ("header", place, rest) => (Component::Header, place, rest),
        ("body", place, rest) => (Component::Body, place, rest),
        ("button", index, rest) => step(rest).and_then(|(kind, place, rest)| {
            Some((Component::Button(index.parse().ok()?, kind), place, rest))
        })?,
        _ => return None,
    };
    let (kind, member) = rest
        .split_once('.')
        .map_or((rest, None), |(kind, member)| (kind, Some(member)));
    let is_word = |word: &str| {
        !word.is_empty() && word.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_')
    };
    let is_valid = kind != "type"
        && [Some(kind), Some(place), member]
            .into_iter()
            .flatten()
            .all(is_word);
    is_valid.then(|| ParameterKey {
        card,
        component,
        place: place.parse().map_err(|_| place),
        kind,
        member,
    })
}

fn component(
    source: &Field<'_>,
    component: Component<'_>,
    parameters: Parameters<'_>,
) -> Checked<Value> {
    if !(1..)
        .zip(parameters.keys())
        .all(|(due, place)| place.is_err() || *place == Ok(due))
    {
        return Err(source.fault("skips a place; those of each component count from 1"));
    }
    let parameters: Value = parameters.into_values().collect();
    Ok(match component {
        Component::Header => json!({ "type": "header", "parameters": parameters }),
        Component::Body => json!({ "type": "body", "parameters": parameters }),
        Component::Button(index, kind) => {
            json!({ "type": "button", "sub_type": kind, "index": index.to_string(), "parameters": parameters })
        }
    })
}

fn components(source: &Field<'_>) -> Checked<Vec<Value>> {
    let mut cards: BTreeMap<Option<u32>, BTreeMap<Component<'_>, Parameters<'_>>> = BTreeMap::new();
    for name in source.member_names()? {
        let field = source.get(name);
        let key = parse(name).ok_or_else(|| field.fault(FORMS))?;
        let text = field.string()?;
        let card = cards.entry(key.card).or_default();
        // Sinch wants a key for each quick reply, and WhatsApp takes no empty payload.
        if key.kind == "payload" && text.is_empty() {
            continue;
        }
        let parameters = card.entry(key.component).or_default();
        let parameter = parameters
            .entry(key.place)
            .or_insert_with(|| json!({ "type": key.kind }));
        match (
            key.member,
            parameter["type"] == key.kind,
            &parameter[key.kind],
        ) {
            (None, true, Value::Null) => parameter[key.kind] = field.words(32_768)?.into(),
            (Some("amount_1000"), true, Value::Null | Value::Object(_)) => {
                parameter[key.kind]["amount_1000"] = (field.number(1e15)? as i64).into()
            }
            (Some(member), true, Value::Null | Value::Object(_)) => {
                parameter[key.kind][member] = text.into()
            }
            _ => return Err(field.fault("has the place of another parameter")),
        }
        if let Err(name) = key.place {
            parameter["parameter_name"] = name.into();
        }
    }
    let mut all = Vec::new();
    let mut carousel = Vec::new();
    for (card, own) in cards {
        let own = own
            .into_iter()
            .map(|(kind, parameters)| component(source, kind, parameters))
            .collect::<Checked<Vec<_>>>()?;
        match card {
            Some(index) => carousel.push(json!({ "card_index": index, "components": own })),
            None => all = own,
        }
    }
    if !carousel.is_empty() {
        all.push(json!({ "type": "carousel", "cards": carousel }));
    }
    Ok(all)
}

pub fn reference(source: &Field<'_>) -> Checked<Content> {
    let name = source.object()?.get("template_id").words(512)?;
    let language = Some(source.get("language_code").optional_words(35)?)
        .filter(|code| !code.is_empty())
        .unwrap_or("en");
    let mut template = json!({
        "name": name,
        "language": { "code": language.replace('-', "_"), "policy": "deterministic" },
    });
    let components = components(&source.get("parameters"))?;
    if !components.is_empty() {
        template["components"] = components.into();
    }
    cloud(source, json!({ "type": "template", "template": template }))
}

pub fn message(source: &Field<'_>) -> Checked<Content> {
    let own = source.get("channel_template").get(CHANNEL);
    if !own.is_present() && source.get("omni_template").is_present() {
        return Err(source.get("omni_template").fault(
            "needs Sinch's template store, which the relay has \
            not; name the WhatsApp template in `channel_template.WHATSAPP`",
        ));
    }
    reference(&own)
}
