//! Limits on sending a template, on making one, and on the business profile.

use serde_json::{Map, Value};

use super::field::Field;
use crate::domain::failure::Checked;

fn name(name: &Field<'_>) -> Checked<()> {
    let is_allowed = |b: u8| b.is_ascii_lowercase() || b.is_ascii_digit() || b == b'_';
    if !name.words(512)?.bytes().all(is_allowed) {
        return Err(name.fault("may have only lower-case letters, digits and `_`"));
    }
    Ok(())
}

pub fn check(template: &Field<'_>) -> Checked<()> {
    name(&template.object()?.get("name"))?;
    template.get("language").object()?.get("code").words(35)?;
    for component in template.get("components").optional_list(100)? {
        let place = component
            .object()?
            .get("type")
            .words(64)?
            .to_ascii_lowercase();
        for parameter in component.get("parameters").optional_list(1000)? {
            let kind = parameter
                .object()?
                .get("type")
                .words(64)?
                .to_ascii_lowercase();
            match (kind.as_str(), place.as_str()) {
                ("text", "header") => parameter.get("text").words(60).map(drop),
                ("text", _) => parameter.get("text").words(32_768).map(drop),
                ("image" | "video" | "document", _) => super::file(&parameter.get(&kind)),
                _ => Ok(()),
            }?;
        }
    }
    Ok(())
}

pub fn check_new_template(body: &Map<String, Value>) -> Checked<()> {
    let template = Field::root(body);
    name(&template.get("name"))?;
    template.get("language").words(35)?;
    template
        .get("category")
        .one_of(&["MARKETING", "UTILITY", "AUTHENTICATION"])?;
    // A template from Meta's library brings its own components.
    if template.get("library_template_name").is_present() {
        return Ok(());
    }
    for component in template.get("components").list(1..=20)? {
        let limit = match &*component
            .object()?
            .get("type")
            .words(64)?
            .to_ascii_uppercase()
        {
            "HEADER" | "FOOTER" => 60,
            _ => 1024,
        };
        component.get("text").optional_words(limit)?;
        for button in component.get("buttons").optional_list(10)? {
            button.object()?.get("text").optional_words(25)?;
        }
    }
    Ok(())
}

pub fn check_profile(body: &Map<String, Value>) -> Checked<()> {
    let profile = Field::root(body);
    if profile.get("about").is_present() {
        profile.get("about").words(139)?;
    }
    for (name, limit) in [
        ("address", 256),
        ("description", 512),
        ("email", 128),
        ("vertical", 64),
    ] {
        profile.get(name).optional_words(limit)?;
    }
    let websites = profile.get("websites").optional_list(2)?;
    websites
        .iter()
        .try_for_each(|site| site.words(256).and_then(|_| site.url()))
}

/// The names or numbers in a template's component, each once, in the order of its text.
pub fn placeholders(component: &Value) -> Vec<&str> {
    let mut names = Vec::new();
    for rest in component["text"]
        .as_str()
        .unwrap_or_default()
        .split("{{")
        .skip(1)
    {
        names.extend(
            rest.split_once("}}")
                .map(|(name, _)| name.trim())
                .filter(|name| !names.contains(name)),
        );
    }
    names
}
