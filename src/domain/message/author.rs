//! Who wrote an outbound message.

use serde::{Deserialize, Serialize};

use super::{Content, Direction, Message, Origin};
use crate::domain::access::Scope;
use crate::domain::ids::UserId;

/// The serialised form is stored, and is also the wire's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Author {
    /// A program with a key of the account or of an agent.
    Bot,
    Teammate,
    Widget,
    BusinessApp,
    /// Another service that answers on the same number, such as Meta's own agent.
    OtherResponder,
}

impl Content {
    /// Notes who is sending this. A send with a key of the account needs no note.
    pub fn note_author(&mut self, scope: &Scope, is_widget: bool) {
        if let Some(user) = scope.user_id() {
            let notes = self.notes_mut();
            notes.sender = Some(user);
            notes.author = scope.agent().map(|_| Author::Bot);
        }
        if is_widget {
            self.notes_mut().author = Some(Author::Widget);
        }
    }

    /// Returns the user or the agent whose key sent this.
    pub fn sender(&self) -> Option<UserId> {
        self.notes.as_ref()?.sender
    }

    /// Returns who sent this through the relay.
    pub fn author(&self) -> Author {
        if let Some(author) = self.notes.as_ref().and_then(|notes| notes.author) {
            return author;
        }
        match self.sender() {
            Some(_) => Author::Teammate,
            None => Author::Bot,
        }
    }
}

impl Message {
    /// Returns `None` for a customer's message.
    pub fn author(&self) -> Option<Author> {
        if let Direction::Inbound { .. } = self.direction {
            return None;
        }
        Some(match self.origin {
            Origin::Live => self.content.author(),
            Origin::Echo | Origin::History => Author::BusinessApp,
            Origin::Standby => Author::OtherResponder,
        })
    }
}
