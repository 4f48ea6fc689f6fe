//! What the generic message format needs from the store and the network.

use serde_json::{Value, json};

use super::callbacks;
use crate::domain::conversation::Conversation;
use crate::domain::failure::Failure;
use crate::domain::files::{self, FileState};
use crate::domain::identity::Identity;
use crate::domain::ids::{AccountId, ConversationId};
use crate::domain::message::{Direction, Message};
use crate::providers::sinch::generic::{self, CHANNEL};
use crate::wiring::Relay;

/// The members by which Sinch says whom something is about.
pub fn party(conversation: Option<ConversationId>, who: &Identity) -> Value {
    let id = conversation.map(|id| id.to_string()).unwrap_or_default();
    json!({
        "channel_identity": { "channel": CHANNEL, "identity": who.shown().trim_start_matches('+'), "app_id": "" },
        "conversation_id": id,
        "contact_id": id,
        "processing_mode": "CONVERSATION",
    })
}

impl Relay {
    /// A stored message as the Conversation API shows it, in callbacks and in lists.
    pub async fn generic_view(
        &self,
        account: &AccountId,
        conversation: &Conversation,
        message: &Message,
    ) -> Result<Value, Failure> {
        let content = &message.content;
        let number = self.numbers.get(account, &conversation.number);
        let notes = content.notes.as_deref();
        let (mut view, direction, metadata) = match &message.direction {
            Direction::Outbound(_) => {
                let linked = || {
                    generic::app_message(
                        &content.with_links(|file| self.links.to_file(account, file)),
                    )
                };
                let mut view = party(Some(conversation.id), &conversation.contact);
                view["app_message"] = notes
                    .and_then(|notes| notes.generic.clone())
                    .unwrap_or_else(linked);
                (
                    view,
                    "TO_CONTACT",
                    notes.and_then(|notes| notes.metadata.clone()),
                )
            }
            Direction::Inbound { sender } => {
                let answered = match (content.picked(), content.quoted()) {
                    (Some(picked), _) => self
                        .messages
                        .message_in(account.clone(), picked.send)
                        .await?
                        .map(|(send, _)| (send.id, send.content)),
                    (None, Some(id)) => {
                        let found = self.sends.send_known_as(&conversation.number, id).await?;
                        found
                            .filter(|(own, _)| own.id == conversation.id)
                            .map(|(_, send)| (send.id, send.content))
                    }
                    _ => None,
                };
                let quoted = answered
                    .as_ref()
                    .map(|(id, _)| id.to_string())
                    .or(content.quoted().map(Into::into));
                let file = message.file.as_ref().filter(|file| {
                    file.state != FileState::Unavailable && files::KINDS.contains(&&*content.kind)
                });
                let said = callbacks::contact_message(
                    content,
                    file.map(|file| self.links.to_file(account, &file.id)),
                    quoted,
                );
                let said = said.unwrap_or_else(|| json!({ "fallback_message": { "raw_message": content.to_cloud().to_string() } }));
                let of_choice = answered
                    .filter(|_| said.get("choice_response_message").is_some())
                    .and_then(|(_, send)| send.notes.as_ref()?.metadata.clone());
                let mut view = party(Some(conversation.id), sender);
                view["contact_message"] = said;
                (
                    view,
                    "TO_APP",
                    of_choice.or(content
                        .members
                        .get("referral")
                        .map(|referral| json!({ "referral": referral }).to_string())),
                )
            }
        };
        (view["id"], view["direction"], view["accept_time"]) =
            (json!(message.id), direction.into(), json!(message.sent_at));
        (view["metadata"], view["injected"]) = (metadata.unwrap_or_default().into(), false.into());
        view["sender_id"] = number.as_ref().map_or("", |number| &number.cloud_id).into();
        Ok(view)
    }
}
