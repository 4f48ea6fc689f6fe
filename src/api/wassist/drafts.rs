//! Wassist's `text`, `cta` and `unified` messages, turned into the Cloud API's.
//!
//! WhatsApp's limits are declared on these types too, so that a refusal names the caller's own member.

use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::api::http::error::ApiResult;
use crate::api::http::input::{OptionalWords, Unchecked, Words, invalid_member, missing_member};
use crate::domain::failure::Failure;
use crate::domain::files;
use crate::domain::message::Content;
use crate::domain::outgoing::{self, MAX_CAPTION_CHARS, MAX_TEXT_CHARS, check_text, check_words};
use crate::domain::reply::{FileSource, NewFile, Reply};

const MAX_BODY_CHARS: usize = 1024;
const MAX_FOOTER_CHARS: usize = 60;
const MAX_LABEL_CHARS: usize = 20;
const MAX_URL_CHARS: usize = 2000;
const MAX_REPLY_ID_CHARS: usize = 256;
const MAX_BUTTONS: usize = 3;

#[derive(Deserialize)]
pub struct TextDraft {
    body: Words<MAX_TEXT_CHARS>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct CallToActionDraft {
    body: Words<MAX_BODY_CHARS>,
    button_text: Words<MAX_LABEL_CHARS>,
    url: Words<MAX_URL_CHARS>,
    image: Option<DraftFile>,
}

#[derive(Deserialize)]
pub struct UnifiedDraft {
    text: OptionalWords<MAX_BODY_CHARS>,
    footer: OptionalWords<MAX_FOOTER_CHARS>,
    media: Option<DraftFile>,
    buttons: Option<Vec<DraftButton>>,
}

#[derive(Deserialize)]
struct DraftFile {
    url: String,
}

/// Of `url` and `quickReplyId`, only the one that goes with the button's `type` is checked.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct DraftButton {
    text: Words<MAX_LABEL_CHARS>,
    #[serde(rename = "type")]
    kind: Option<String>,
    url: Unchecked<Option<Words<MAX_URL_CHARS>>>,
    quick_reply_id: Unchecked<OptionalWords<MAX_REPLY_ID_CHARS>>,
}

struct LinkButton {
    label: String,
    url: String,
}

/// A unified message's buttons. At most one of the two lists has any.
#[derive(Default)]
struct UnifiedButtons {
    /// They are in the Cloud API's shape.
    replies: Vec<Value>,
    links: Vec<LinkButton>,
}

impl TextDraft {
    pub fn into_reply(self) -> Reply {
        reply_with(Content::plain_text(self.body.0))
    }
}

impl CallToActionDraft {
    pub fn into_reply(self) -> ApiResult<Reply> {
        let button = LinkButton {
            label: self.button_text.0,
            url: self.url.0,
        };
        interactive_reply(link_message(&self.body.0, &button), self.image, None)
    }
}

impl UnifiedDraft {
    /// WhatsApp has a button for one link only, so several links are written out under the text.
    pub fn into_reply(self) -> ApiResult<Reply> {
        let UnifiedButtons { replies, links } =
            UnifiedButtons::read(self.buttons.unwrap_or_default())?;
        let text = self.text.0;
        let footer = self.footer.0;
        if replies.is_empty() && links.len() != 1 {
            let mut paragraphs = Vec::from_iter(text);
            for link in links {
                paragraphs.push(format!("{}: {}", link.label, link.url));
            }
            paragraphs.extend(footer);
            return plain_reply(paragraphs.join("\n\n"), self.media);
        }

        let Some(text) = text else {
            return Err(Failure::invalid(
                "`unified.text` is missing; buttons need it.",
            ));
        };
        let message = match links.first() {
            Some(link) => link_message(&text, link),
            None => {
                json!({ "type": "button", "body": { "text": text }, "action": { "buttons": replies } })
            }
        };
        interactive_reply(message, self.media, footer)
    }
}

impl UnifiedButtons {
    fn read(drafts: Vec<DraftButton>) -> ApiResult<Self> {
        let mut buttons = Self::default();
        for (index, draft) in drafts.into_iter().enumerate() {
            let path = |name| format!("unified.buttons[{index}].{name}");
            let Words(label) = draft.text;
            match draft.kind.as_deref() {
                Some("url") => {
                    let Some(Words(url)) = draft.url.check()? else {
                        return Err(missing_member(&path("url")));
                    };
                    buttons.links.push(LinkButton { label, url });
                }
                Some("quick_reply") => {
                    let OptionalWords(id) = draft.quick_reply_id.check()?;
                    let id = id.as_ref().unwrap_or(&label);
                    let button = json!({ "type": "reply", "reply": { "id": id, "title": label } });
                    buttons.replies.push(button);
                }
                _ => return Err(invalid_member(&path("type"), "must be url or quick_reply")),
            }
        }
        if !buttons.replies.is_empty() && !buttons.links.is_empty() {
            return Err(Failure::invalid(
                "`unified.buttons` must all be of one type.",
            ));
        }
        if buttons.replies.len() + buttons.links.len() > MAX_BUTTONS {
            let complaint = format!("has too many items; the limit is {MAX_BUTTONS}");
            return Err(invalid_member("unified.buttons", complaint));
        }
        Ok(buttons)
    }
}

/// Checks a Cloud API message whose `type` is `kind`, and whose member of that name is `part`.
pub fn cloud_reply(kind: &str, part: Value) -> ApiResult<Reply> {
    let message = Map::from_iter([("type".into(), kind.into()), (kind.into(), part)]);
    Ok(reply_with(outgoing::read(message)?))
}

fn reply_with(content: Content) -> Reply {
    Reply {
        content,
        ..Reply::default()
    }
}

/// A text message, or a file with `text` as its caption.
fn plain_reply(text: String, file: Option<DraftFile>) -> ApiResult<Reply> {
    let Some(file) = file else {
        check_text("unified.text", &text)?;
        return Ok(reply_with(Content::plain_text(text)));
    };
    if !text.is_empty() {
        check_words(
            "unified.text, with its footer and links",
            &text,
            MAX_CAPTION_CHARS,
        )?;
    }
    let mut reply = reply_with(Content {
        text,
        ..Content::default()
    });
    reply.file = Some(Box::new(NewFile {
        source: FileSource::Url(file.url),
        mime_type: None,
        file_name: None,
    }));
    Ok(reply)
}

fn interactive_reply(
    mut message: Value,
    file: Option<DraftFile>,
    footer: Option<String>,
) -> ApiResult<Reply> {
    if let Some(file) = file {
        message["header"] = file_header(&file.url);
    }
    if let Some(text) = footer {
        message["footer"] = json!({ "text": text });
    }
    cloud_reply("interactive", message)
}

fn link_message(body: &str, button: &LinkButton) -> Value {
    let parameters = json!({ "display_text": button.label, "url": button.url });
    json!({
        "type": "cta_url",
        "body": { "text": body },
        "action": { "name": "cta_url", "parameters": parameters },
    })
}

/// The provider fetches a header's file itself, so the file's kind has to be told from its name.
fn file_header(url: &str) -> Value {
    let name = url.split(['?', '#']).next().unwrap_or(url);
    let kind = files::type_by_name(name).and_then(files::kind_of);
    let kind = kind
        .filter(|kind| ["video", "document"].contains(kind))
        .unwrap_or("image");
    json!({ "type": kind, kind: { "link": url } })
}
