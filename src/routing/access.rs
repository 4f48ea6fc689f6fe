//! From what a caller names to a number or a conversation within their scope.

use std::sync::Arc;

use super::table::RoutingTable;
use crate::conversations::{Conversations, Messages};
use crate::domain::access::Scope;
use crate::domain::conversation::Conversation;
use crate::domain::failure::{Code, Failure};
use crate::domain::message::Message;
use crate::domain::team::Action;
use crate::numbers::Numbers;

/// Finds what a caller names, if the caller may see it or answer it.
pub struct Access {
    pub(super) conversations: Arc<Conversations>,
    pub(super) messages: Arc<Messages>,
    pub(super) routing: Arc<RoutingTable>,
    pub(super) numbers: Arc<Numbers>,
}

impl Access {
    pub fn new(
        conversations: &Arc<Conversations>,
        messages: &Arc<Messages>,
        routing: &Arc<RoutingTable>,
        numbers: &Arc<Numbers>,
    ) -> Self {
        Self {
            conversations: conversations.clone(),
            messages: messages.clone(),
            routing: routing.clone(),
            numbers: numbers.clone(),
        }
    }

    pub async fn may_read(&self, scope: &Scope, chat: &Conversation) -> Result<bool, Failure> {
        match self.admit(scope, Action::Read, Some(chat)).await {
            Err(failure) if failure.code == Code::Unavailable => Err(failure),
            admitted => Ok(admitted.is_ok()),
        }
    }

    /// Finds a message that the caller may read, by the provider's id or by ours.
    pub async fn message_called(
        &self,
        scope: &Scope,
        name: &str,
    ) -> Result<(Message, Conversation), Failure> {
        let numbers = self
            .numbers
            .of(&scope.account)
            .map(|number| number.id.clone())
            .collect();
        match self
            .messages
            .message_named(scope.account.clone(), numbers, name.into())
            .await?
        {
            Some(found) if self.may_read(scope, &found.1).await? => Ok(found),
            _ => Err(Failure::new(Code::NotFound, "No such message.")),
        }
    }

    /// The conversation with this id, if it is within the scope.
    pub async fn conversation(&self, scope: &Scope, id: &str) -> Result<Conversation, Failure> {
        let found = (self.conversations.get(&scope.account, scope.target(id)?)).await?;
        self.admit(scope, Action::Read, found.as_ref())
            .await
            .cloned()
    }

    /// Finds the conversation with this id, if the scope may change it and write to it.
    pub async fn own_conversation(&self, scope: &Scope, id: &str) -> Result<Conversation, Failure> {
        let found = self.conversation(scope, id).await?;
        self.admit(scope, Action::Write, Some(&found))
            .await
            .cloned()
    }

    /// Admits a conversation that was looked up in the scope's account just now.
    pub async fn admit<'a>(
        &self,
        scope: &Scope,
        action: Action,
        found: Option<&'a Conversation>,
    ) -> Result<&'a Conversation, Failure> {
        let conversation = scope.admit(found)?;
        if scope.is_restricted() {
            scope.admit_routed(action, self.routing.route_of(scope, conversation).await?)?;
        }
        Ok(conversation)
    }
}
