//! What a caller asks us to send, to whom, and what comes of it.

use std::sync::Arc;
use std::time::Duration;

use super::failure::{Checked, Code, Failure};
use super::files::Attachment;
use super::identity::Identity;
use super::ids::{ConversationId, KeyId, MediaId, MessageId, Seq};
use super::message::{Content, Direction, Message, Origin, SendOutcome, Status};
use super::time::Timestamp;

/// No window stays open for longer.
pub const MAX_WAIT_SECONDS: i64 = 24 * 60 * 60;

const MAX_IDEMPOTENCY_KEY_CHARS: usize = 255;

/// Who a request is for, as the caller names them.
#[derive(Clone, Debug)]
pub enum Target {
    Conversation(String),
    /// The number may be left out when the scope has only one. So may the person, for a receipt.
    Person {
        number: Option<String>,
        who: Option<Identity>,
    },
}

#[expect(clippy::large_enum_variant, reason = "nearly every request is a send")]
pub enum Request {
    Send(Reply),
    Receipt(Receipt),
}

/// Marks a customer's message as read. It is passed on at once, and not recorded.
pub struct Receipt {
    /// The provider's id; `None` for the conversation's latest.
    pub message: Option<String>,
    pub is_typing: bool,
}

/// What must still be so for a reply to go out.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Conditions {
    /// The customer has written nothing after this event.
    pub if_latest: Option<Seq>,
    /// The reply's sender is the bot in charge.
    pub if_bot_in_charge: bool,
}

/// A reply whose content has passed the checks that need no conversation.
#[derive(Default)]
pub struct Reply {
    pub content: Content,
    /// For a reply in Markdown, these are the texts of the messages that follow `content`. Often there are none.
    pub later_texts: Option<Vec<String>>,
    pub conditions: Conditions,
    /// A file that is to be the message. It decides the content's kind if that is empty.
    pub file: Option<Box<NewFile>>,
    /// The number and recipient that the caller believes it is using. They never steer the
    /// reply; a mismatch refuses it.
    pub claimed_number: Option<String>,
    pub claimed_recipient: Option<String>,
    pub idempotency_key: Option<String>,
    /// A linked file whose name does not tell what kind of message it should be.
    pub untyped_file: Option<Box<UntypedFile>>,
    /// A closed window fails the send once it is recorded, instead of refusing the request.
    pub fails_late: bool,
    /// How long it may wait while the provider is not taking messages. `None` leaves that to the number's settings.
    pub wait: Option<Duration>,
    /// For a widget's reply, this is the key that made its token.
    pub widget_key: Option<KeyId>,
}

/// Returns the idempotency key under which a send is sent again. No caller's key has a control character.
pub fn resend_key(send: MessageId) -> String {
    format!("\u{1}resend:{send}")
}

impl Reply {
    /// Makes the reply that sends a message again. Only one that certainly did not go out is accepted.
    pub fn resending(message: &Message, wait: Option<Duration>) -> Checked<Self> {
        let (Direction::Outbound(progress), Origin::Live) = (&message.direction, message.origin)
        else {
            return Err(Failure::new(
                Code::Conflict,
                "Only a message that this relay has sent can be resent.",
            ));
        };
        if progress.status != Status::Failed {
            let status = progress.status.name();
            let complaint =
                format!("Only a failed send can be resent, and this one's status is `{status}`.");
            return Err(Failure::new(Code::Conflict, complaint));
        }
        let mut content = Content::clone(&message.content);
        // Each part of a reply is resent by itself.
        if let Some(notes) = &mut content.notes {
            notes.later_parts = None;
        }
        Ok(Self {
            content,
            idempotency_key: Some(resend_key(message.id)),
            wait,
            ..Self::default()
        })
    }

    /// Returns the idempotency key as it is stored. Widgets' keys are kept apart, so that none can use up a bot's.
    pub fn stored_key(&self) -> Option<String> {
        let key = self.idempotency_key.as_ref()?;
        if self.widget_key.is_some() {
            return Some(format!("\u{1}widget:{key}"));
        }
        Some(key.clone())
    }

    /// Roughly the bytes that this holds.
    pub fn weight(&self) -> usize {
        let later_texts = self.later_texts.iter().flatten();
        self.content.weight() + later_texts.map(String::len).sum::<usize>()
    }

    pub fn is_refused_by_a_closed_window(&self) -> bool {
        self.content.needs_window() && !self.fails_late
    }
}

/// Changes a reply's content to suit its file's media type.
pub type Retype = Box<dyn FnOnce(String, &mut Content) -> Result<(), Failure> + Send + Sync>;

/// A file that goes as a document unless its server says what it is.
pub struct UntypedFile {
    pub url: String,
    pub retype: Retype,
}

pub struct NewFile {
    pub source: FileSource,
    pub mime_type: Option<String>,
    pub file_name: Option<String>,
}

pub enum FileSource {
    Stored(MediaId),
    Url(String),
    Bytes(Vec<u8>),
}

/// A reply as it is recorded.
#[derive(Clone)]
pub struct Draft {
    pub content: Arc<Content>,
    pub later_texts: Option<Vec<String>>,
    pub conditions: Conditions,
    pub file: Option<Arc<Attachment>>,
    /// It is a template, and its category has not been asked for.
    pub may_be_marketing: bool,
    /// The key as it is stored.
    pub idempotency_key: Option<String>,
    pub wait_until: Option<Timestamp>,
    pub widget_key: Option<KeyId>,
}

/// What became of a request.
#[derive(Clone, Debug)]
pub struct ReplyResult {
    /// `None` when nothing was recorded. For a reply in several parts, this is the first.
    pub send: Option<(ConversationId, MessageId)>,
    /// For a reply in several parts, this is the first failure, or else the first part's outcome.
    pub outcome: SendOutcome,
    /// What the recorded reply says that it answers. For a repeat, that may not be what the request said.
    pub in_answer_to: Option<Seq>,
    /// Only a reply in Markdown has parts.
    pub parts: Option<Vec<PartResult>>,
}

#[derive(Clone, Debug)]
pub struct PartResult {
    pub send: MessageId,
    /// `None` unless the provider has accepted the part.
    pub provider_id: Option<String>,
}

impl ReplyResult {
    pub fn new(send: Option<(ConversationId, MessageId)>, outcome: SendOutcome) -> Self {
        Self {
            send,
            outcome,
            in_answer_to: None,
            parts: None,
        }
    }
}

impl From<Failure> for ReplyResult {
    fn from(failure: Failure) -> Self {
        Self::new(None, Err(failure))
    }
}

pub fn check_idempotency_key(key: &str) -> Result<(), Failure> {
    let fits = (1..=MAX_IDEMPOTENCY_KEY_CHARS).contains(&key.chars().count());
    if fits && !key.chars().any(char::is_control) {
        return Ok(());
    }
    Err(Failure::invalid(format!(
        "An idempotency key needs 1 to {MAX_IDEMPOTENCY_KEY_CHARS} printable characters."
    )))
}
