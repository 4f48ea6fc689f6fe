//! Wassist's kinds of message, turned into the Cloud API's.

use serde_json::{Map, Value, json};

use crate::api::http::error::ApiResult;
use crate::api::http::extract::Fields;
use crate::domain::failure::Failure;
use crate::domain::files;
use crate::domain::message::Content;
use crate::domain::outgoing::{self, MAX_CAPTION_CHARS, check_text, check_words};
use crate::domain::reply::{FileSource, NewFile, Reply};

fn reply(kind: &str, part: Value) -> ApiResult<Reply> {
    let content = outgoing::read(Map::from_iter([
        ("type".into(), kind.into()),
        (kind.into(), part),
    ]))?;
    Ok(Reply {
        content,
        ..Reply::default()
    })
}

/// Checked here, so that an error names the caller's own member.
fn words(holder: Fields<'_>, path: &str, limit: usize) -> ApiResult<String> {
    let words = holder.string(path.rsplit('.').next().unwrap_or(path))?;
    let words = words.ok_or_else(|| Failure::invalid(format!("`{path}` is missing.")))?;
    check_words(path, &words, limit).map(|()| words.into())
}

fn optional_words(holder: Fields<'_>, path: &str, limit: usize) -> ApiResult<Option<String>> {
    let given = holder
        .string(path.rsplit('.').next().unwrap_or(path))?
        .filter(|words| !words.trim().is_empty());
    given.map(|_| words(holder, path, limit)).transpose()
}

fn url_in(holder: Fields<'_>, name: &str) -> ApiResult<Option<String>> {
    holder
        .0
        .get(name)
        .map(|_| Ok(holder.object(name)?.required_string("url")?.into()))
        .transpose()
}

/// The provider fetches a header's file, so its kind has to be told by its name.
fn header(url: &str) -> Value {
    let name = url.split(['?', '#']).next().unwrap_or(url);
    let kind = files::type_by_name(name)
        .and_then(files::kind_of)
        .filter(|kind| ["video", "document"].contains(kind));
    let kind = kind.unwrap_or("image");
    json!({ "type": kind, kind: { "link": url } })
}

fn interactive(
    mut message: Value,
    file: Option<String>,
    footer: Option<String>,
) -> ApiResult<Reply> {
    file.inspect(|url| message["header"] = header(url));
    footer.inspect(|text| message["footer"] = json!({ "text": text }));
    reply("interactive", message)
}

fn link(body: &str, label: &str, url: &str) -> Value {
    let action = json!({ "name": "cta_url", "parameters": { "display_text": label, "url": url } });
    json!({ "type": "cta_url", "body": { "text": body }, "action": action })
}

pub fn text(text: Fields<'_>) -> ApiResult<Reply> {
    Ok(Reply {
        content: Content::plain_text(words(text, "text.body", outgoing::MAX_TEXT_CHARS)?),
        ..Reply::default()
    })
}

pub fn call_to_action(cta: Fields<'_>) -> ApiResult<Reply> {
    let message = link(
        &words(cta, "cta.body", 1024)?,
        &words(cta, "cta.buttonText", 20)?,
        &words(cta, "cta.url", 2000)?,
    );
    interactive(message, url_in(cta, "image")?, None)
}

/// WhatsApp has a button for one link only, so several are written out under the text.
pub fn unified(unified: Fields<'_>) -> ApiResult<Reply> {
    let text = optional_words(unified, "unified.text", 1024)?;
    let footer = optional_words(unified, "unified.footer", 60)?;
    let file = url_in(unified, "media")?;
    let mut replies = Vec::new();
    let mut links = Vec::new();
    for (index, button) in unified.list("buttons")?.into_iter().map(Fields).enumerate() {
        let path = |name| format!("unified.buttons[{index}].{name}");
        let label = words(button, &path("text"), 20)?;
        match button.string("type")?.as_deref() {
            Some("url") => links.push((label, words(button, &path("url"), 2000)?)),
            Some("quick_reply") => {
                let id =
                    optional_words(button, &path("quickReplyId"), 256)?.unwrap_or(label.clone());
                replies.push(json!({ "type": "reply", "reply": { "id": id, "title": label } }));
            }
            _ => {
                return Err(Failure::invalid(format!(
                    "`{}` must be url or quick_reply.",
                    path("type")
                )));
            }
        }
    }
    let body = || {
        text.clone()
            .ok_or_else(|| Failure::invalid("`unified.text` is missing; buttons need it."))
    };
    match (&replies[..], &links[..]) {
        ([_, ..], [_, ..]) => Err(Failure::invalid(
            "`unified.buttons` must all be of one type.",
        )),
        ([_, _, _, _, ..], _) | (_, [_, _, _, _, ..]) => Err(Failure::invalid(
            "`unified.buttons` has too many items; the limit is 3.",
        )),
        ([_, ..], []) => interactive(
            json!({ "type": "button", "body": { "text": body()? }, "action": { "buttons": replies } }),
            file,
            footer,
        ),
        ([], [(label, url)]) => interactive(link(&body()?, label, url), file, footer),
        ([], _) => {
            let links = links.iter().map(|(label, url)| format!("{label}: {url}"));
            let text = text
                .iter()
                .cloned()
                .chain(links)
                .chain(footer)
                .collect::<Vec<_>>()
                .join("\n\n");
            let Some(url) = file else {
                return check_text("unified.text", &text).map(|()| Reply {
                    content: Content::plain_text(text),
                    ..Reply::default()
                });
            };
            if !text.is_empty() {
                check_words(
                    "unified.text, with its footer and links",
                    &text,
                    MAX_CAPTION_CHARS,
                )?;
            }
            let file = NewFile {
                source: FileSource::Url(url),
                mime_type: None,
                file_name: None,
            };
            Ok(Reply {
                content: Content {
                    text,
                    ..Content::default()
                },
                file: Some(Box::new(file)),
                ..Reply::default()
            })
        }
    }
}

/// Wassist's callers name no language, and do not say what a header is or which button a value is for.
pub fn needs_definition(sent: Fields<'_>) -> bool {
    let has = |name| {
        sent.0
            .get("variables")
            .and_then(|all| all.get(name)?.items()?.next())
            .is_some()
    };
    sent.0.get("language").is_none() || has("header") || has("buttons")
}

/// `known` has the template's languages, if `needs_definition` asked for them.
pub fn template(sent: Fields<'_>, known: &[Value]) -> ApiResult<Reply> {
    let name = sent.required_label("name")?;
    let language = sent.label("language")?;
    let in_language = known.iter().filter(|template| {
        language
            .as_ref()
            .is_none_or(|code| template["language"] == **code)
    });
    let definition = in_language.min_by_key(|template| template["status"] != "APPROVED");
    let definition = match definition {
        None if needs_definition(sent) => {
            return Err(Failure::invalid(
                "`template.name` is not one of this number's templates in that language.",
            ));
        }
        found => found.unwrap_or(&Value::Null),
    };
    let part = |kind: &str| {
        let mut all = definition["components"].as_array().into_iter().flatten();
        all.find(|part| {
            part["type"]
                .as_str()
                .is_some_and(|own| own.eq_ignore_ascii_case(kind))
        })
        .unwrap_or(&Value::Null)
    };
    let values = |name: &str| -> ApiResult<Vec<String>> {
        let given = sent
            .0
            .get("variables")
            .map(|_| sent.object("variables")?.list(name))
            .transpose()?
            .unwrap_or_default();
        Ok(given
            .into_iter()
            .map(|value| value.as_string().map_or(value.raw().into(), Into::into))
            .collect())
    };
    let mut components = Vec::new();
    for kind in ["header", "body"] {
        let format = part(kind)["format"]
            .as_str()
            .unwrap_or("text")
            .to_lowercase();
        let names = outgoing::placeholders(part(kind));
        let parameter = |(place, value): (usize, String)| match (
            &*format,
            names.get(place).filter(|name| name.parse::<u32>().is_err()),
        ) {
            ("text", None) => json!({ "type": "text", "text": value }),
            ("text", Some(name)) => {
                json!({ "type": "text", "text": value, "parameter_name": name })
            }
            (file, _) => json!({ "type": file, file: { "link": value } }),
        };
        let parameters: Vec<_> = values(kind)?
            .into_iter()
            .enumerate()
            .map(parameter)
            .collect();
        components.extend(
            (!parameters.is_empty()).then(|| json!({ "type": kind, "parameters": parameters })),
        );
    }
    let buttons = part("buttons")["buttons"]
        .as_array()
        .into_iter()
        .flatten()
        .enumerate();
    let mut open =
        buttons.filter(|(_, button)| button["url"].as_str().is_some_and(|url| url.contains("{{")));
    for value in values("buttons")? {
        let (index, _) = open.next().ok_or_else(|| {
            Failure::invalid(
                "`template.variables.buttons` has more values than the template's links take.",
            )
        })?;
        let parameters = json!([{ "type": "text", "text": value }]);
        components.push(json!({ "type": "button", "sub_type": "url", "index": index.to_string(), "parameters": parameters }));
    }
    let code = language.map_or(definition["language"].clone(), Value::from);
    reply(
        "template",
        json!({ "name": name, "language": { "code": code, "policy": "deterministic" }, "components": components }),
    )
}
