//! The services that carry messages to and from WhatsApp.

pub mod meta;
pub mod sandbox;

use crate::domain::identity::Address;
use crate::domain::ids::MessageId;
use crate::domain::message::Content;
use crate::domain::retry::SendFault;

/// Every HTTP client starts here, since rustls must first be given its cryptography.
pub fn http_client_builder() -> reqwest::ClientBuilder {
    #[allow(
        deprecated,
        reason = "ring has no post-quantum key exchange, but builds far quicker"
    )]
    let cryptography = rustls::crypto::ring::default_provider();
    // Fails only when it is installed already.
    let _ = cryptography.install_default();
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
