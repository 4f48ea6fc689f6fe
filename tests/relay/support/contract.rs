//! Validation against `protocol/`.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use jsonschema::Validator;
use parking_lot::Mutex;
use serde_json::{Value, json};

/// Both documents as one, so that their references resolve within it.
pub static DOCUMENTS: LazyLock<Value> = LazyLock::new(|| {
    let parse = |text: &str| serde_norway::from_str::<Value>(text).unwrap();
    let mut both = parse(include_str!("../../../protocol/openapi.yaml"));
    let socket = include_str!("../../../protocol/asyncapi.yaml").replace("./openapi.yaml#", "#");
    both["channels"] = parse(&socket)["channels"].take();
    both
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
    let kind = frame["type"].as_str().ok_or("a frame has no type")?;
    validate(&format!("/channels/socket/messages/{kind}/payload"), frame)
}

pub fn check_close_code(code: u16) {
    let codes = &DOCUMENTS["channels"]["socket"]["x-close-codes"];
    assert!(
        codes[code.to_string()].is_string(),
        "the close code {code} is not documented"
    );
}

fn fits(template: &str, path: &str) -> bool {
    let (template, path): (Vec<_>, Vec<_>) =
        (template.split('/').collect(), path.split('/').collect());
    template.len() == path.len()
        && template
            .iter()
            .zip(path)
            .all(|(t, p)| t.starts_with('{') || *t == p)
}

pub fn check_answer(method: &str, path: &str, status: u16, body: &Value) -> Result<(), String> {
    let method = method.to_lowercase();
    let mut routes = DOCUMENTS["paths"].as_object().unwrap().iter();
    let Some((template, route)) =
        routes.find(|(t, route)| fits(t, path) && route[&method].is_object())
    else {
        return validate("/components/schemas/Failure", body);
    };
    let responses = &route[&method]["responses"];
    let key = match responses[status.to_string()].is_object() {
        false if status >= 400 && responses["default"].is_object() => "default".into(),
        false => return Err(format!("the status {status} is not documented")),
        true => status.to_string(),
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
