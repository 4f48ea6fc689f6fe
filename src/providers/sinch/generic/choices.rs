//! Choice, card and carousel messages.

use serde_json::{Value, json};

use super::{
    LinkedFile, Renderer, cloud, interactive, join, link, link_to, offering, paragraphs, property,
    simple, words,
};
use crate::domain::failure::Checked;
use crate::domain::message::Content;
use crate::domain::message::notes::Offered;
use crate::domain::outgoing::{Field, MAX_TEXT_CHARS};
use crate::providers::sinch::generic;

/// Sinch's conditions for buttons, where they are narrower than WhatsApp's own limits.
const MAX_BODY_CHARS: usize = 1024;
const MAX_LABEL_CHARS: usize = 20;
const MAX_POSTBACK_CHARS: usize = 229;
/// A header has this limit too.
const MAX_FOOTER_CHARS: usize = 60;
const MAX_BUTTONS: usize = 3;

pub const DEFAULT_MENU: &str = "Options";

const KINDS: [&str; 6] = [
    "text_message",
    "url_message",
    "call_message",
    "location_message",
    "share_location_message",
    "calendar_message",
];

pub struct Choice {
    pub offered: Offered,
    kind: &'static str,
    /// What follows the title in plain text.
    pub detail: String,
}

fn fits(text: &str, limit: usize) -> bool {
    text.chars().count() <= limit
}

/// Whether WhatsApp would format a part of it, as in `*bold*`; `snake_case_name` it would not.
fn has_markdown(label: &str) -> bool {
    let chars: Vec<char> = label.chars().collect();
    let is_edge = |at: Option<usize>| {
        at.and_then(|at| chars.get(at))
            .is_none_or(|c| !c.is_alphanumeric())
    };
    let opens = |at: usize| {
        "*_~`".contains(chars[at])
            && is_edge(at.checked_sub(1))
            && chars.get(at + 1).is_some_and(|c| !c.is_whitespace())
    };
    let closes = |at: usize, mark| {
        chars[at] == mark && !chars[at - 1].is_whitespace() && is_edge(Some(at + 1))
    };
    (0..chars.len())
        .any(|start| opens(start) && (start + 2..chars.len()).any(|end| closes(end, chars[start])))
}

impl Choice {
    /// `holder` is the object that has the choice's `postback_data`.
    pub fn new(holder: &Field<'_>, title: &str, detail: String) -> Checked<Self> {
        let postback = Some(holder.get("postback_data"))
            .filter(Field::is_present)
            .map(|data| data.string())
            .transpose()?;
        let postback = postback.filter(|data| !data.is_empty()).map(Into::into);
        Ok(Self {
            offered: Offered {
                title: title.into(),
                postback,
            },
            kind: KINDS[0],
            detail,
        })
    }

    fn read(choice: &Field<'_>) -> Checked<Self> {
        choice.object()?;
        let mut given = KINDS
            .into_iter()
            .filter(|kind| choice.get(kind).is_present());
        let (Some(kind), None) = (given.next(), given.next()) else {
            return Err(choice.fault(&format!("needs exactly one of: {}", KINDS.join(", "))));
        };
        let part = choice.get(kind);
        let get = |name| part.get(name).words(MAX_TEXT_CHARS);
        let title = part
            .object()?
            .get(if kind == "text_message" {
                "text"
            } else {
                "title"
            })
            .words(MAX_TEXT_CHARS)?;
        let detail = match kind {
            "text_message" => String::new(),
            "url_message" => get("url")?.into(),
            "call_message" => get("phone_number")?.into(),
            "share_location_message" => link(&part.get("fallback_url"))?.into(),
            "location_message" => {
                let (latitude, longitude) = simple::coordinates(&part)?;
                join(
                    " ",
                    [
                        words(&part.get("label"))?,
                        &format!("https://maps.google.com/?q={latitude},{longitude}"),
                    ],
                )
            }
            _ => {
                let time = format!("{} – {}", get("event_start")?, get("event_end")?);
                join(
                    "\n",
                    [
                        get("event_title")?,
                        &time,
                        words(&part.get("event_description"))?,
                        link(&part.get("fallback_url"))?,
                    ],
                )
            }
        };
        Ok(Self {
            kind,
            ..Self::new(choice, title, detail)?
        })
    }

    fn can_be_tapped(&self) -> bool {
        let Offered { title, postback } = &self.offered;
        self.kind == "text_message"
            && fits(title, MAX_LABEL_CHARS)
            && !has_markdown(title)
            && postback
                .as_ref()
                .is_none_or(|data| fits(data, MAX_POSTBACK_CHARS))
    }
}

fn read_all(choices: &Field<'_>, most: usize) -> Checked<Vec<Choice>> {
    choices
        .optional_list(most)?
        .iter()
        .map(Choice::read)
        .collect()
}

/// The choices as lines, numbered on from those that are in `offer`, to which they are added.
pub fn numbered(choices: &[Choice], offer: &mut Vec<Offered>) -> String {
    let line = |choice: &Choice| {
        offer.push(choice.offered.clone());
        format!(
            "{}. {}",
            offer.len(),
            join(": ", [&choice.offered.title, &choice.detail])
        )
    };
    join("\n", choices.iter().map(line))
}

/// Reply buttons, a list or a link's button around `frame`, which has the header, body and footer.
fn native(
    source: &Field<'_>,
    mut frame: Value,
    choices: &[Choice],
    menu: Option<&str>,
) -> Option<Content> {
    if !fits(frame["body"]["text"].as_str()?, MAX_BODY_CHARS) {
        return None;
    }
    if let [
        Choice {
            kind: "url_message",
            offered,
            detail,
        },
    ] = choices
    {
        frame["type"] = "cta_url".into();
        frame["action"] = json!({ "name": "cta_url", "parameters": { "display_text": offered.title, "url": detail } });
        return interactive(source, frame).ok();
    }
    let offer: Vec<_> = choices
        .iter()
        .map(|choice| choice.offered.clone())
        .collect();
    let is_unique = |(place, one): (usize, &Offered)| {
        offer[..place]
            .iter()
            .all(|other| other.title.trim() != one.title.trim())
    };
    if !choices.iter().all(Choice::can_be_tapped) || !offer.iter().enumerate().all(is_unique) {
        return None;
    }
    let options = (1..)
        .zip(&offer)
        .map(|(place, one): (u32, _)| json!({ "id": place.to_string(), "title": one.title }));
    if offer.len() <= MAX_BUTTONS {
        let buttons: Value = options
            .map(|reply| json!({ "type": "reply", "reply": reply }))
            .collect();
        frame["type"] = "button".into();
        frame["action"] = json!({ "buttons": buttons });
    } else {
        let rows: Value = options.collect();
        frame["type"] = "list".into();
        frame["action"] = json!({ "button": menu?, "sections": [{ "rows": rows }] });
    }
    Some(offering(interactive(source, frame).ok()?, offer))
}

struct Card<'a> {
    header: &'a str,
    title: &'a str,
    description: &'a str,
    url: &'a str,
    choices: Vec<Choice>,
}

impl<'a> Card<'a> {
    fn read(card: &Field<'a>) -> Checked<Self> {
        let read = Self {
            header: words(&property(card.object()?, "whatsapp_header"))?,
            title: words(&card.get("title"))?,
            description: words(&card.get("description"))?,
            url: link_to(&card.get("media_message"))?,
            choices: read_all(&card.get("choices"), 10)?,
        };
        if read.plain(read.url, &mut Vec::new()).is_empty() {
            return Err(
                card.fault("needs a `title`, a `description`, a `media_message` or `choices`")
            );
        }
        Ok(read)
    }

    fn plain(&self, url: &str, offer: &mut Vec<Offered>) -> String {
        paragraphs([
            &join("\n", [self.header, self.title, self.description, url]),
            &numbered(&self.choices, offer),
        ])
    }

    /// The title is the body and the description the footer. What has no place of its own joins the body.
    fn frame(&self, shown: Option<&LinkedFile<'_>>, url: &str) -> Option<Value> {
        if !fits(self.description, MAX_FOOTER_CHARS) {
            return None;
        }
        let (body, footer) = if self.title.is_empty() {
            (self.description, "")
        } else {
            (self.title, self.description)
        };
        let (header, above) = match shown {
            Some(media) => (media.to_cloud(), self.header),
            None if self.header.is_empty() || !fits(self.header, MAX_FOOTER_CHARS) => {
                (Value::Null, self.header)
            }
            None => (json!({ "type": "text", "text": self.header }), ""),
        };
        Some(json!({
            "header": header,
            "body": { "text": paragraphs([above, body, url]) },
            "footer": { "text": footer },
        }))
    }
}

impl Renderer {
    pub(super) fn choice_message(&self, message: &Field<'_>) -> Checked<Content> {
        let intro = message.get("text_message");
        let text = if intro.is_present() {
            words(&intro.object()?.get("text"))?
        } else {
            ""
        };
        let footer = words(&property(message, "whatsapp_footer"))?;
        let menu = property(message, "menu").optional_words(MAX_LABEL_CHARS)?;
        message.get("choices").list(1..=10)?;
        let choices = read_all(&message.get("choices"), 10)?;
        let mut offer = Vec::new();
        let frame = json!({ "body": { "text": text }, "footer": { "text": footer } });
        let menu = if menu.is_empty() { DEFAULT_MENU } else { menu };
        if let Some(content) = native(message, frame, &choices, Some(menu)) {
            return Ok(content);
        }
        let plain = paragraphs([text, &numbered(&choices, &mut offer), footer]);
        Ok(offering(self.text(message, plain)?, offer))
    }

    pub(super) fn card(&mut self, source: &Field<'_>) -> Checked<Content> {
        let card = Card::read(source)?;
        let mut offer = Vec::new();
        let media = (!card.url.is_empty())
            .then(|| self.media(&source.get("media_message")))
            .transpose()?;
        let shown =
            media.filter(|media| media.takes_words() || card.plain("", &mut Vec::new()).is_empty());
        let frame = card.frame(shown.as_ref(), if shown.is_some() { "" } else { card.url });
        if let Some(content) = frame.and_then(|frame| native(source, frame, &card.choices, None)) {
            return Ok(content);
        }
        if let Some(media) = shown {
            let mut message = media.to_cloud();
            message[media.kind]["caption"] = card.plain("", &mut offer).into();
            if let Ok(content) = cloud(source, generic::compact(message)) {
                return Ok(offering(content, offer));
            }
            offer.clear();
        }
        Ok(offering(
            self.text(source, card.plain(card.url, &mut offer))?,
            offer,
        ))
    }

    pub(super) fn carousel(&self, carousel: &Field<'_>) -> Checked<Content> {
        let mut parts = Vec::new();
        let mut offer = Vec::new();
        for card in carousel.get("cards").list(1..=10)? {
            let card = Card::read(&card)?;
            parts.push(card.plain(card.url, &mut offer));
        }
        parts.push(numbered(
            &read_all(&carousel.get("choices"), 3)?,
            &mut offer,
        ));
        Ok(offering(self.text(carousel, join("\n\n", parts))?, offer))
    }
}
