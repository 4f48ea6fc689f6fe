//! Wassist's `template` message, turned into the Cloud API's.
//!
//! Wassist's callers need not name a language, and do not say what kind a header is or which button a value is
//! for. Where that matters, it is taken from the template's definition at the provider.

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use super::drafts::cloud_reply;
use crate::api::http::error::ApiResult;
use crate::api::http::input::{AnyAsText, OptionalShortText, ShortText, Unchecked};
use crate::domain::failure::Failure;
use crate::domain::outgoing;
use crate::domain::reply::Reply;

/// The members that decide whether the definition is needed. Only `name` is checked before the provider is asked.
#[derive(Deserialize)]
pub struct TemplateLookup {
    name: ShortText,
    language: Option<IgnoredAny>,
    variables: Unchecked<TemplateLookupVariables>,
}

#[derive(Deserialize)]
struct TemplateLookupVariables {
    header: Unchecked<Vec<IgnoredAny>>,
    buttons: Unchecked<Vec<IgnoredAny>>,
}

#[derive(Deserialize)]
pub struct TemplateDraft {
    name: ShortText,
    language: OptionalShortText,
    variables: Option<TemplateVariables>,
}

/// Each list has its component's values in the order of the placeholders.
#[derive(Default, Deserialize)]
struct TemplateVariables {
    header: Option<Vec<AnyAsText>>,
    body: Option<Vec<AnyAsText>>,
    buttons: Option<Vec<AnyAsText>>,
}

impl TemplateLookup {
    /// Returns the template's name if the message cannot be built without its definition.
    pub fn name_to_look_up(self) -> Option<String> {
        let has_items = |list: Unchecked<Vec<_>>| list.check().is_ok_and(|items| !items.is_empty());
        let has_header_or_button_values = match self.variables.check() {
            Ok(variables) => has_items(variables.header) || has_items(variables.buttons),
            Err(_) => false,
        };
        if self.language.is_none() || has_header_or_button_values {
            return Some(self.name.0);
        }
        None
    }
}

impl TemplateDraft {
    /// `definitions` has the template in each of its languages, if [`TemplateLookup`] asked for them.
    pub fn into_reply(self, definitions: Option<&[Value]>) -> ApiResult<Reply> {
        let language = self.language.0;
        let definition = match definitions {
            Some(definitions) => choose_definition(definitions, language.as_deref())?,
            None => &Value::Null,
        };
        let variables = self.variables.unwrap_or_default();
        let mut components = Vec::new();
        for (kind, values) in [("header", variables.header), ("body", variables.body)] {
            let parameters = parameters_for(
                defined_component(definition, kind),
                values.unwrap_or_default(),
            );
            if !parameters.is_empty() {
                components.push(json!({ "type": kind, "parameters": parameters }));
            }
        }
        components.extend(button_components(
            definition,
            variables.buttons.unwrap_or_default(),
        )?);

        let code = match language {
            Some(code) => code.into(),
            None => definition["language"].clone(),
        };
        let template = json!({
            "name": self.name.0,
            "language": { "code": code, "policy": "deterministic" },
            "components": components,
        });
        cloud_reply("template", template)
    }
}

/// Of the definitions in `language`, or of all without one, the first that is approved, or else the first.
fn choose_definition<'a>(definitions: &'a [Value], language: Option<&str>) -> ApiResult<&'a Value> {
    definitions
        .iter()
        .filter(|definition| language.is_none_or(|code| definition["language"] == code))
        .min_by_key(|definition| definition["status"] != "APPROVED")
        .ok_or_else(|| {
            Failure::invalid(
                "`template.name` is not one of this number's templates in that language.",
            )
        })
}

/// Returns `null` if the definition has no component of that kind.
fn defined_component<'a>(definition: &'a Value, kind: &str) -> &'a Value {
    for component in definition["components"].as_array().into_iter().flatten() {
        let defined_kind = component["type"].as_str().unwrap_or_default();
        if defined_kind.eq_ignore_ascii_case(kind) {
            return component;
        }
    }
    &Value::Null
}

/// The parameters of a header or a body. For a header that shows a file, the value is the file's link.
fn parameters_for(component: &Value, values: Vec<AnyAsText>) -> Vec<Value> {
    let format = component["format"]
        .as_str()
        .unwrap_or("text")
        .to_lowercase();
    let placeholders = outgoing::placeholders(component);
    let mut parameters = Vec::new();
    for (index, AnyAsText(value)) in values.into_iter().enumerate() {
        if format != "text" {
            parameters.push(json!({ "type": format, &format: { "link": value } }));
            continue;
        }
        let mut parameter = json!({ "type": "text", "text": value });
        if let Some(&name) = placeholders.get(index)
            && name.parse::<u32>().is_err()
        {
            parameter["parameter_name"] = name.into();
        }
        parameters.push(parameter);
    }
    parameters
}

/// Gives each value to the next button whose link has a placeholder.
fn button_components(definition: &Value, values: Vec<AnyAsText>) -> ApiResult<Vec<Value>> {
    let buttons = &defined_component(definition, "buttons")["buttons"];
    let buttons = buttons.as_array().into_iter().flatten();
    let mut with_placeholder = buttons
        .enumerate()
        .filter(|(_, button)| button["url"].as_str().is_some_and(|url| url.contains("{{")));
    let mut components = Vec::new();
    for AnyAsText(value) in values {
        let Some((index, _)) = with_placeholder.next() else {
            return Err(Failure::invalid(
                "`template.variables.buttons` has more values than the template's links take.",
            ));
        };
        components.push(json!({
            "type": "button",
            "sub_type": "url",
            "index": index.to_string(),
            "parameters": [{ "type": "text", "text": value }],
        }));
    }
    Ok(components)
}
