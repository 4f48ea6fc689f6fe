//! The services that carry messages to and from WhatsApp.

pub mod checkup;
pub mod cloud;
pub mod dialog360;
mod http;
pub mod meta;
pub mod retry;
pub mod sandbox;
pub mod sinch;

pub use self::http::http_client;
use crate::domain::identity::Address;
use crate::domain::ids::MessageId;
use crate::domain::message::Content;

/// One call's worth of a send. Its files have the provider's ids.
pub struct Outgoing<'a> {
    pub id: MessageId,
    pub to: Address<'a>,
    pub content: &'a Content,
}

pub enum Provider {
    /// Meta or 360dialog.
    Cloud(Box<cloud::Client>),
    Sinch(Box<sinch::Client>),
    Sandbox,
}
