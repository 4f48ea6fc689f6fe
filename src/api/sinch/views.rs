//! Stored messages in Sinch's shape, for the routes that read them and for callbacks.

use serde::Serialize;
use serde_json::{Value, json};

use super::callbacks;
use crate::domain::conversation::Conversation;
use crate::domain::failure::Failure;
use crate::domain::files::{self, FileState};
use crate::domain::identity::Identity;
use crate::domain::ids::{AccountId, ConversationId, MessageId};
use crate::domain::message::{Content, Direction, Message};
use crate::domain::time::Timestamp;
use crate::providers::sinch::generic::{self, CHANNEL};
use crate::wiring::Relay;

/// The members by which Sinch says whom a message or a callback is about.
#[derive(Serialize)]
struct SinchParty<'a> {
    channel_identity: SinchChannelIdentity<'a>,
    conversation_id: &'a str,
    contact_id: &'a str,
    processing_mode: &'static str,
}

#[derive(Serialize)]
struct SinchChannelIdentity<'a> {
    channel: &'static str,
    identity: &'a str,
    app_id: &'static str,
}

/// Every member of a message but the one that has its content.
#[derive(Serialize)]
struct SinchMessageEnvelope<'a> {
    id: MessageId,
    direction: &'static str,
    accept_time: Timestamp,
    metadata: &'a str,
    injected: bool,
    sender_id: &'a str,
    #[serde(flatten)]
    party: SinchParty<'a>,
}

/// The parts of a message that depend on its direction.
struct DirectedContent {
    direction: &'static str,
    /// The name of the member that holds `content`.
    member: &'static str,
    content: Value,
    metadata: Option<String>,
}

impl<'a> SinchParty<'a> {
    /// `shown_identity` is what `Identity::shown` gives.
    fn new(conversation_id: &'a str, shown_identity: &'a str) -> Self {
        Self {
            channel_identity: SinchChannelIdentity {
                channel: CHANNEL,
                identity: shown_identity.trim_start_matches('+'),
                app_id: "",
            },
            conversation_id,
            contact_id: conversation_id,
            processing_mode: "CONVERSATION",
        }
    }
}

/// Returns an object with the members that say whom a callback is about. Without a conversation, its ids are empty.
pub fn party(conversation: Option<ConversationId>, who: &Identity) -> Value {
    let id = conversation.map(|id| id.to_string()).unwrap_or_default();
    json!(SinchParty::new(&id, &who.shown()))
}

/// Shows a stored message as the Conversation API does.
pub async fn message_view(
    relay: &Relay,
    account: &AccountId,
    conversation: &Conversation,
    message: &Message,
) -> Result<Value, Failure> {
    let number = relay.numbers.get(account, &conversation.number);
    let directed = match &message.direction {
        Direction::Outbound(_) => outbound_content(relay, account, &message.content),
        Direction::Inbound { .. } => inbound_content(relay, account, conversation, message).await?,
    };
    let customer = match &message.direction {
        Direction::Outbound(_) => &conversation.contact,
        Direction::Inbound { sender } => sender,
    };
    let conversation_id = conversation.id.to_string();
    let shown_identity = customer.shown();
    let mut view = json!(SinchMessageEnvelope {
        id: message.id,
        direction: directed.direction,
        accept_time: message.sent_at,
        metadata: directed.metadata.as_deref().unwrap_or_default(),
        injected: false,
        sender_id: number.as_ref().map_or("", |number| &number.cloud_id),
        party: SinchParty::new(&conversation_id, &shown_identity),
    });
    view[directed.member] = directed.content;
    Ok(view)
}

/// A message that was sent in the generic format is shown as it was given. Any other is translated.
fn outbound_content(relay: &Relay, account: &AccountId, content: &Content) -> DirectedContent {
    let notes = content.notes.as_deref();
    let app_message = match notes.and_then(|notes| notes.generic.as_ref()) {
        Some(given) => given.clone(),
        None => {
            let linked = content.with_links(|file| relay.links.to_file(account, file));
            generic::app_message(&linked)
        }
    };
    DirectedContent {
        direction: "TO_CONTACT",
        member: "app_message",
        content: app_message,
        metadata: notes.and_then(|notes| notes.metadata.clone()),
    }
}

async fn inbound_content(
    relay: &Relay,
    account: &AccountId,
    conversation: &Conversation,
    message: &Message,
) -> Result<DirectedContent, Failure> {
    let content = &*message.content;
    let answered = answered_send(relay, account, conversation, content).await?;
    let quoted_id = match &answered {
        Some(send) => Some(send.id.to_string()),
        None => content.quoted().map(str::to_owned),
    };
    let link = file_link(relay, account, message);
    let contact_message = match callbacks::contact_message(content, link, quoted_id) {
        Some(contact_message) => contact_message,
        None => json!({ "fallback_message": { "raw_message": content.to_cloud().to_string() } }),
    };

    // A choice carries the metadata of the message that offered it. Failing that, a referral is the metadata.
    let mut metadata = None;
    if contact_message.get("choice_response_message").is_some()
        && let Some(send) = &answered
        && let Some(notes) = &send.content.notes
    {
        metadata = notes.metadata.clone();
    }
    if metadata.is_none()
        && let Some(referral) = content.members.get("referral")
    {
        metadata = Some(json!({ "referral": referral }).to_string());
    }
    Ok(DirectedContent {
        direction: "TO_APP",
        member: "contact_message",
        content: contact_message,
        metadata,
    })
}

/// The send whose choice a customer's message picks, or else the send in this conversation that it quotes.
async fn answered_send(
    relay: &Relay,
    account: &AccountId,
    conversation: &Conversation,
    content: &Content,
) -> Result<Option<Message>, Failure> {
    if let Some(picked) = content.picked() {
        let found = relay
            .messages
            .message_in(account.clone(), picked.send)
            .await?;
        return Ok(found.map(|(send, _)| send));
    }
    let Some(quoted) = content.quoted() else {
        return Ok(None);
    };
    match relay
        .sends
        .send_known_as(account, &conversation.number, quoted)
        .await?
    {
        Some((sent_in, send)) if sent_in.id == conversation.id => Ok(Some(send)),
        _ => Ok(None),
    }
}

/// A link to the file of a media message, unless the file is unavailable.
fn file_link(relay: &Relay, account: &AccountId, message: &Message) -> Option<String> {
    let file = message.file.as_ref()?;
    let is_media_message = files::KINDS.contains(&message.content.kind.as_str());
    if !is_media_message || file.state == FileState::Unavailable {
        return None;
    }
    Some(relay.links.to_file(account, &file.id))
}
