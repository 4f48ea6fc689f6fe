//! The generic message format, which is that of Sinch's Conversation API: rendering a message in the
//! best form that WhatsApp has for it, and telling the Cloud API's messages in the format's terms.
//!
//! A native form is built first, and is used only if it passes WhatsApp's limits. Otherwise the
//! message becomes plain text that keeps every choice, link and word, or is refused.

mod choices;
mod from_cloud;
mod lists;
mod passthrough;
pub mod reason;
mod simple;
mod template;
#[cfg(test)]
mod tests;

use serde_json::{Value, json};

pub use self::from_cloud::{CHANNEL, app_message, compact};
use crate::domain::failure::{Checked, Failure};
use crate::domain::files;
use crate::domain::message::Content;
use crate::domain::message::notes::Offered;
use crate::domain::outgoing::{self, Field, MAX_TEXT_CHARS};
use crate::domain::reply::UntypedFile;

const KINDS: [&str; 10] = [
    "text_message",
    "media_message",
    "choice_message",
    "card_message",
    "carousel_message",
    "location_message",
    "list_message",
    "contact_info_message",
    "template_message",
    "template_reference",
];

pub struct Renderer {
    previews_links: bool,
    /// The type of the message's file, once its server has been asked.
    media_type: Option<String>,
    /// A file whose name does not tell its kind. It goes as a document unless `media_type` is known.
    pub untyped_url: Option<String>,
}

struct LinkedFile<'a> {
    url: &'a str,
    kind: &'static str,
    file_name: Option<String>,
}

impl LinkedFile<'_> {
    /// `{type, <type>: {link}}`, which is both a message and a header.
    fn to_cloud(&self) -> Value {
        let file_name = if self.kind == "document" {
            self.file_name.as_ref()
        } else {
            None
        };
        compact(
            json!({ "type": self.kind, self.kind: { "link": self.url, "filename": file_name } }),
        )
    }

    /// Whether it can be a header, and have a caption.
    fn takes_words(&self) -> bool {
        !["audio", "sticker"].contains(&self.kind)
    }
}

pub fn join<S: AsRef<str>>(separator: &str, parts: impl IntoIterator<Item = S>) -> String {
    let parts: Vec<_> = parts.into_iter().collect();
    parts
        .iter()
        .map(AsRef::as_ref)
        .filter(|part| !part.is_empty())
        .collect::<Vec<_>>()
        .join(separator)
}

fn paragraphs<const N: usize>(parts: [&str; N]) -> String {
    join("\n\n", parts)
}

fn words<'a>(field: &Field<'a>) -> Checked<&'a str> {
    field.optional_words(MAX_TEXT_CHARS)
}

fn link<'a>(field: &Field<'a>) -> Checked<&'a str> {
    field.url().and_then(|()| field.string())
}

/// Empty when there is no file.
fn link_to<'a>(media: &Field<'a>) -> Checked<&'a str> {
    if media.is_present() {
        link(&media.object()?.get("url"))
    } else {
        Ok("")
    }
}

/// Reads one of `message_properties`, which Sinch's own samples also give as a list of one object.
fn property<'a>(holder: &Field<'a>, name: &str) -> Field<'a> {
    let properties = holder.get("message_properties");
    properties
        .list(1..=1)
        .ok()
        .and_then(|mut list| list.pop())
        .unwrap_or(properties)
        .get(name)
}

/// A Cloud API message, if WhatsApp would take it. `source` is what it was made from.
fn cloud(source: &Field<'_>, message: Value) -> Checked<Content> {
    let Value::Object(message) = message else {
        return Err(source.fault("must be a JSON object"));
    };
    let refused = |failure: Failure| {
        source.fault(&format!(
            "makes a message that WhatsApp refuses: {}",
            failure.message.trim_end_matches('.')
        ))
    };
    outgoing::read(message).map_err(refused)
}

fn interactive(source: &Field<'_>, message: Value) -> Checked<Content> {
    cloud(
        source,
        json!({ "type": "interactive", "interactive": compact(message) }),
    )
}

fn offering(mut content: Content, offer: Vec<Offered>) -> Content {
    let is_numbered = content.kind != "interactive" && !offer.is_empty();
    let notes = content.notes_mut();
    notes.offer = offer;
    notes.is_numbered = is_numbered;
    content
}

impl Renderer {
    /// Returns the file of the last rendered message if its name did not tell its kind, with the
    /// function that renders the message again once the kind is known.
    pub fn into_untyped_file(mut self) -> Option<Box<UntypedFile>> {
        let url = self.untyped_url.take()?;
        let retype = Box::new(move |media_type, content: &mut Content| {
            self.render_again(media_type, content)
        });
        Some(Box::new(UntypedFile { url, retype }))
    }

    /// Replaces what was rendered, and keeps the members that the caller added around it.
    fn render_again(self, media_type: String, content: &mut Content) -> Result<(), Failure> {
        let Some(generic) = content.notes_mut().generic.clone() else {
            return Ok(());
        };
        let mut rendered = self
            .with_media_type(media_type)
            .render("message", &generic)?;
        content.members.remove(&content.kind);
        content.members.append(&mut rendered.members);
        content.notes_mut().offer = rendered.notes_mut().offer.clone();
        content.notes_mut().is_numbered = rendered.notes_mut().is_numbered;
        content.kind = rendered.kind;
        content.text = rendered.text;
        Ok(())
    }

    pub fn new(previews_links: bool) -> Self {
        Self {
            previews_links,
            media_type: None,
            untyped_url: None,
        }
    }

    pub fn with_media_type(self, media_type: String) -> Self {
        Self {
            media_type: Some(media_type),
            ..self
        }
    }

    /// `name` is the message's member in the request, for errors.
    pub fn render(&mut self, name: &str, generic: &Value) -> Result<Content, Failure> {
        let message = Field::named(name, generic);
        let for_channel = |name| Some(message.get(name).get(CHANNEL)).filter(Field::is_present);
        let mut content = if let Some(explicit) = for_channel("explicit_channel_message") {
            passthrough::explicit(&explicit)
        } else if let Some(specific) = for_channel("channel_specific_message") {
            passthrough::specific(&specific)
        } else {
            self.kind(
                for_channel("explicit_channel_omni_message")
                    .as_ref()
                    .unwrap_or(&message),
            )
        }?;
        content.notes_mut().generic = Some(generic.clone());
        Ok(content)
    }

    fn kind(&mut self, message: &Field<'_>) -> Checked<Content> {
        message.object()?;
        let mut given = KINDS
            .into_iter()
            .filter(|kind| message.get(kind).is_present());
        let (Some(kind), None) = (given.next(), given.next()) else {
            return Err(message.fault(&format!(
                "needs exactly one of: {}",
                KINDS[..KINDS.len() - 1].join(", ")
            )));
        };
        let part = message.get(kind);
        part.object()?;
        match kind {
            "text_message" => self.text(&part, part.get("text").words(MAX_TEXT_CHARS)?.into()),
            "media_message" => cloud(&part, self.media(&part)?.to_cloud()),
            "choice_message" => self.choice_message(&part),
            "card_message" => self.card(&part),
            "carousel_message" => self.carousel(&part),
            "list_message" => self.list(&part),
            "location_message" => simple::location(&part),
            "contact_info_message" => simple::contact(&part),
            "template_message" => template::message(&part),
            _ => template::reference(&part),
        }
    }

    fn text(&self, source: &Field<'_>, text: String) -> Checked<Content> {
        source.count(
            text.chars().count(),
            "characters as plain text",
            1..=MAX_TEXT_CHARS,
        )?;
        let previews =
            self.previews_links && (text.contains("https://") || text.contains("http://"));
        cloud(
            source,
            json!({ "text": { "body": text, "preview_url": previews.then_some(true) } }),
        )
    }

    fn media<'a>(&mut self, media: &Field<'a>) -> Checked<LinkedFile<'a>> {
        let url = link_to(media)?;
        let given_name = media.get("filename_override").optional_words(240)?;
        let path = url
            .split(['?', '#'])
            .next()
            .and_then(|bare| bare.splitn(4, '/').nth(3))
            .unwrap_or_default();
        let own_name = percent_encoding::percent_decode_str(path).decode_utf8_lossy();
        let media_type = [&*own_name, given_name]
            .into_iter()
            .find_map(files::type_by_name);
        if media_type.is_none() {
            self.untyped_url = Some(url.into());
        }
        Ok(LinkedFile {
            url,
            kind: media_type
                .or(self.media_type.as_deref())
                .and_then(files::kind_of)
                .unwrap_or("document"),
            file_name: files::clean_name(given_name)
                .or_else(|| files::clean_name(&own_name).filter(|name| name.contains('.'))),
        })
    }
}
