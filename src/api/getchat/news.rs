//! An event as a `waba_webhook` payload, for a user's webhook or socket, or for a rule engine.

use serde_json::{Value, json};

use super::views::Views;
use crate::domain::access::Scope;
use crate::domain::conversation::Conversation;
use crate::domain::event::{Event, EventBody};
use crate::domain::failure::Failure;
use crate::domain::message::{Direction, Message};
use crate::domain::team::{Change, TeamEvent};
use crate::inbox::Entry;
use crate::providers::cloud::write;
use crate::routing::Viewer;
use crate::wiring::Relay;

/// Of a chat that is handed to a user, so many unreceived messages come with the news.
const HANDED_OVER: i64 = 100;

/// Which fields a customer's message comes in.
#[derive(Clone, Copy)]
pub struct Wants {
    pub incoming: bool,
    pub assigned: bool,
}

impl Wants {
    /// Whether the payload of this event has the chat's messages up to it, for this scope.
    pub fn brings_messages(self, scope: &Scope, event: &Event) -> bool {
        let is_assigned = self.assigned
            && scope
                .user_id()
                .is_some_and(|user| event.assignment.user == Some(user));
        match &event.body {
            EventBody::Message(message) => {
                matches!(message.direction, Direction::Inbound { .. })
                    && (self.incoming || is_assigned)
            }
            EventBody::Team(team) => {
                is_assigned
                    && team
                        .change
                        .assignment_before()
                        .is_some_and(|before| before.user != event.assignment.user)
            }
            _ => false,
        }
    }
}

impl Relay {
    /// The caller has checked that the scope hears the event. It fails only when the store does.
    pub async fn inbox_news(
        &self,
        scope: &Scope,
        event: &Event,
        wants: Wants,
    ) -> Result<Value, Failure> {
        let chat = match (&event.body, event.conversation) {
            (EventBody::Status { report, .. }, _) => {
                return Ok(json!({ "statuses": [write::status(report)] }));
            }
            (_, Some(id)) => self.conversations.get(&event.account, id).await?,
            (_, None) => None,
        };
        match (&event.body, chat) {
            (EventBody::Message(message), Some(chat)) => {
                let entry = self
                    .chats
                    .fresh_entry(
                        Viewer::of(scope),
                        chat,
                        (Message::clone(message), event.seq),
                    )
                    .await?;
                Ok(self
                    .views_for(scope, &entry)
                    .await?
                    .news_of_message(event, &entry, wants))
            }
            (EventBody::Team(team), Some(chat)) => {
                self.views(scope)
                    .await?
                    .news_of_team(event, chat, team, wants)
                    .await
            }
            _ => Ok(json!({})),
        }
    }
}

impl Views<'_> {
    fn news_of_message(&self, event: &Event, entry: &Entry, wants: Wants) -> Value {
        let view = self.message(entry);
        let Direction::Inbound { sender } = &entry.message.direction else {
            return json!({ "outgoing_messages": [view] });
        };
        let mut news =
            json!({ "contacts": [Self::waba_contact(sender)], "messages": [view["waba_payload"]] });
        if wants.incoming {
            news["incoming_messages"] = json!([view]);
        }
        if (Wants {
            incoming: false,
            ..wants
        })
        .brings_messages(self.scope, event)
        {
            news["assigned_messages"] = json!([view]);
        }
        news
    }

    async fn news_of_team(
        &self,
        event: &Event,
        chat: Conversation,
        team: &TeamEvent,
        wants: Wants,
    ) -> Result<Value, Failure> {
        let relay = &self.relay;
        let viewer = Viewer::of(self.scope);
        let view = self.team_event(event.at, &chat.contact, team);
        let Change::Tagging {
            added,
            tag,
            message,
            extra,
        } = &team.change
        else {
            let mut news = json!({ "chat_assignment": view });
            if wants.brings_messages(self.scope, event) {
                let waiting = relay
                    .chats
                    .unreceived(viewer, chat.id, event.seq, HANDED_OVER)
                    .await?;
                if !waiting.is_empty() {
                    news["assigned_messages"] =
                        waiting.iter().map(|entry| self.message(entry)).collect();
                }
            }
            return Ok(news);
        };
        let (name, deprecated, member) = if message.is_some() {
            ("message_tagging", "tagged_messages", "message")
        } else {
            ("chat_tagging", "tagged_chats", "chat")
        };
        let tagged = match message {
            _ if !added => None,
            Some((id, _)) => relay
                .chats
                .entry(viewer, *id)
                .await?
                .map(|entry| self.message(&entry)),
            // The chat is shown as it is now, which someone who has lost it since may not see.
            None if !self.relay.access.may_read(self.scope, &chat).await? => None,
            None => relay
                .chats
                .get(viewer, chat.id)
                .await?
                .map(|chat| self.chat(&chat)),
        };
        let mut news = json!({ name: view });
        if let Some(tagged) = tagged {
            news[deprecated] = json!([{ member: tagged, "new_tag": { "id": tag.id, "name": tag.name, "extra": extra } }]);
        }
        Ok(news)
    }
}
