//! Validation against `protocol/`.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use jsonschema::Validator;
use parking_lot::Mutex;
use reqwest::header::HeaderMap;
use serde_json::{Value, json};

/// All the documents as one, so that their references resolve within it.
pub static DOCUMENTS: LazyLock<Value> = LazyLock::new(|| {
    let parse = |text: &str| {
        serde_norway::from_str::<Value>(
            &text
                .replace("./openapi.yaml#", "#")
                .replace("./inbox.openapi.yaml#", "#"),
        )
        .unwrap()
    };
    let mut all = parse(include_str!("../../../protocol/openapi.yaml"));
    all["channels"] = parse(include_str!("../../../protocol/asyncapi.yaml"))["channels"].take();
    all["webhooks"] = json!({});
    for part in [
        include_str!("../../../protocol/routing.openapi.yaml"),
        include_str!("../../../protocol/cloud.openapi.yaml"),
        include_str!("../../../protocol/sinch.openapi.yaml"),
        include_str!("../../../protocol/inbox.openapi.yaml"),
    ]
    .map(parse)
    {
        for place in [
            "/paths",
            "/webhooks",
            "/components/parameters",
            "/components/responses",
            "/components/schemas",
        ] {
            for (name, item) in part
                .pointer(place)
                .and_then(Value::as_object)
                .into_iter()
                .flatten()
            {
                let known = all.pointer_mut(place).unwrap().as_object_mut().unwrap();
                assert!(
                    known.insert(name.clone(), item.clone()).is_none(),
                    "two of {name}"
                );
            }
        }
    }
    all
});

static VALIDATORS: LazyLock<Mutex<HashMap<String, Arc<Validator>>>> = LazyLock::new(Mutex::default);

fn validate(pointer: &str, value: &Value) -> Result<(), String> {
    let schema = DOCUMENTS
        .pointer(pointer)
        .ok_or(format!("protocol/ has no {pointer}"))?;
    let validator = Arc::clone(VALIDATORS.lock().entry(pointer.into()).or_insert_with(|| {
        let root = json!({ "allOf": [schema], "components": DOCUMENTS["components"] });
        Arc::new(jsonschema::draft202012::new(&root).unwrap())
    }));
    validator
        .validate(value)
        .map_err(|error| format!("{error} at {}", error.instance_path()))
}

pub fn check_frame(frame: &Value) -> Result<(), String> {
    check_frame_on("socket", frame)
}

pub fn check_frame_on(channel: &str, frame: &Value) -> Result<(), String> {
    let kind = frame["type"].as_str().ok_or("a frame has no type")?;
    validate(
        &format!("/channels/{channel}/messages/{kind}/payload"),
        frame,
    )
}

/// Checks a request that the relay made to a webhook or an agent.
pub fn check_delivery(format: &str, headers: &HeaderMap, body: &Value) -> Result<(), String> {
    for parameter in DOCUMENTS["webhooks"][format]["post"]["parameters"]
        .as_array()
        .unwrap()
    {
        let shared = parameter["$ref"]
            .as_str()
            .and_then(|reference| DOCUMENTS.pointer(&reference[1..]));
        let name = shared.unwrap_or(parameter)["name"].as_str().unwrap();
        headers
            .get(name)
            .ok_or(format!("the header {name} is missing"))?;
    }
    validate(
        &format!("/webhooks/{format}/post/requestBody/content/application~1json/schema"),
        body,
    )
}

pub fn check_close_code(code: u16) {
    let codes = &DOCUMENTS["channels"]["socket"]["x-close-codes"];
    assert!(
        codes[code.to_string()].is_string(),
        "the close code {code} is not documented"
    );
}

fn fits(template: &str, path: &str) -> bool {
    let template: Vec<_> = template.trim_end_matches('/').split('/').collect();
    let path: Vec<_> = path.trim_end_matches('/').split('/').collect();
    let fits_part = |(template, part): (&&str, &str)| match *template {
        "{version}" => part.ends_with(".0"),
        _ => template.starts_with('{') || *template == part,
    };
    template.len() == path.len() && template.iter().zip(path).all(fits_part)
}

pub fn check_answer(method: &str, path: &str, status: u16, body: &Value) -> Result<(), String> {
    let method = method.to_lowercase();
    let routes = DOCUMENTS["paths"]
        .as_object()
        .unwrap()
        .iter()
        .filter(|(template, _)| fits(template, path));
    let closest = routes.min_by_key(|(template, _)| template.matches('{').count());
    let Some((template, route)) = closest.filter(|(_, route)| route[&method].is_object()) else {
        let shape = |name| {
            validate(
                &format!("/components/responses/{name}/content/application~1json/schema"),
                body,
            )
        };
        return shape("Failure")
            .or_else(|_| shape("GraphFailure"))
            .or_else(|_| shape("SinchFailure"));
    };
    let responses = &route[&method]["responses"];
    let key = if responses[status.to_string()].is_object() {
        status.to_string()
    } else if status >= 400 && responses["default"].is_object() {
        "default".into()
    } else {
        return Err(format!("the status {status} is not documented"));
    };
    let place = match responses[&key]["$ref"].as_str() {
        Some(reference) => reference[1..].to_owned(),
        None => format!(
            "/paths/{}/{method}/responses/{key}",
            template.replace('/', "~1")
        ),
    };
    match body {
        Value::Null => DOCUMENTS
            .pointer(&format!("{place}/content/application~1json"))
            .map_or(Ok(()), |_| Err("the answer is not JSON".into())),
        body => validate(&format!("{place}/content/application~1json/schema"), body),
    }
}
