//! The services that carry messages to and from WhatsApp.

pub mod meta;
pub mod sandbox;

use crate::domain::identity::Address;
use crate::domain::ids::MessageId;
use crate::domain::message::Content;
use crate::domain::retry::SendFault;

pub fn http_client_builder() -> reqwest::ClientBuilder {
    reqwest::Client::builder().user_agent(concat!("replyline/", env!("CARGO_PKG_VERSION")))
}

/// One call's worth of a send.
pub struct Outgoing<'a> {
    pub id: MessageId,
    pub to: Address<'a>,
    pub content: &'a Content,
}

pub enum Provider {
    Meta(meta::Client),
    Sandbox,
}

impl Provider {
    /// Makes one attempt, and returns the provider's id for the message.
    pub async fn send(&self, message: &Outgoing<'_>) -> Result<String, SendFault> {
        match self {
            Self::Meta(client) => client.send(message).await,
            Self::Sandbox => Ok(sandbox::new_message_id()),
        }
    }
}
