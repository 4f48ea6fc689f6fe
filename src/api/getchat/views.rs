//! Users, chats, messages and team events in the inbox's shapes, for one viewer.

use serde_json::{Value, json};

use crate::domain::access::Scope;
use crate::domain::conversation::Conversation;
use crate::domain::failure::Failure;
use crate::domain::files::Attachment;
use crate::domain::identity::Identity;
use crate::domain::ids::{GroupId, MediaId, UserId};
use crate::domain::message::{Direction, Message, Reached};
use crate::domain::team::{Change, TeamEvent};
use crate::domain::time::Timestamp;
use crate::inbox::{Chat, Directory, Entry, Tagging};
use crate::providers::cloud::write;
use crate::wiring::Relay;

/// The phone number's digits, or the BSUID of someone who hides it.
pub fn wa_id(who: &Identity) -> String {
    who.shown().trim_start_matches('+').into()
}

/// The provider's id, or ours for a send that has none.
pub fn wire_id(message: &Message) -> String {
    message
        .provider_id
        .clone()
        .unwrap_or_else(|| message.id.to_string())
}

pub fn initials(name: &str) -> String {
    let firsts = name
        .split_whitespace()
        .filter_map(|word| word.chars().find(|c| c.is_alphabetic()));
    firsts.take(2).flat_map(char::to_uppercase).collect()
}

pub struct Views<'a> {
    pub relay: &'a Relay,
    pub scope: &'a Scope,
    pub directory: Directory,
}

impl Relay {
    pub async fn views<'a>(&'a self, scope: &'a Scope) -> Result<Views<'a>, Failure> {
        Ok(Views {
            relay: self,
            scope,
            directory: self.inbox_records.directory(&scope.account).await?,
        })
    }

    /// For this message alone. Most name no user and no tag, and then the directory is not read.
    pub async fn views_for<'a>(
        &'a self,
        scope: &'a Scope,
        entry: &Entry,
    ) -> Result<Views<'a>, Failure> {
        match entry.tags.is_empty() && entry.quoted.is_none() && sender(&entry.message).is_none() {
            true => Ok(Views {
                relay: self,
                scope,
                directory: Directory::default(),
            }),
            false => self.views(scope).await,
        }
    }
}

fn sender(message: &Message) -> Option<UserId> {
    message.content.notes.as_ref()?.sender
}

impl Views<'_> {
    /// Null for none, and for one that is not the account's.
    pub fn user(&self, id: Option<UserId>) -> Value {
        let users = &self.directory.users;
        let Some(user) = id
            .and_then(|id| users.binary_search_by_key(&id, |user| user.id).ok())
            .map(|place| &users[place])
        else {
            return Value::Null;
        };
        json!({
            "url": format!("{}/api/v1/users/{}/", self.relay.links.base(), user.id.0),
            "id": user.id.0,
            "username": user.username,
            "first_name": user.details.first_name,
            "last_name": user.details.last_name,
            "email": user.details.email,
            "is_active": user.is_active,
            "profile": { "role": user.role.name() },
            "groups": user.groups.iter().map(|id| self.group(Some(*id))).collect::<Vec<_>>(),
            "permissions": user.permissions(),
        })
    }

    pub fn group(&self, id: Option<GroupId>) -> Value {
        let found = self
            .directory
            .groups
            .iter()
            .find(|group| Some(group.id) == id);
        json!(found.map(|group| json!({ "id": group.id.0, "name": group.name })))
    }

    pub fn waba_contact(who: &Identity) -> Value {
        let mut contact = write::contact(who);
        contact["wa_id"] = wa_id(who).into();
        contact
    }

    pub fn person(chat: &Conversation) -> Value {
        json!({
            "wa_id": wa_id(&chat.contact),
            "waba_payload": Self::waba_contact(&chat.contact),
            "initials": initials(chat.contact.name.as_deref().unwrap_or_default()),
            "last_message_timestamp": chat.window.opened_at.map(Timestamp::seconds),
        })
    }

    fn tags(&self, taggings: &[Tagging]) -> Vec<Value> {
        let view = |tagging: &Tagging| {
            let mut tag = json!(
                self.directory
                    .tags
                    .iter()
                    .find(|tag| tag.id == tagging.tag)?
            );
            (tag["tagging_id"], tag["extra"]) = (tagging.id.into(), tagging.extra.clone());
            Some(tag)
        };
        taggings.iter().filter_map(view).collect()
    }

    pub fn link(&self, file: &MediaId) -> String {
        self.relay.links.to_inbox_file(self.scope, file)
    }

    /// Clients tell the direction by which of `from` and `to` is there.
    pub fn waba_message(&self, chat: &Conversation, message: &Message) -> Value {
        let mut payload = write::message(message);
        payload["id"] = wire_id(message).into();
        match &message.direction {
            Direction::Inbound { sender } => payload["from"] = wa_id(sender).into(),
            Direction::Outbound(_) => {
                (payload["to"], payload["recipient_type"]) =
                    (wa_id(&chat.contact).into(), "individual".into())
            }
        }
        if let (Some(file), Some(Value::Object(part))) =
            (&message.file, payload.get_mut(&message.content.kind))
        {
            part.remove("url");
            part.extend(
                [
                    ("id", json!(file.id)),
                    ("link", self.link(&file.id).into()),
                    ("mime_type", json!(file.mime_type)),
                ]
                .map(|(name, value)| (name.into(), value)),
            );
        }
        payload
    }

    fn bare_message(&self, chat: &Conversation, message: &Message) -> Value {
        let progress = if let Direction::Outbound(progress) = &message.direction {
            Some(progress)
        } else {
            None
        };
        json!({
            "id": wire_id(message),
            "waba_payload": self.waba_message(chat, message),
            "waba_statuses": progress.map_or(Reached::default(), |progress| progress.reached),
            "contact": Self::person(chat),
            "from_us": progress.is_some(),
            "sender": self.user(sender(message)),
            "customer_wa_id": wa_id(&chat.contact),
            "number": chat.number,
            "status": progress.map(|progress| progress.status.name()),
            "failure": progress.and_then(|progress| progress.reason()),
            "media": message.file.as_deref().map(Attachment::describe),
            "source": message.origin.name(),
        })
    }

    pub fn message(&self, entry: &Entry) -> Value {
        let mut view = self.bare_message(&entry.conversation, &entry.message);
        view["received"] = entry.is_received.into();
        view["tags"] = self.tags(&entry.tags).into();
        view["context"] = json!(
            entry
                .quoted
                .as_ref()
                .map(|quoted| self.bare_message(&entry.conversation, quoted))
        );
        view
    }

    pub fn chat(
        &self,
        Chat {
            conversation,
            unread,
            latest,
            tags,
        }: &Chat,
    ) -> Value {
        json!({
            "contact": Self::person(conversation),
            "new_messages": unread,
            "wa_id": wa_id(&conversation.contact),
            "last_message": latest.as_ref().map(|entry| self.message(entry)),
            "assigned_to_user": self.user(conversation.assignment().user),
            "assigned_group": self.group(conversation.assignment().group),
            "tags": self.tags(tags),
            "number": conversation.number,
            "conversation_id": conversation.id,
        })
    }

    pub fn team_event(&self, at: Timestamp, who: &Identity, event: &TeamEvent) -> Value {
        let mut view = match &event.change {
            Change::Assignment { before, after } => json!({
                "wa_id": wa_id(who),
                "assigned_to_user_set": self.user(after.user.filter(|_| after.user != before.user)),
                "assigned_to_user_was_cleared": before.user.is_some() && after.user.is_none(),
                "assigned_group_set": self.group(after.group.filter(|_| after.group != before.group)),
                "assigned_group_was_cleared": before.group.is_some() && after.group.is_none(),
            }),
            Change::Tagging {
                added,
                tag,
                message,
                extra,
            } => {
                let mut view = json!({ "action": if *added { "added" } else { "removed" }, "tag": tag, "chat": wa_id(who), "extra": extra });
                message
                    .as_ref()
                    .inspect(|(_, name)| view["message"] = name.as_str().into());
                view
            }
        };
        (view["timestamp"], view["done_by"]) = (at.seconds().into(), self.user(event.by));
        view
    }
}
