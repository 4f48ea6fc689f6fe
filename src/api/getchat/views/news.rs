//! An event as a `waba_webhook` payload, for a user's webhook or socket, or for a rule engine.

use serde_json::{Value, json};

use super::InboxViews;
use super::chats::waba_contact;
use crate::domain::access::Scope;
use crate::domain::conversation::Conversation;
use crate::domain::event::{Event, EventBody};
use crate::domain::failure::Failure;
use crate::domain::ids::MessageId;
use crate::domain::message::{Direction, Message};
use crate::domain::team::{Change, TeamEvent};
use crate::inbox::{Directory, Entry};
use crate::providers::cloud::write;
use crate::routing::Viewer;
use crate::wiring::Relay;

/// When a chat is assigned to a user, at most this many of its unreceived messages come with the news.
const MAX_HANDED_OVER: i64 = 100;

/// The members of a payload in which a receiver wants a customer's messages.
#[derive(Clone, Copy)]
pub struct MessageFields {
    /// `incoming_messages`, for every chat that the receiver may read.
    pub incoming: bool,
    /// `assigned_messages`, for the chats that are assigned to the receiver.
    pub assigned: bool,
}

impl MessageFields {
    /// Whether the payload of this event, for this scope, has the chat's messages up to the event.
    pub fn carry_messages(self, scope: &Scope, event: &Event) -> bool {
        let is_assigned = self.has_assigned(scope, event);
        match &event.body {
            EventBody::Message(message) => {
                let is_inbound = matches!(message.direction, Direction::Inbound { .. });
                is_inbound && (self.incoming || is_assigned)
            }
            EventBody::Team(team) => {
                let before = team.change.assignment_before();
                is_assigned && before.is_some_and(|before| before.user != event.assignment.user)
            }
            _ => false,
        }
    }

    fn has_assigned(self, scope: &Scope, event: &Event) -> bool {
        let user = scope.user_id();
        self.assigned && user.is_some() && event.assignment.user == user
    }
}

/// Returns an event's payload. The caller has checked that the scope hears the event. It fails only when the
/// database does.
pub async fn news_of(
    relay: &Relay,
    scope: &Scope,
    event: &Event,
    fields: MessageFields,
) -> Result<Value, Failure> {
    if let EventBody::Status { report, .. } = &event.body {
        return Ok(json!({ "statuses": [write::status(report)] }));
    }
    let chat = match event.conversation {
        Some(id) => relay.conversations.get(&event.account, id).await?,
        None => None,
    };
    match (&event.body, chat) {
        (EventBody::Message(message), Some(chat)) => {
            let logged = (Message::clone(message), event.seq);
            let entry = relay
                .chats
                .fresh_entry(Viewer::of(scope), chat, logged)
                .await?;
            let views = InboxViews::load_for(relay, scope, &entry).await?;
            Ok(views.news_of_message(event, &entry, fields))
        }
        (EventBody::Team(team), Some(chat)) => {
            let views = InboxViews::load(relay, scope).await?;
            views.news_of_team(event, &chat, team, fields).await
        }
        _ => Ok(json!({})),
    }
}

impl<'a> InboxViews<'a> {
    /// Loads what one message needs. Most name no user and no tag, and then nothing is read.
    async fn load_for(relay: &'a Relay, scope: &'a Scope, entry: &Entry) -> Result<Self, Failure> {
        if entry.tags.is_empty()
            && entry.quoted.is_none()
            && entry.message.content.sender().is_none()
        {
            return Ok(Self {
                relay,
                scope,
                directory: Directory::default(),
            });
        }
        Self::load(relay, scope).await
    }

    fn news_of_message(&self, event: &Event, entry: &Entry, fields: MessageFields) -> Value {
        let view = self.message(entry);
        let Direction::Inbound { sender } = &entry.message.direction else {
            return json!({ "outgoing_messages": [view] });
        };
        let mut news =
            json!({ "contacts": [waba_contact(sender)], "messages": [view.core.waba_payload] });
        if fields.incoming {
            news["incoming_messages"] = json!([view]);
        }
        if fields.has_assigned(self.scope, event) {
            news["assigned_messages"] = json!([view]);
        }
        news
    }

    async fn news_of_team(
        &self,
        event: &Event,
        chat: &Conversation,
        team: &TeamEvent,
        fields: MessageFields,
    ) -> Result<Value, Failure> {
        let view = self.team_event(event.at, &chat.contact, team);
        let Change::Tagging {
            added,
            tag,
            message,
            extra,
        } = &team.change
        else {
            let mut news = json!({ "chat_assignment": view });
            if fields.carry_messages(self.scope, event) {
                self.add_unreceived(&mut news, event, chat).await?;
            }
            return Ok(news);
        };

        let mut news = match message {
            Some(_) => json!({ "message_tagging": view }),
            None => json!({ "chat_tagging": view }),
        };
        if *added {
            let new_tag = json!({ "id": tag.id, "name": tag.name, "extra": extra });
            match message {
                Some((id, _)) => self.add_tagged_message(&mut news, *id, new_tag).await?,
                None => self.add_tagged_chat(&mut news, chat, new_tag).await?,
            }
        }
        Ok(news)
    }

    async fn add_unreceived(
        &self,
        news: &mut Value,
        event: &Event,
        chat: &Conversation,
    ) -> Result<(), Failure> {
        let viewer = Viewer::of(self.scope);
        let entries = self
            .relay
            .chats
            .unreceived(viewer, chat.id, event.seq, MAX_HANDED_OVER)
            .await?;
        if !entries.is_empty() {
            let views: Vec<_> = entries.iter().map(|entry| self.message(entry)).collect();
            news["assigned_messages"] = json!(views);
        }
        Ok(())
    }

    /// get.chat has deprecated `tagged_messages`, but its clients still read it.
    async fn add_tagged_message(
        &self,
        news: &mut Value,
        id: MessageId,
        new_tag: Value,
    ) -> Result<(), Failure> {
        if let Some(entry) = self.relay.chats.entry(Viewer::of(self.scope), id).await? {
            news["tagged_messages"] =
                json!([{ "message": self.message(&entry), "new_tag": new_tag }]);
        }
        Ok(())
    }

    /// The deprecated `tagged_chats` shows the chat as it is now, which someone who has lost it since may not see.
    async fn add_tagged_chat(
        &self,
        news: &mut Value,
        chat: &Conversation,
        new_tag: Value,
    ) -> Result<(), Failure> {
        if !self.relay.access.may_read(self.scope, chat).await? {
            return Ok(());
        }
        if let Some(chat) = self
            .relay
            .chats
            .get(Viewer::of(self.scope), chat.id)
            .await?
        {
            news["tagged_chats"] = json!([{ "chat": self.chat(&chat), "new_tag": new_tag }]);
        }
        Ok(())
    }
}
