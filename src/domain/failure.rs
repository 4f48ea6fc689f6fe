//! Why something was refused or did not work, in words and codes that clients see.

use serde::{Deserialize, Serialize};
use serde_json::Value;

/// Meta's code for a message sent outside the window.
const REENGAGEMENT_REQUIRED: i64 = 131_047;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum Code {
    Unauthorized,
    Forbidden,
    NotFound,
    MethodNotAllowed,
    InvalidRequest,
    PayloadTooLarge,
    RateLimited,
    ServiceWindowExpired,
    /// The provider refused the message.
    SendFailed,
    /// The provider could not be reached, so nothing was sent.
    MetaUnreachable,
    /// The provider may or may not have the message. We do not send it again.
    SendOutcomeUnknown,
    /// The relay is stopping. The send is on disk, and goes out after the next start.
    SendPending,
    /// Nothing was done, and the same request may work later.
    Unavailable,
    InternalError,
}

/// The serialised form is stored, and is the flat error shape on the wire.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Failure {
    pub code: Code,
    #[serde(rename = "error")]
    pub message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub provider_code: Option<i64>,
}

impl Failure {
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        Self {
            code,
            message: message.into(),
            provider_code: None,
        }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(Code::InvalidRequest, message)
    }

    /// The same for an unknown conversation and for another account's.
    pub fn no_such_conversation() -> Self {
        Self::new(Code::NotFound, "No such conversation in this account.")
    }

    pub fn window_expired() -> Self {
        Self::new(
            Code::ServiceWindowExpired,
            "Service window expired — last inbound message is older than 24 hours.",
        )
    }

    pub fn unknown_outcome(cause: &str) -> Self {
        let message = format!(
            "The outcome is unknown: {cause}. The message may have been delivered, \
             and will not be sent again."
        );
        Self::new(Code::SendOutcomeUnknown, message)
    }

    pub fn cut_short() -> Self {
        Self::unknown_outcome("the relay stopped while calling the provider")
    }

    pub fn refused_by_provider(provider_code: Option<i64>, reason: &str) -> Self {
        let failure = match provider_code {
            Some(REENGAGEMENT_REQUIRED) => Self::window_expired(),
            _ => Self::new(
                Code::SendFailed,
                format!("The provider refused the message: {reason}"),
            ),
        };
        Self {
            provider_code,
            ..failure
        }
    }

    /// From the `errors` of a `failed` status.
    pub fn reported(errors: Option<&Value>) -> Self {
        let first = errors.map_or(&Value::Null, |errors| &errors[0]);
        let reason = first["title"].as_str().unwrap_or("no reason given");
        Self::refused_by_provider(first["code"].as_i64(), reason)
    }

    pub fn is_unknown_outcome(&self) -> bool {
        self.code == Code::SendOutcomeUnknown
    }
}
