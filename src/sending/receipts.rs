use std::sync::Arc;

use crate::conversations::{Conversations, Listing, Messages};
use crate::domain::access::{Scope, out_of_scope};
use crate::domain::failure::{Code, Failure};
use crate::domain::page::PageRequest;
use crate::domain::reply::{Receipt, Target};
use crate::numbers::{Numbers, ProviderClients};
use crate::people::{People, SharedNumbers};
use crate::routing::Access;

/// Tells providers that customers' messages have been read.
pub struct ReadReceipts {
    pub(super) access: Arc<Access>,
    pub(super) conversations: Arc<Conversations>,
    pub(super) messages: Arc<Messages>,
    pub(super) numbers: Arc<Numbers>,
    pub(super) people: Arc<People>,
    pub(super) shared_numbers: Arc<SharedNumbers>,
    pub(super) providers: Arc<ProviderClients>,
}

impl ReadReceipts {
    pub fn new(
        access: &Arc<Access>,
        conversations: &Arc<Conversations>,
        messages: &Arc<Messages>,
        numbers: &Arc<Numbers>,
        people: &Arc<People>,
        shared_numbers: &Arc<SharedNumbers>,
        providers: &Arc<ProviderClients>,
    ) -> Self {
        Self {
            access: access.clone(),
            conversations: conversations.clone(),
            messages: messages.clone(),
            numbers: numbers.clone(),
            people: people.clone(),
            shared_numbers: shared_numbers.clone(),
            providers: providers.clone(),
        }
    }

    /// Returns the id of the message that was marked.
    pub async fn mark_read(
        &self,
        scope: &Scope,
        target: Target,
        receipt: Receipt,
    ) -> Result<String, Failure> {
        let no_message = || {
            Failure::invalid(
                "`message_id` is missing, and the customer has sent no message to mark.",
            )
        };
        let conversation = match (target, scope.conversation) {
            (Target::Conversation(id), _) => id,
            (Target::Person { number, who: None }, None)
                if receipt.message.is_some()
                    && (scope.is_restricted()
                        || self.numbers.in_scope(scope, number.as_deref())?.is_shared) =>
            {
                let numbers = vec![self.numbers.in_scope(scope, number.as_deref())?.id.clone()];
                let id = receipt.message.clone().unwrap_or_default();
                let found = self
                    .messages
                    .message_named(scope.account.clone(), numbers, id)
                    .await?;
                found
                    .ok_or_else(|| {
                        Failure::new(Code::NotFound, "No such message in this account.")
                    })?
                    .1
                    .id
                    .to_string()
            }
            (Target::Person { number, who: None }, None) => {
                let message = receipt
                    .message
                    .ok_or_else(|| Failure::invalid("`message_id` is missing."))?;
                let carrier = self
                    .providers
                    .client(self.numbers.in_scope(scope, number.as_deref())?);
                carrier
                    .mark_read((&message, None), receipt.is_typing)
                    .await?;
                return self.note_read(scope, message).await;
            }
            (Target::Person { who: None, .. }, Some(own)) => own.to_string(),
            (
                Target::Person {
                    number,
                    who: Some(who),
                },
                _,
            ) => self
                .people
                .conversation_to(scope, (number.as_deref(), who), Err(no_message()))
                .await?
                .to_string(),
        };
        let conversation = self.access.own_conversation(scope, &conversation).await?;
        let number = self.numbers.in_scope(scope, Some(&conversation.number))?;
        self.shared_numbers
            .check_joined(&scope.account, &number, &conversation.contact)
            .await?;
        let message = match receipt.message {
            Some(named)
                if (scope.is_restricted() || number.is_shared)
                    && self.access.message_called(scope, &named).await?.1.id != conversation.id =>
            {
                return Err(out_of_scope());
            }
            Some(named) => named,
            None => {
                let latest = self.conversations.history(
                    conversation.id,
                    Listing::Received,
                    PageRequest {
                        cursor: None,
                        limit: 1,
                    },
                );
                let latest = latest.await?.page.items.pop();
                latest
                    .and_then(|(_, message)| message.provider_id)
                    .ok_or_else(no_message)?
            }
        };
        self.providers
            .client(number)
            .mark_read(
                (&message, conversation.contact.address()),
                receipt.is_typing,
            )
            .await?;
        self.note_read(scope, message).await
    }

    /// The provider may know a message that we do not.
    async fn note_read(&self, scope: &Scope, name: String) -> Result<String, Failure> {
        if let Ok((message, conversation)) = self.access.message_called(scope, &name).await {
            self.conversations
                .mark_read_through(conversation.id, message.id)
                .await?;
        }
        Ok(name)
    }
}
