//! The views of persons, chats and messages.

use serde::Serialize;
use serde_json::{Value, json};

use super::{InboxGroup, InboxUser, InboxViews};
use crate::domain::control::{Control, InCharge};
use crate::domain::conversation::Conversation;
use crate::domain::files::Attachment;
use crate::domain::identity::Identity;
use crate::domain::ids::{ConversationId, NumberId};
use crate::domain::message::author::Author;
use crate::domain::message::{Direction, Message, Reached};
use crate::domain::team::Tag;
use crate::domain::time::Timestamp;
use crate::inbox::{Chat, Entry, Tagging};
use crate::providers::cloud::write;

#[derive(Serialize)]
pub struct InboxPerson {
    wa_id: String,
    waba_payload: Value,
    initials: String,
    last_message_timestamp: Option<i64>,
}

impl InboxPerson {
    pub fn of(chat: &Conversation) -> Self {
        Self {
            wa_id: wa_id(&chat.contact),
            waba_payload: waba_contact(&chat.contact),
            initials: initials(chat.contact.name.as_deref().unwrap_or_default()),
            last_message_timestamp: chat.window.opened_at.map(Timestamp::seconds),
        }
    }
}

#[derive(Serialize)]
pub struct InboxChat<'a> {
    contact: InboxPerson,
    new_messages: i64,
    wa_id: String,
    last_message: Option<InboxMessage<'a>>,
    assigned_to_user: Option<InboxUser<'a>>,
    assigned_group: Option<InboxGroup<'a>>,
    tags: Vec<InboxAppliedTag<'a>>,
    number: &'a NumberId,
    conversation_id: ConversationId,
    in_charge: InCharge,
    handoff_reason: Option<&'a str>,
}

#[derive(Serialize)]
pub struct InboxMessage<'a> {
    #[serde(flatten)]
    pub core: InboxMessageCore<'a>,
    received: bool,
    tags: Vec<InboxAppliedTag<'a>>,
    /// The message that this one quotes.
    context: Option<InboxMessageCore<'a>>,
}

/// The members that a message has also where it is only quoted.
#[derive(Serialize)]
pub struct InboxMessageCore<'a> {
    id: String,
    pub waba_payload: Value,
    waba_statuses: Reached,
    contact: InboxPerson,
    from_us: bool,
    sender: Option<InboxUser<'a>>,
    customer_wa_id: String,
    number: &'a NumberId,
    status: Option<&'static str>,
    failure: Option<String>,
    media: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    transcript: Option<String>,
    source: Option<&'static str>,
    author: Option<Author>,
}

/// A tag where it has been put on a chat or a message.
#[derive(Serialize)]
struct InboxAppliedTag<'a> {
    #[serde(flatten)]
    tag: &'a Tag,
    tagging_id: i64,
    extra: &'a Value,
}

impl InboxViews<'_> {
    pub fn chat<'a>(&'a self, chat: &'a Chat) -> InboxChat<'a> {
        let conversation = &chat.conversation;
        let assignment = conversation.assignment();
        let route = self
            .relay
            .routing
            .resolve(&self.directory.routing, conversation);
        InboxChat {
            contact: InboxPerson::of(conversation),
            new_messages: chat.unread,
            wa_id: wa_id(&conversation.contact),
            last_message: chat.latest.as_ref().map(|entry| self.message(entry)),
            assigned_to_user: self.user(assignment.user),
            assigned_group: self.group(assignment.group),
            tags: self.applied_tags(&chat.tags),
            number: &conversation.number,
            conversation_id: conversation.id,
            in_charge: Control::of(route).in_charge,
            handoff_reason: chat.handoff_reason.as_deref(),
        }
    }

    pub fn message<'a>(&'a self, entry: &'a Entry) -> InboxMessage<'a> {
        let chat = &entry.conversation;
        InboxMessage {
            core: self.message_core(chat, &entry.message),
            received: entry.is_received,
            tags: self.applied_tags(&entry.tags),
            context: entry
                .quoted
                .as_ref()
                .map(|quoted| self.message_core(chat, quoted)),
        }
    }

    fn message_core<'a>(
        &'a self,
        chat: &'a Conversation,
        message: &Message,
    ) -> InboxMessageCore<'a> {
        let progress = match &message.direction {
            Direction::Outbound(progress) => Some(progress),
            Direction::Inbound { .. } => None,
        };
        InboxMessageCore {
            id: wire_id(message),
            author: message.author(),
            waba_payload: self.waba_message(chat, message),
            waba_statuses: progress
                .map(|progress| progress.reached)
                .unwrap_or_default(),
            contact: InboxPerson::of(chat),
            from_us: progress.is_some(),
            sender: self.user(message.content.sender()),
            customer_wa_id: wa_id(&chat.contact),
            number: &chat.number,
            status: progress.map(|progress| progress.status.name()),
            failure: progress.and_then(|progress| progress.reason()),
            media: message.file.as_deref().map(Attachment::describe),
            transcript: message.content.transcript().map(str::to_owned),
            source: message.origin.name(),
        }
    }

    /// Returns the message as WhatsApp writes it. Clients tell its direction by which of `from` and `to` it has.
    fn waba_message(&self, chat: &Conversation, message: &Message) -> Value {
        let mut payload = write::message(message);
        payload["id"] = wire_id(message).into();
        match &message.direction {
            Direction::Inbound { sender } => payload["from"] = wa_id(sender).into(),
            Direction::Outbound(_) => {
                payload["to"] = wa_id(&chat.contact).into();
                payload["recipient_type"] = "individual".into();
            }
        }
        if let Some(file) = &message.file
            && let Some(Value::Object(part)) = payload.get_mut(&message.content.kind)
        {
            let link = self.relay.links.to_inbox_file(self.scope, &file.id);
            part.remove("url");
            part.insert("id".into(), json!(file.id));
            part.insert("link".into(), link.into());
            part.insert("mime_type".into(), json!(file.mime_type));
        }
        payload
    }

    fn applied_tags<'a>(&'a self, taggings: &'a [Tagging]) -> Vec<InboxAppliedTag<'a>> {
        let mut views = Vec::new();
        for tagging in taggings {
            if let Some(tag) = self.directory.tags.iter().find(|tag| tag.id == tagging.tag) {
                views.push(InboxAppliedTag {
                    tag,
                    tagging_id: tagging.id,
                    extra: &tagging.extra,
                });
            }
        }
        views
    }
}

/// Returns the phone number's digits, or the BSUID of someone who hides their number.
pub fn wa_id(person: &Identity) -> String {
    person.shown().trim_start_matches('+').into()
}

/// Returns the provider's id for a message, or ours for a send that has none.
pub fn wire_id(message: &Message) -> String {
    match &message.provider_id {
        Some(id) => id.clone(),
        None => message.id.to_string(),
    }
}

pub fn initials(name: &str) -> String {
    let first_letter = |word: &str| word.chars().find(|c| c.is_alphabetic());
    let letters = name.split_whitespace().filter_map(first_letter);
    letters.take(2).flat_map(char::to_uppercase).collect()
}

pub(super) fn waba_contact(person: &Identity) -> Value {
    let mut contact = write::contact(person);
    contact["wa_id"] = wa_id(person).into();
    contact
}
