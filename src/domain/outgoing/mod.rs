//! Messages to be sent, in the Cloud API's shape: reading one, and WhatsApp's limits on it.
//!
//! Only what is known to be wrong is refused. Members and interactive types that we do not know
//! are left for the provider to judge.

mod field;
mod interactive;
mod template;
#[cfg(test)]
mod tests;

use serde_json::{Map, Value};

pub use self::field::{Field, check_words, flag_in};
pub use self::template::{check_new_template, check_profile, placeholders};
pub use super::failure::Checked;
use super::failure::Failure;
use super::files;
use super::ids::MediaId;
use super::message::{CALLBACK_DATA, Content};

/// WhatsApp's limits count Unicode code points here.
pub const MAX_TEXT_CHARS: usize = 4096;
pub const MAX_CAPTION_CHARS: usize = 1024;

/// Members of a request that are sent whatever its type.
const ACCOMPANYING: [&str; 5] = [
    "context",
    CALLBACK_DATA,
    "messaging_account_id",
    "recipient_identity_key_hash",
    "message_activity_sharing",
];

pub fn check_text(name: &str, text: &str) -> Result<(), Failure> {
    check_words(name, text, MAX_TEXT_CHARS)
}

/// Reads the content of a Cloud API `/messages` body. Who it is for is not looked at.
pub fn read(mut body: Map<String, Value>) -> Result<Content, Failure> {
    let kind = match body.get("type") {
        None | Some(Value::Null) => "text".to_owned(),
        Some(Value::String(kind)) => kind.to_ascii_lowercase(),
        Some(_) => return Err(Failure::invalid("`type` must be a string.")),
    };
    body.retain(|name, value| {
        !value.is_null() && (*name == kind || ACCOMPANYING.contains(&&**name))
    });
    let text = check(&kind, Field::root(&body))?.to_owned();
    if kind == "text" {
        // The words are kept in `Content::text`, so the member stays only if it has other options.
        if let Some(Value::Object(options)) = body.get_mut("text") {
            options.retain(|name, value| name != "body" && !value.is_null());
            if options.is_empty() {
                body.remove("text");
            }
        }
    }
    Ok(Content {
        kind,
        text,
        members: body,
        notes: None,
    })
}

/// Returns the words that the message shows.
fn check<'a>(kind: &str, body: Field<'a>) -> Checked<&'a str> {
    body.get(CALLBACK_DATA).optional_words(512)?;
    if body.get("context").is_present() {
        body.get("context").object()?.get("message_id").words(255)?;
    }
    let part = body.get(kind);
    match kind {
        "text" => part.object()?.get("body").words(MAX_TEXT_CHARS),
        "image" | "video" | "document" => {
            file(&part)?;
            part.get("filename").optional_words(240)?;
            part.get("caption").optional_words(MAX_CAPTION_CHARS)
        }
        "audio" | "sticker" => {
            file(&part)?;
            part.get("caption")
                .absent(&format!("WhatsApp shows none on {kind} messages"))?;
            Ok("")
        }
        "location" => location(&part).map(|()| ""),
        "contacts" => part
            .list(1..=257)?
            .iter()
            .try_for_each(contact)
            .map(|()| ""),
        "reaction" => {
            part.object()?.get("message_id").words(255)?;
            // An empty one takes the reaction back.
            part.get("emoji").string()?;
            part.get("emoji").optional_words(16).map(|_| "")
        }
        "interactive" => interactive::check(&part),
        "template" => template::check(&part).map(|()| ""),
        _ => Err(Failure::invalid(
            "`type` must be text, image, video, audio, document, sticker, location, contacts, \
             reaction, interactive or template.",
        )),
    }
}

fn file(file: &Field<'_>) -> Checked<()> {
    let id = file.object()?.get("id");
    let link = file.get("link");
    match (id.is_present(), link.is_present()) {
        (true, false) => id.id().map(drop),
        (false, true) => link.url(),
        _ => Err(file.fault("needs either `id` or `link`")),
    }
}

fn location(location: &Field<'_>) -> Checked<()> {
    location.object()?.get("latitude").number(90.0)?;
    location.get("longitude").number(180.0)?;
    location.get("name").optional_words(1000)?;
    location.get("address").optional_words(1000).map(drop)
}

fn contact(card: &Field<'_>) -> Checked<()> {
    let name = card.object()?.get("name");
    name.object()?.get("formatted_name").words(1000).map(drop)
}

/// Visits each file that a message names, however deep: its kind, its path and its object.
fn visit_files(
    members: &mut Map<String, Value>,
    path: &str,
    visit: &mut impl FnMut(&'static str, String, &mut Map<String, Value>),
) {
    // A Flow's data is the caller's own, whatever its members are called.
    for (name, value) in members
        .iter_mut()
        .filter(|(name, _)| !name.starts_with("flow_action"))
    {
        let kind = files::KINDS.into_iter().find(|kind| kind == name);
        match (value, kind) {
            (Value::Object(file), Some(kind)) => visit(kind, format!("{path}{name}"), file),
            (Value::Object(inner), None) => visit_files(inner, &format!("{path}{name}."), visit),
            (Value::Array(items), _) => {
                for (index, item) in items.iter_mut().enumerate() {
                    if let Value::Object(inner) = item {
                        visit_files(inner, &format!("{path}{name}[{index}]."), visit);
                    }
                }
            }
            _ => {}
        }
    }
}

/// A file that a message names, and where.
pub struct NamedFile {
    pub kind: &'static str,
    pub path: String,
    pub source: FileName,
}

pub enum FileName {
    /// Uploaded to the provider before the message is sent.
    Ours(MediaId),
    Providers,
    /// The provider fetches it.
    Link(String),
}

impl Content {
    pub fn named_files(&self) -> Vec<NamedFile> {
        let mut files = Vec::new();
        visit_files(&mut self.members.clone(), "", &mut |kind, path, file| {
            let text = |name| file.get(name).and_then(Value::as_str);
            let source = match (text("id").and_then(MediaId::parse), text("link")) {
                (Some(id), _) => FileName::Ours(id),
                (None, Some(link)) => FileName::Link(link.into()),
                (None, None) => FileName::Providers,
            };
            files.push(NamedFile { kind, path, source });
        });
        files
    }

    pub fn our_files(&self) -> impl Iterator<Item = MediaId> + use<> {
        self.named_files()
            .into_iter()
            .filter_map(|file| match file.source {
                FileName::Ours(id) => Some(id),
                _ => None,
            })
    }

    /// Gives a name to each document that is this file of ours, unless the caller has given it one.
    pub fn name_document(&mut self, id: &MediaId, name: &str) {
        visit_files(&mut self.members, "", &mut |kind, _, file| {
            let is_this_file = file.get("id").and_then(Value::as_str) == Some(id);
            let given = file.get("filename").and_then(Value::as_str);
            if kind == "document" && is_this_file && given.is_none_or(str::is_empty) {
                file.insert("filename".into(), name.into());
            }
        });
    }

    /// This content with a link in place of each of our ids.
    pub fn with_links(&self, link_to: impl Fn(&MediaId) -> String) -> Self {
        let mut content = self.clone();
        visit_files(&mut content.members, "", &mut |_, _, file| {
            if let Some(ours) = file
                .get("id")
                .and_then(Value::as_str)
                .and_then(MediaId::parse)
            {
                file.remove("id");
                file.insert("link".into(), link_to(&ours).into());
            }
        });
        content
    }

    /// This content with the provider's ids in place of ours.
    pub fn with_uploads(&self, uploads: &[(MediaId, String)]) -> Self {
        let mut content = self.clone();
        visit_files(&mut content.members, "", &mut |_, _, file| {
            let named = file.get("id").and_then(Value::as_str);
            if let Some((_, theirs)) = uploads.iter().find(|(ours, _)| named == Some(ours)) {
                file.insert("id".into(), theirs.as_str().into());
            }
        });
        content
    }
}
