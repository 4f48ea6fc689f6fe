//! What the relay knows of a message beyond its Cloud API shape, and how a customer's answer is
//! matched to the choices that were offered.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::Content;
use super::author::Author;
use crate::domain::ids::{MessageId, Seq, UserId};
use crate::domain::phone::ascii_digit;
use crate::domain::time::Timestamp;

/// The serialised forms in this file are stored.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Notes {
    /// The generic message that it was rendered from.
    pub generic: Option<Value>,
    pub offer: Vec<Offered>,
    /// The offer went out as numbered text, not as buttons or rows.
    pub is_numbered: bool,
    /// The caller's own text, which comes back in its receipts.
    pub metadata: Option<String>,
    pub correlation: Option<Correlation>,
    /// The user who sent it.
    pub sender: Option<UserId>,
    /// This is set only where `sender` does not tell it: for an agent and for a widget.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub author: Option<Author>,
    /// The last event that this reply answers, as its bot has said.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub in_answer_to: Option<Seq>,
    /// The phone number or BSUID that the caller named, where the conversation's replies go to another.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub named_recipient: Option<String>,
    /// For a part of a reply in Markdown, these are the parts that follow it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub later_parts: Option<Vec<MessageId>>,
    /// It is not to be sent after this.
    pub expires_at: Option<Timestamp>,
    /// For a customer's message: the choice that it is.
    pub picked: Option<Picked>,
    /// For a customer's voice note: the words in it. It is never empty.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transcript: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Offered {
    pub title: String,
    pub postback: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Picked {
    pub send: MessageId,
    pub provider_id: Option<String>,
    pub title: String,
    pub postback: String,
}

/// What a caller wants back with a conversation's later messages.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Correlation {
    pub id: Option<String>,
    pub metadata: Option<Map<String, Value>>,
    /// `metadata` is a JSON merge patch for what was there.
    pub is_patch: bool,
}

fn patch(target: &mut Map<String, Value>, changes: &Map<String, Value>) {
    for (name, change) in changes {
        match (target.get_mut(name), change) {
            (_, Value::Null) => drop(target.remove(name)),
            (Some(Value::Object(inner)), Value::Object(changes)) => patch(inner, changes),
            (_, Value::Object(changes)) => {
                let mut new = Map::new();
                patch(&mut new, changes);
                target.insert(name.clone(), new.into());
            }
            _ => drop(target.insert(name.clone(), change.clone())),
        }
    }
}

impl Correlation {
    /// Patches could otherwise grow it without end. Past this, a patch replaces.
    const MAX_PATCHED_BYTES: usize = 16 * 1024;

    pub fn after(&self, earlier: Self) -> Self {
        let metadata = match (&self.metadata, earlier.metadata) {
            (Some(changes), old) if self.is_patch => {
                let mut old = old.unwrap_or_default();
                patch(&mut old, changes);
                let fits = Value::from(old.clone()).to_string().len() <= Self::MAX_PATCHED_BYTES;
                Some(if fits { old } else { changes.clone() })
            }
            (new, old) => new.clone().or(old),
        };
        Self {
            id: self.id.clone().or(earlier.id),
            metadata,
            is_patch: false,
        }
    }
}

/// How a customer's message may name a choice. Places count from 1.
#[derive(Debug, PartialEq)]
pub enum Answer<'a> {
    Tap(MessageId, usize),
    /// A tap of which the provider has told only the id.
    Untitled(&'a str),
    Number(usize),
}

const REPLIES: [&str; 2] = ["button_reply", "list_reply"];

/// Reads a number that stands alone, as people type it: `2.`, `#2`, a keycap, Arabic or wide digits.
fn number_in(text: &str) -> Option<usize> {
    if text.len() > 16 {
        return None;
    }
    let bare = text.trim().trim_start_matches(['#', '(']);
    let bare = bare.trim_end_matches(['.', ')', '\u{fe0f}', '\u{20e3}']);
    let digit = |c: char| Some(ascii_digit(c)?.to_digit(10)? as usize);
    let number = bare
        .chars()
        .try_fold(0, |sum, c| Some(sum * 10 + digit(c)?));
    number.filter(|number| (1..=999).contains(number))
}

impl Content {
    pub fn notes_mut(&mut self) -> &mut Notes {
        self.notes.get_or_insert_default()
    }

    pub fn in_answer_to(&self) -> Option<Seq> {
        self.notes.as_ref()?.in_answer_to
    }

    pub fn named_recipient(&self) -> Option<&str> {
        self.notes.as_ref()?.named_recipient.as_deref()
    }

    pub fn later_parts(&self) -> Option<&[MessageId]> {
        self.notes.as_ref()?.later_parts.as_deref()
    }

    pub fn picked(&self) -> Option<&Picked> {
        self.notes.as_ref()?.picked.as_ref()
    }

    pub fn transcript(&self) -> Option<&str> {
        self.notes.as_ref()?.transcript.as_deref()
    }

    /// The provider's id for the message that this one quotes or answers.
    pub fn quoted(&self) -> Option<&str> {
        self.members.get("context")?["id"].as_str()
    }

    /// The reply buttons or list rows of a message that we send.
    fn options(&mut self) -> Vec<&mut Value> {
        let action = self
            .members
            .get_mut("interactive")
            .and_then(|message| message.get_mut("action"));
        let lists = action
            .and_then(Value::as_object_mut)
            .into_iter()
            .flat_map(Map::values_mut);
        let mut options = Vec::new();
        for item in lists
            .filter_map(Value::as_array_mut)
            .flatten()
            .filter_map(Value::as_object_mut)
        {
            for (name, value) in item {
                match (&**name, value) {
                    ("rows", Value::Array(rows)) => options.extend(rows),
                    ("reply", button) => options.push(button),
                    _ => {}
                }
            }
        }
        options
    }

    /// Gives each offered button or row an id that names the send and its place, which is all that
    /// a tap needs to bring back. `None` when there are none.
    pub fn stamped(&self, send: MessageId) -> Option<Self> {
        let notes = self.notes.as_ref()?;
        if notes.offer.is_empty() || notes.is_numbered {
            return None;
        }
        let mut stamped = self.clone();
        for (place, option) in (1..).zip(stamped.options()) {
            option["id"] = format!("{send}_{place}").into();
        }
        Some(stamped)
    }

    pub fn answer(&self) -> Option<Answer<'_>> {
        match &*self.kind {
            "text" if self.opens_window() => number_in(&self.text).map(Answer::Number),
            "interactive" => {
                let id = REPLIES
                    .iter()
                    .find_map(|kind| self.part()[kind]["id"].as_str())?;
                let stamp = id
                    .rsplit_once('_')
                    .and_then(|(send, place)| MessageId::parse(send).zip(place.parse().ok()));
                match stamp {
                    Some((send, place)) => Some(Answer::Tap(send, place)),
                    None if self.text.is_empty() => Some(Answer::Untitled(id)),
                    None => None,
                }
            }
            _ => None,
        }
    }

    /// Returns this customer's message as an `answer` to an earlier send, whose content is `offer`. A tap
    /// gets the caller's postback data as its id, so that every dialect shows that.
    pub fn as_answer(
        &self,
        answer: &Answer<'_>,
        (send, provider_id): (MessageId, Option<String>),
        offer: &Self,
    ) -> Option<Self> {
        let mut read = self.clone();
        let (id, title) = match *answer {
            Answer::Untitled(id) if offer.kind == "template" => {
                read.kind = "button".into();
                read.text = id.into();
                read.members.remove("interactive");
                read.members
                    .insert("button".into(), json!({ "payload": id, "text": id }));
                return Some(read);
            }
            Answer::Untitled(id) => {
                let option = offer
                    .clone()
                    .options()
                    .into_iter()
                    .find(|option| option["id"] == id)
                    .map(Value::take);
                (
                    id.to_owned(),
                    option.unwrap_or_default()["title"]
                        .as_str()
                        .unwrap_or(id)
                        .to_owned(),
                )
            }
            Answer::Tap(_, place) | Answer::Number(place) => {
                let notes = offer
                    .notes
                    .as_ref()
                    .filter(|notes| notes.is_numbered == matches!(answer, Answer::Number(_)))?;
                let Offered { title, postback } = notes.offer.get(place.checked_sub(1)?)?.clone();
                let postback = postback.unwrap_or_else(|| format!("{send}_{title}"));
                read.notes_mut().picked = Some(Picked {
                    send,
                    provider_id,
                    title: title.clone(),
                    postback: postback.clone(),
                });
                (postback, title)
            }
        };
        if self.kind == "interactive"
            && let Some(Value::Object(tap)) = read.members.get_mut("interactive")
        {
            let mut reply = REPLIES
                .iter()
                .find_map(|kind| tap.remove(*kind).filter(Value::is_object))?;
            reply["id"] = id.into();
            reply["title"] = title.as_str().into();
            let kind = if offer.part()["type"] == "list" {
                "list_reply"
            } else {
                "button_reply"
            };
            tap.insert("type".into(), kind.into());
            tap.insert(kind.into(), reply);
            read.text = title;
        }
        Some(read)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_read_as_people_type_it_and_nothing_else_is() {
        for text in [
            "2",
            " 2 ",
            "2.",
            "2)",
            "(2)",
            "#2",
            "02",
            "2\u{fe0f}\u{20e3}",
            "٢",
            "２",
        ] {
            assert_eq!(number_in(text), Some(2), "{text}");
        }
        for text in [
            "",
            "0",
            "-2",
            "2.5",
            "2 please",
            "two",
            "1,2",
            "9999999999999999",
            ".",
        ] {
            assert_eq!(number_in(text), None, "{text}");
        }
    }
}
