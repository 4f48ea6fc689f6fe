//! Why something was refused or did not work, in words and codes that clients see.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// Meta's code for a message sent outside the window.
pub const REENGAGEMENT_REQUIRED: i64 = 131_047;
/// Meta's code for a marketing message to a person who has stopped them.
pub const STOPPED_MARKETING: i64 = 131_050;
/// Meta's code for a business account whose payment method is missing or does not work.
pub const PAYMENT_FAULT: i64 = 131_042;
/// Meta's code for a recipient who is not on a test number's list.
const NOT_ON_TEST_LIST: i64 = 131_030;
const MAX_REASON_CHARS: usize = 500;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::VariantArray)]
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
    /// The provider refused a request other than a send, or gave no usable answer to it.
    MetaError,
    /// The provider could not be reached, so nothing was sent.
    MetaUnreachable,
    /// The provider may or may not have the message. We do not send it again.
    SendOutcomeUnknown,
    /// The send is on disk and goes out later, because it waits for its provider or the relay is stopping.
    SendPending,
    /// The send was withdrawn before the provider had it.
    SendCancelled,
    /// The customer has written since the event that the reply named in `ifLatest`. Nothing was sent.
    Superseded,
    /// The reply had `ifBotInCharge`, and its sender is not the bot in charge. Nothing was sent.
    TakenOver,
    /// One of the number's caps has no room. Nothing was recorded.
    BudgetExceeded,
    /// The person has stopped this number's marketing. Nothing was recorded.
    OptedOut,
    /// The send has come too far for what was asked, or not far enough.
    Conflict,
    /// Nothing was done, and the same request may work later.
    Unavailable,
    InternalError,
}

/// The serialised form is stored.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "StoredFailure", into = "StoredFailure")]
pub struct Failure {
    pub code: Code,
    pub message: String,
    pub provider_code: Option<i64>,
    /// For the dialects that hand a provider's refusal on as it came.
    pub refusal: Option<Box<Refusal>>,
}

/// The codes that storage format 1 does not have.
const NEWER_CODES: [Code; 3] = [Code::SendCancelled, Code::Superseded, Code::TakenOver];

/// A node of storage format 1 cannot read a code that it does not know. So a newer code is stored beside
/// `SEND_FAILED`, in a member that such a node passes over.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct StoredFailure {
    code: Code,
    error: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    provider_code: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    refusal: Option<Box<Refusal>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    newer_code: Option<Code>,
}

impl From<Failure> for StoredFailure {
    fn from(failure: Failure) -> Self {
        let mut stored = Self {
            code: failure.code,
            error: failure.message,
            provider_code: failure.provider_code,
            refusal: failure.refusal,
            newer_code: None,
        };
        if NEWER_CODES.contains(&failure.code) {
            stored.code = Code::SendFailed;
            stored.newer_code = Some(failure.code);
        }
        stored
    }
}

impl From<StoredFailure> for Failure {
    fn from(stored: StoredFailure) -> Self {
        Self {
            code: stored.newer_code.unwrap_or(stored.code),
            message: stored.error,
            provider_code: stored.provider_code,
            refusal: stored.refusal,
        }
    }
}

/// A provider's "no".
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Refusal {
    pub http_status: u16,
    /// In the shape of the Cloud API's `error`.
    pub error: Value,
}

impl Refusal {
    /// One that Meta would give.
    pub fn like_meta(http_status: u16, code: i64, title: &str, details: &str) -> Self {
        let error = json!({
            "message": format!("(#{code}) {title}"),
            "type": "OAuthException",
            "code": code,
            "error_data": { "messaging_product": "whatsapp", "details": details },
        });
        Self { http_status, error }
    }

    /// Meta's `error.code`. The HTTP status matters only when this is missing.
    pub fn code(&self) -> Option<i64> {
        let code = &self.error["code"];
        code.as_i64().or_else(|| code.as_str()?.parse().ok())
    }

    pub fn subcode(&self) -> Option<i64> {
        self.error["error_subcode"].as_i64()
    }

    pub fn reason(&self) -> String {
        let details = self.error["error_data"]["details"]
            .as_str()
            .or(self.error["error_user_msg"].as_str());
        let reason = match (self.error["message"].as_str(), details) {
            (Some(message), Some(details)) if message != details => format!("{message}: {details}"),
            (Some(only), _) | (None, Some(only)) => only.to_owned(),
            (None, None) => format!("HTTP {}", self.http_status),
        };
        reason.chars().take(MAX_REASON_CHARS).collect()
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        Self {
            refusal: Some(Box::new(refusal.clone())),
            ..Self::refused_by_provider(refusal.code(), &refusal.reason())
        }
    }
}

impl Failure {
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        Self {
            code,
            message: message.into(),
            provider_code: None,
            refusal: None,
        }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(Code::InvalidRequest, message)
    }

    /// The same for an unknown conversation and for another account's.
    pub fn no_such_conversation() -> Self {
        Self::new(Code::NotFound, "No such conversation in this account.")
    }

    pub fn no_such_webhook() -> Self {
        Self::new(Code::NotFound, "No such webhook in this account.")
    }

    pub fn not_joined() -> Self {
        Self::new(
            Code::Forbidden,
            "On this shared number, the person is not joined to this account now.",
        )
    }

    pub fn window_expired() -> Self {
        Self::new(
            Code::ServiceWindowExpired,
            "Service window expired — last inbound message is older than 24 hours.",
        )
    }

    pub fn superseded() -> Self {
        let message =
            "The customer has written again since the event in `ifLatest`. Nothing was sent.";
        Self::new(Code::Superseded, message)
    }

    pub fn taken_over() -> Self {
        let message = "The reply has `ifBotInCharge`, and its sender is not the bot in charge of this conversation. \
                       Nothing was sent.";
        Self::new(Code::TakenOver, message)
    }

    pub fn opted_out() -> Self {
        let message = "This person has stopped marketing messages from this number, and the template is one. \
                       Only they can resume them.";
        Self::new(Code::OptedOut, message)
    }

    pub fn blocked() -> Self {
        Self::new(
            Code::Forbidden,
            "This person is blocked. Unblock them first.",
        )
    }

    pub fn outlived() -> Self {
        Self::new(Code::SendFailed, "Its `ttl` ended before it could be sent.")
    }

    pub fn unknown_outcome(cause: &str) -> Self {
        let message = format!(
            "The outcome is unknown: {cause}. The message may have been delivered, \
             and will not be sent again."
        );
        Self::new(Code::SendOutcomeUnknown, message)
    }

    /// `reason` finishes the sentence "It was not sent, because ...".
    pub fn cancelled(reason: &str) -> Self {
        Self::new(
            Code::SendCancelled,
            format!("It was not sent, because {reason}."),
        )
    }

    pub fn waits_for_provider() -> Self {
        let message = "The provider is not taking messages now. The reply is saved and waits its turn; \
                       `outgoing_message` will have its outcome. Do not send it again.";
        Self::new(Code::SendPending, message)
    }

    pub fn waited_too_long() -> Self {
        let message = "The provider was not taking messages for as long as the reply could wait. Nothing was sent.";
        Self::new(Code::MetaUnreachable, message)
    }

    pub fn cut_short() -> Self {
        Self::unknown_outcome("the relay stopped while calling the provider")
    }

    fn refused_by_provider(provider_code: Option<i64>, reason: &str) -> Self {
        let failure = match provider_code {
            Some(REENGAGEMENT_REQUIRED) => Self::window_expired(),
            Some(PAYMENT_FAULT) => Self::new(
                Code::SendFailed,
                format!("The provider refused the message for a payment fault: {reason}"),
            ),
            Some(NOT_ON_TEST_LIST) => Self::new(
                Code::SendFailed,
                format!(
                    "The provider refused the message: {reason} (A test number writes only to its list of recipients. \
                     If this one is listed, but with a digit more or less, as in Argentina, Brazil and Mexico, put the \
                     list's spelling in the number's `recipient_spellings`.)"
                ),
            ),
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

/// The result of a check. Inside a write, a refusal does not roll the transaction back.
pub type Checked<T> = Result<T, Failure>;
