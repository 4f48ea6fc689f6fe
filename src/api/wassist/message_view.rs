//! Messages in Wassist's shape.
//!
//! A member of type `Value` is copied from the Cloud API message, whatever the provider or the sender put there.

use serde::Serialize;
use serde_json::Value;

use crate::api::App;
use crate::domain::access::Scope;
use crate::domain::files::FileState;
use crate::domain::ids::MessageId;
use crate::domain::message::{Content, Direction, Message, Status};
use crate::domain::time::Timestamp;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct WassistMessage<'a> {
    id: MessageId,
    wa_id: Option<&'a str>,
    role: &'static str,
    status: Option<&'static str>,
    error: Option<&'a str>,
    created_at: Timestamp,
    reply_to: Option<&'a Value>,
    /// The whole message in the Cloud API's shape.
    content: Value,
    #[serde(skip_serializing_if = "Option::is_none")]
    transcript: Option<&'a str>,
    #[serde(flatten)]
    typed_content: WassistContent<'a>,
}

/// A message's `type`, and one member for each type. The members of the other types are `null`.
#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct WassistContent<'a> {
    #[serde(rename = "type")]
    kind: &'static str,
    text: Option<WassistText<'a>>,
    image: Option<WassistImage<'a>>,
    cta: Option<WassistCallToAction<'a>>,
    list_selection: Option<&'a Value>,
    template: Option<&'a Value>,
    unified: Option<WassistUnified<'a>>,
    quick_reply: Option<WassistQuickReply<'a>>,
}

#[derive(Serialize)]
struct WassistText<'a> {
    body: &'a str,
}

#[derive(Serialize)]
struct WassistImage<'a> {
    url: Option<String>,
    caption: &'a str,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct WassistCallToAction<'a> {
    body: &'a str,
    button_text: &'a Value,
    url: &'a Value,
    image: Option<WassistFile<'a>>,
}

#[derive(Serialize)]
struct WassistUnified<'a> {
    body: &'a str,
    footer: &'a Value,
    media: Option<WassistFile<'a>>,
    buttons: Vec<WassistButton<'a>>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct WassistButton<'a> {
    #[serde(rename = "type")]
    kind: &'static str,
    text: &'a Value,
    quick_reply_id: &'a Value,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct WassistQuickReply<'a> {
    text: &'a str,
    quick_reply_id: &'a Value,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct WassistFile<'a> {
    url: String,
    /// It is known only for a file that the relay keeps.
    #[serde(skip_serializing_if = "Option::is_none")]
    mime_type: Option<&'a str>,
}

impl<'a> WassistMessage<'a> {
    /// `scope` is the reader's, and decides what kind of link leads to the message's file.
    pub fn new(app: &App, scope: &Scope, message: &'a Message) -> Self {
        let content = &*message.content;
        let progress = match &message.direction {
            Direction::Inbound { .. } => None,
            Direction::Outbound(progress) => Some(progress),
        };
        let failure = progress.and_then(|progress| progress.failure.as_ref());
        let context = content.members.get("context");
        let file = stored_file(app, scope, message).or_else(|| linked_file(content));
        Self {
            id: message.id,
            wa_id: message.provider_id.as_deref(),
            role: role_of(message),
            status: progress.and_then(|progress| status_name(progress.status)),
            error: failure.map(|failure| failure.message.as_str()),
            created_at: message.sent_at,
            reply_to: context.and_then(|context| context.get("id").or(context.get("message_id"))),
            content: content.to_cloud(),
            transcript: content.transcript(),
            typed_content: WassistContent::new(content, file),
        }
    }
}

impl<'a> WassistContent<'a> {
    /// A message for which Wassist has no type of its own is shown as `unified`.
    fn new(content: &'a Content, file: Option<WassistFile<'a>>) -> Self {
        let part = content.part();
        let body = content.text.as_str();
        let interactive_type = part["type"].as_str().unwrap_or_default();
        match (content.kind.as_str(), interactive_type) {
            ("text", _) => Self {
                kind: "text",
                text: Some(WassistText { body }),
                ..Self::default()
            },
            ("image", _) => Self {
                kind: "image",
                image: Some(WassistImage {
                    url: file.map(|file| file.url),
                    caption: body,
                }),
                ..Self::default()
            },
            ("template", _) => Self {
                kind: "template",
                template: Some(part),
                ..Self::default()
            },
            ("button", _) => Self::quick_reply(body, &part["payload"]),
            (_, "button_reply") => Self::quick_reply(body, &part["button_reply"]["id"]),
            (_, "list_reply") => Self {
                kind: "list_selection",
                list_selection: Some(&part["list_reply"]),
                ..Self::default()
            },
            (_, "cta_url") => Self {
                kind: "cta_button",
                cta: Some(WassistCallToAction {
                    body,
                    button_text: &part["action"]["parameters"]["display_text"],
                    url: &part["action"]["parameters"]["url"],
                    image: file,
                }),
                ..Self::default()
            },
            _ => Self {
                kind: "unified",
                unified: Some(WassistUnified {
                    body,
                    footer: &part["footer"]["text"],
                    media: file,
                    buttons: reply_buttons(&part["action"]),
                }),
                ..Self::default()
            },
        }
    }

    fn quick_reply(text: &'a str, quick_reply_id: &'a Value) -> Self {
        Self {
            kind: "quick_reply",
            quick_reply: Some(WassistQuickReply {
                text,
                quick_reply_id,
            }),
            ..Self::default()
        }
    }
}

pub fn role_of(message: &Message) -> &'static str {
    match message.direction {
        Direction::Outbound(_) => "assistant",
        Direction::Inbound { .. } if message.content.kind == "system" => "system",
        Direction::Inbound { .. } => "user",
    }
}

/// Wassist has fewer statuses than the relay, and none for a send that is not known to have gone out.
fn status_name(status: Status) -> Option<&'static str> {
    match status {
        Status::Queued | Status::Unknown => None,
        Status::Held | Status::Accepted | Status::Sent => Some("sent"),
        Status::Played => Some("read"),
        other => Some(other.name()),
    }
}

fn stored_file<'a>(app: &App, scope: &Scope, message: &'a Message) -> Option<WassistFile<'a>> {
    let file = message.file.as_ref()?;
    if file.state == FileState::Unavailable {
        return None;
    }
    let url = match scope.user {
        Some(_) => app.relay.links.to_inbox_file(scope, &file.id),
        None => app.relay.links.to_file(&scope.account, &file.id),
    };
    Some(WassistFile {
        url,
        mime_type: Some(&file.mime_type),
    })
}

/// The file that the sender named by a link, either in the header or as the message itself.
fn linked_file(content: &Content) -> Option<WassistFile<'_>> {
    let part = content.part();
    let in_header = ["image", "video", "document"]
        .into_iter()
        .find_map(|kind| part["header"][kind]["link"].as_str());
    let url = in_header.or(part["link"].as_str())?;
    Some(WassistFile {
        url: url.to_owned(),
        mime_type: None,
    })
}

fn reply_buttons(action: &Value) -> Vec<WassistButton<'_>> {
    let buttons = action["buttons"].as_array().into_iter().flatten();
    buttons
        .map(|button| WassistButton {
            kind: "quick_reply",
            text: &button["reply"]["title"],
            quick_reply_id: &button["reply"]["id"],
        })
        .collect()
}
