//! A conversation: one person on one number, within one account.

use std::sync::Arc;

use super::identity::Identity;
use super::ids::{ConversationId, NumberId};
use super::routing::Override;
use super::team::Assignment;
use super::window::Window;

#[derive(Clone, Debug)]
pub struct Conversation {
    pub id: ConversationId,
    pub number: NumberId,
    /// The person's current identity.
    pub contact: Identity,
    pub window: Window,
    pub routing: Option<Arc<Override>>,
}

impl Conversation {
    /// Returns a copy of the conversation's own routing, which is empty if it has none.
    pub fn own_routing(&self) -> Override {
        self.routing.as_deref().copied().unwrap_or_default()
    }

    pub fn assignment(&self) -> Assignment {
        self.routing
            .as_ref()
            .map(|own| own.assignment)
            .unwrap_or_default()
    }
}
