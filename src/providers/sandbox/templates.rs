//! Meta's rules for sending a template, as the sandbox applies them.

use serde_json::{Value, json};

use crate::domain::failure::Refusal;
use crate::domain::outgoing::placeholders;
use crate::json::{items_of, text_of};

/// Returns the template that every new business account has.
pub fn first_template() -> Value {
    json!({
        "id": "1",
        "name": "hello_world",
        "language": "en_US",
        "category": "UTILITY",
        "status": "APPROVED",
        "components": [{ "type": "BODY", "text": "Hello from the sandbox." }],
    })
}

fn component<'a>(template: &'a Value, kind: &str) -> &'a Value {
    items_of(&template["components"])
        .find(|part| text_of(&part["type"]).eq_ignore_ascii_case(kind))
        .unwrap_or(&Value::Null)
}

fn parameters_needed(component: &Value) -> usize {
    let has_file = component["format"]
        .as_str()
        .is_some_and(|format| !format.eq_ignore_ascii_case("text"));
    placeholders(component).len() + usize::from(has_file)
}

/// Finds the template that a message's `template` member names.
pub fn find<'a>(sent: &Value, templates: &'a [Value]) -> Option<&'a Value> {
    let is_named = |known: &&Value| {
        known["name"] == sent["name"] && known["language"] == sent["language"]["code"]
    };
    templates.iter().find(is_named)
}

/// Checks that Meta would send this `template` member, given the account's templates.
pub fn check_template(sent: &Value, templates: &[Value]) -> Result<(), Refusal> {
    let name = &sent["name"];
    let language = &sent["language"]["code"];
    let Some(template) = find(sent, templates) else {
        let title = "Template name does not exist in the translation";
        let details = format!("template name ({name}) does not exist in {language}");
        return Err(Refusal::like_meta(404, 132_001, title, &details));
    };
    for kind in ["header", "body"] {
        let mut needed = parameters_needed(component(template, kind));
        // Meta writes an authentication template's text itself, with the code as its one parameter.
        if kind == "body" && template["category"] == "AUTHENTICATION" {
            needed = needed.max(1);
        }
        let given = items_of(&component(sent, kind)["parameters"]).count();
        if given != needed {
            let details =
                format!("{kind}: {given} parameters were given, and the template has {needed}");
            return Err(Refusal::like_meta(
                400,
                132_000,
                "Number of parameters does not match",
                &details,
            ));
        }
    }
    Ok(())
}
