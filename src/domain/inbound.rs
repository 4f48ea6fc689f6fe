//! What a provider's webhook tells us, once read.

use std::sync::Arc;

use ring::digest;

use super::event::StatusReport;
use super::event::account::AccountEvent;
use super::files;
use super::identity::Identity;
use super::ids::{AccountId, MessageId, NumberId};
use super::message::{Content, Origin};
use super::time::Timestamp;

/// A message in either direction that did not go through our outbox.
#[derive(Clone, Debug)]
pub struct Arrival {
    pub number: NumberId,
    pub provider_id: String,
    pub customer: Arc<Identity>,
    pub is_from_customer: bool,
    pub origin: Origin,
    pub sent_at: Timestamp,
    pub content: Arc<Content>,
    /// Where its file is, from a provider that has no ids for files.
    pub file_link: Option<String>,
}

impl Arrival {
    /// The window is the number's, whichever responder has the conversation, so a standby copy opens it too.
    pub fn opens_window(&self) -> bool {
        let is_recent = matches!(self.origin, Origin::Live | Origin::Standby);
        self.is_from_customer && is_recent && self.content.opens_window()
    }

    /// The provider's id for the message's file.
    pub fn file_id(&self) -> Option<&str> {
        let has_file = files::KINDS.contains(&&*self.content.kind);
        has_file.then(|| self.content.part()["id"].as_str())?
    }

    pub fn is_placeholder(&self) -> bool {
        self.content.is_placeholder()
    }

    fn key(&self, as_placeholder: bool) -> RepeatKey {
        // A copy must not hide the live message, which comes when the conversation is handed over.
        let (number, id) = (&self.number, &self.provider_id);
        match (as_placeholder, self.is_from_customer, self.origin) {
            (true, _, Origin::Live) => RepeatKey::of("placeholder", number, id),
            (true, ..) => RepeatKey::of_copied_placeholder(number, id),
            (false, true, Origin::Live) => RepeatKey::of_message(number, id),
            (false, is_from_customer, _) => RepeatKey::of_copy(number, id, is_from_customer),
        }
    }
}

#[derive(Clone, Debug)]
pub enum Update {
    Message(Arrival),
    Account {
        number: Option<NumberId>,
        news: Arc<AccountEvent>,
        /// What tells it from other news: the provider's own text, with its ids and time.
        text: String,
    },
    Status {
        number: NumberId,
        /// Our id for the send, which the provider hands back.
        send: Option<MessageId>,
        recipient: Identity,
        report: Arc<StatusReport>,
    },
    Call {
        number: NumberId,
        provider_id: String,
        caller: Identity,
        at: Timestamp,
    },
    /// Another responder has passed this customer's conversation to us.
    Handover {
        number: NumberId,
        customer: Identity,
        /// What tells it from other hand-overs: the provider's own text, with its time.
        text: String,
    },
    /// People have stopped or resumed the number's marketing messages. The `Account` update of the same change follows.
    Preferences {
        number: NumberId,
        choices: Vec<MarketingChoice>,
        /// The `text` of that update, so that a repeat of one is a repeat of both.
        text: String,
    },
    /// A person has a new BSUID, and no message says so. The `Account` update of the same change follows.
    IdChange {
        number: NumberId,
        change: Box<IdChange>,
        /// The `text` of that update, so that a repeat of one is a repeat of both.
        text: Arc<str>,
    },
    /// A file that the business once sent, to someone whom only its placeholder in the history names.
    HistoryFile {
        number: NumberId,
        provider_id: String,
        content: Arc<Content>,
    },
    /// Stored and counted, but delivered to nobody.
    Kept {
        reason: KeptReason,
        detail: String,
        payload: Vec<u8>,
    },
}

#[derive(Clone, Debug)]
pub struct MarketingChoice {
    pub customer: Identity,
    pub is_opted_out: bool,
    pub at: Timestamp,
}

#[derive(Clone, Debug)]
pub struct IdChange {
    pub old: Identity,
    pub new: Identity,
    pub at: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeptReason {
    /// Not in a shape that we can read.
    Unreadable,
    /// For no number that has the secret it was signed with.
    Unrouted,
    /// Of a kind that the relay does not act on.
    Unhandled,
}

impl KeptReason {
    pub const ALL: [Self; 3] = [Self::Unreadable, Self::Unrouted, Self::Unhandled];

    pub fn name(self) -> &'static str {
        match self {
            Self::Unreadable => "unreadable",
            Self::Unrouted => "unrouted",
            Self::Unhandled => "unhandled",
        }
    }
}

/// The unique key by which a provider's repeat is known: 128 bits of SHA-256 over what makes the
/// item itself. Keys are stored, so their recipes must not change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RepeatKey(pub [u8; 16]);

impl RepeatKey {
    fn over(parts: &[&[u8]]) -> Self {
        let mut hash = digest::Context::new(&digest::SHA256);
        for part in parts {
            hash.update(&(part.len() as u32).to_be_bytes());
            hash.update(part);
        }
        let mut key = [0; 16];
        key.copy_from_slice(&hash.finish().as_ref()[..16]);
        Self(key)
    }

    /// Stands for a sender on a number, with every part of their identity. It is never stored.
    pub fn of_sender(account: &AccountId, number: &NumberId, who: &Identity) -> Self {
        let Identity {
            phone,
            user_id,
            parent_user_id,
            username,
            name,
        } = who;
        let [a, b, c, d, e] = [phone, user_id, parent_user_id, username, name]
            .map(|part| part.as_deref().unwrap_or("\0"));
        Self::over(&[account, &**number, a, b, c, d, e].map(str::as_bytes))
    }

    /// It names no account, so a repeat is known also after its sender has joined another.
    pub fn of(class: &str, number: &NumberId, provider_id: &str) -> Self {
        Self::over(&[class, number, provider_id].map(str::as_bytes))
    }

    /// Each that a message with this id may have.
    pub fn all_of(number: &NumberId, provider_id: &str) -> [Self; 4] {
        ["message", "send", "copy", "placeholder"].map(|class| Self::of(class, number, provider_id))
    }

    /// The key under which a send is found by the provider's id for it.
    pub fn of_send(number: &NumberId, provider_id: &str) -> Self {
        Self::of("send", number, provider_id)
    }

    /// The key of a message of the history or of a standby copy, in its direction.
    pub fn of_copy(number: &NumberId, provider_id: &str, is_from_customer: bool) -> Self {
        let class = if is_from_customer { "copy" } else { "send" };
        Self::of(class, number, provider_id)
    }

    /// The key of a placeholder that did not come live.
    pub fn of_copied_placeholder(number: &NumberId, provider_id: &str) -> Self {
        Self::of("copied placeholder", number, provider_id)
    }

    /// The key of a customer's live message.
    pub fn of_message(number: &NumberId, provider_id: &str) -> Self {
        Self::of("message", number, provider_id)
    }
}

impl Update {
    /// Whether storing this may leave a file to be fetched.
    pub fn may_bring_file(&self) -> bool {
        match self {
            Self::Message(arrival) => {
                arrival.file_id().is_some()
                    || (arrival.origin == Origin::History && arrival.is_placeholder())
            }
            Self::HistoryFile { .. } => true,
            _ => false,
        }
    }

    /// For a placeholder or a copy, the key of the real message, which makes it needless.
    pub fn superseding_key(&self) -> Option<RepeatKey> {
        match self {
            Self::Message(arrival) if arrival.is_placeholder() => Some(arrival.key(false)),
            Self::Message(copy) if copy.origin != Origin::Live => {
                Some(RepeatKey::of_message(&copy.number, &copy.provider_id))
            }
            _ => None,
        }
    }

    /// Returns the business number that the update is about, if it names one.
    pub fn number(&self) -> Option<&NumberId> {
        match self {
            Self::Message(arrival) => Some(&arrival.number),
            Self::Status { number, .. }
            | Self::Call { number, .. }
            | Self::Preferences { number, .. }
            | Self::IdChange { number, .. }
            | Self::HistoryFile { number, .. }
            | Self::Handover { number, .. } => Some(number),
            Self::Account { number, .. } => number.as_ref(),
            Self::Kept { .. } => None,
        }
    }

    pub fn repeat_key(&self, account: &AccountId) -> RepeatKey {
        match self {
            Self::Message(arrival) => arrival.key(arrival.is_placeholder()),
            Self::Account { text, .. } | Self::Preferences { text, .. } => {
                RepeatKey::over(&[account, "account", text].map(str::as_bytes))
            }
            Self::Status {
                number,
                recipient,
                report,
                ..
            } => {
                // In a group, each participant has a status of their own.
                let who = recipient.phone.as_deref().or(recipient.aliases().next());
                let id = &report.provider_id;
                let status = &report.status;
                let who = who.unwrap_or("");
                RepeatKey::over(&["status", number, id, status, who].map(str::as_bytes))
            }
            Self::Call {
                number,
                provider_id,
                ..
            } => RepeatKey::of("call", number, provider_id),
            Self::IdChange { text, .. } => {
                RepeatKey::over(&[account, "account", text].map(str::as_bytes))
            }
            Self::HistoryFile {
                number,
                provider_id,
                ..
            } => RepeatKey::of_send(number, provider_id),
            Self::Handover { number, text, .. } => RepeatKey::of("handover", number, text),
            Self::Kept { payload, .. } => RepeatKey::over(&[account.as_bytes(), b"kept", payload]),
        }
    }
}
