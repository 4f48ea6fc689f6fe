//! Read receipts, each of which may bring the typing indicator. `typing.rs` keeps that up for a working bot.

use std::sync::Arc;

use super::typing::TypingState;
use crate::conversations::{Conversations, Listing, Messages};
use crate::domain::access::{Scope, out_of_scope};
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::ConversationId;
use crate::domain::page::PageRequest;
use crate::domain::reply::{Receipt, Target};
use crate::domain::time::Timestamp;
use crate::numbers::Numbers;
use crate::people::{People, SharedNumbers};
use crate::providers::retry::SendFault;
use crate::routing::Access;

/// Tells providers that customers' messages have been read.
pub struct ReadReceipts {
    pub(super) access: Arc<Access>,
    pub(super) conversations: Arc<Conversations>,
    pub(super) messages: Arc<Messages>,
    pub(super) numbers: Arc<Numbers>,
    pub(super) people: Arc<People>,
    pub(super) shared_numbers: Arc<SharedNumbers>,
    pub(super) typing: TypingState,
}

fn no_message_to_mark() -> Failure {
    Failure::invalid("`message_id` is missing, and the customer has sent no message to mark.")
}

impl ReadReceipts {
    pub fn new(
        access: &Arc<Access>,
        conversations: &Arc<Conversations>,
        messages: &Arc<Messages>,
        numbers: &Arc<Numbers>,
        people: &Arc<People>,
        shared_numbers: &Arc<SharedNumbers>,
    ) -> Self {
        Self {
            access: access.clone(),
            conversations: conversations.clone(),
            messages: messages.clone(),
            numbers: numbers.clone(),
            people: people.clone(),
            shared_numbers: shared_numbers.clone(),
            typing: TypingState::default(),
        }
    }

    /// Returns the id of the message that was marked.
    pub async fn mark_read(
        &self,
        scope: &Scope,
        target: Target,
        receipt: Receipt,
    ) -> Result<String, Failure> {
        let conversation_id = match target {
            Target::Conversation(id) => id,
            Target::Person {
                number,
                who: Some(who),
            } => {
                let found = self.people.conversation_to(
                    scope,
                    (number.as_deref(), who),
                    Err(no_message_to_mark()),
                );
                found.await?.conversation.to_string()
            }
            Target::Person { number, who: None } => match scope.conversation {
                Some(own) => own.to_string(),
                None => {
                    return self
                        .mark_by_message_id(scope, number.as_deref(), receipt)
                        .await;
                }
            },
        };
        self.mark_in_conversation(scope, &conversation_id, receipt)
            .await
    }

    /// Marks a message that the caller named by its id alone.
    async fn mark_by_message_id(
        &self,
        scope: &Scope,
        number: Option<&str>,
        receipt: Receipt,
    ) -> Result<String, Failure> {
        let Some(message_id) = receipt.message.clone() else {
            return Err(Failure::invalid("`message_id` is missing."));
        };
        let number = self.numbers.in_scope(scope, number)?;
        // A caller who may not see all of the number's conversations must be shown to have this one.
        if scope.is_restricted() || number.is_shared {
            let found = self
                .messages
                .message_named(scope.account.clone(), vec![number.id.clone()], message_id)
                .await?;
            let (_, conversation) = found
                .ok_or_else(|| Failure::new(Code::NotFound, "No such message in this account."))?;
            return self
                .mark_in_conversation(scope, &conversation.id.to_string(), receipt)
                .await;
        }
        let marked = number
            .provider
            .mark_read(&message_id, None, receipt.is_typing)
            .await;
        marked.map_err(SendFault::of_other_request)?;
        self.note_read(scope, message_id, receipt.is_typing).await
    }

    async fn mark_in_conversation(
        &self,
        scope: &Scope,
        conversation_id: &str,
        receipt: Receipt,
    ) -> Result<String, Failure> {
        let conversation = self.access.own_conversation(scope, conversation_id).await?;
        let number = self.numbers.in_scope(scope, Some(&conversation.number))?;
        self.shared_numbers
            .check_joined(&scope.account, &number, &conversation.contact)
            .await?;
        if let Some(named) = &receipt.message
            && (scope.is_restricted() || number.is_shared)
        {
            let (_, holder) = self.access.message_called(scope, named).await?;
            if holder.id != conversation.id {
                return Err(out_of_scope());
            }
        }
        let message_id = match receipt.message {
            Some(named) => named,
            None => self.latest_received(conversation.id).await?,
        };
        let marked = number
            .provider
            .mark_read(
                &message_id,
                conversation.contact.address(),
                receipt.is_typing,
            )
            .await;
        marked.map_err(SendFault::of_other_request)?;
        self.note_read(scope, message_id, receipt.is_typing).await
    }

    /// Returns the provider's id of the customer's latest message.
    async fn latest_received(&self, conversation: ConversationId) -> Result<String, Failure> {
        let newest = PageRequest {
            cursor: None,
            limit: 1,
        };
        let mut history = self
            .conversations
            .history(conversation, Listing::Received, newest)
            .await?;
        let latest = history.page.items.pop();
        latest
            .and_then(|(_, message)| message.provider_id)
            .ok_or_else(no_message_to_mark)
    }

    /// Records the receipt, if the message is one of ours. The provider may know a message that we do not.
    async fn note_read(
        &self,
        scope: &Scope,
        name: String,
        is_typing: bool,
    ) -> Result<String, Failure> {
        if let Ok((message, conversation)) = self.access.message_called(scope, &name).await {
            if is_typing && self.numbers.is_sandbox(&conversation.number) {
                self.typing
                    .show_in_sandbox(conversation.id, Timestamp::now());
            }
            self.conversations
                .mark_read_through(&scope.account, conversation.id, message.id)
                .await?;
        }
        Ok(name)
    }
}
