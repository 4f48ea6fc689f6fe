//! What the engine needs from the dialects: requests in their shapes, and the meaning of the answers.
//!
//! A format only translates. Who is told what, and when a delivery is tried again, is the engine's to decide.

use futures_util::future::BoxFuture;
use reqwest::RequestBuilder;
use ring::hmac;

use super::definition::{Definition, Kind, Webhook};
use crate::domain::access::Scope;
use crate::domain::event::Event;
use crate::domain::failure::Failure;
use crate::domain::ids::Seq;
use crate::domain::reply::Reply;
use crate::domain::team::Directive;
use crate::domain::time::Timestamp;

/// Makes each format's requests.
pub trait RequestFormats: Send + Sync {
    /// Returns a delivery's JSON body. It fails only when the database does.
    fn body<'a>(
        &'a self,
        webhook: &'a Webhook,
        subject: Subject<'a>,
    ) -> BoxFuture<'a, Result<String, Failure>>;

    /// Adds the format's own headers, such as its signature. The engine adds those of Standard Webhooks.
    fn add_headers(&self, request: RequestBuilder, input: &SigningInput<'_>) -> RequestBuilder;

    /// Returns the name under which an `AppFilter` lists the event, or `None` if Sinch's format has
    /// no shape for the event.
    fn app_trigger(&self, event: &Event) -> Option<&'static str>;

    /// Whether the body that a user's webhook gets for the event holds the chat's messages up to that event.
    fn carries_messages(&self, definition: &Definition, scope: &Scope, event: &Event) -> bool;
}

/// Reads the answers of the receivers whose answers mean something.
pub trait AnswerFormats: Send + Sync {
    /// Returns an agent's replies to the customer, in the order in which they are to be sent.
    fn agent_replies(&self, answer: &[u8]) -> Result<Vec<Reply>, Failure>;

    /// Returns a rule engine's assignments. One that cannot be read does not spoil the others.
    fn assignments(&self, answer: &[u8]) -> Result<Vec<Result<ChatAssignment, Failure>>, Failure>;
}

/// What a delivery tells.
#[derive(Clone, Copy)]
pub enum Subject<'a> {
    Event(Kind, &'a Event),
    Ping,
    /// These events left the log before they were delivered.
    Gap {
        from: Seq,
        to: Seq,
    },
}

impl<'a> Subject<'a> {
    pub fn name(self) -> &'static str {
        match self {
            Self::Event(kind, _) => kind.name(),
            Self::Ping => "test.ping",
            Self::Gap { .. } => "log.gap",
        }
    }

    pub fn event(self) -> Option<&'a Event> {
        match self {
            Self::Event(_, event) => Some(event),
            _ => None,
        }
    }
}

/// All that a format may put into a delivery's headers.
pub struct SigningInput<'a> {
    pub definition: &'a Definition,
    /// The webhook's secret, as it is written, as a key for HMAC-SHA256.
    pub key: &'a hmac::Key,
    pub delivery_id: &'a str,
    pub event_name: &'static str,
    pub at: Timestamp,
    pub body: &'a [u8],
}

impl SigningInput<'_> {
    /// Returns the HMAC of `prefix` followed by the body, in hexadecimal.
    pub fn hex_signature(&self, prefix: &str) -> String {
        hex::encode(sign(self.key, prefix, self.body))
    }
}

/// One assignment in a rule engine's answer.
pub struct ChatAssignment {
    pub chat: AssignedChat,
    pub directive: Directive,
}

/// How a rule engine names the chat that it assigns.
pub enum AssignedChat {
    /// By the id of one of the chat's messages.
    OfMessage(String),
    /// By the customer's phone number or user id.
    WithCustomer(String),
}

/// Returns the HMAC of `prefix` followed by `body`.
pub(super) fn sign(key: &hmac::Key, prefix: &str, body: &[u8]) -> hmac::Tag {
    let mut signing = hmac::Context::with_key(key);
    signing.update(prefix.as_bytes());
    signing.update(body);
    signing.sign()
}
