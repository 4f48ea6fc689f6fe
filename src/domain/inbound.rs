//! What a provider's webhook tells us, once read.

use std::sync::Arc;

use ring::digest;

use super::event::StatusReport;
use super::identity::Identity;
use super::ids::{AccountId, MessageId, NumberId};
use super::message::Content;
use super::time::Timestamp;

/// A message of this type may be followed by the real one, under the same id.
const PLACEHOLDER: &str = "unsupported";

#[derive(Clone, Debug)]
pub enum Update {
    Message {
        number: NumberId,
        provider_id: String,
        sender: Arc<Identity>,
        sent_at: Timestamp,
        content: Arc<Content>,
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
    /// Stored and counted, but delivered to nobody.
    Kept {
        reason: KeptReason,
        detail: String,
        payload: Vec<u8>,
    },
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

    /// The key under which a send is found by the provider's id for it.
    pub fn of_send(account: &AccountId, number: &NumberId, provider_id: &str) -> Self {
        Self::over(&[account, "send", number, provider_id].map(str::as_bytes))
    }
}

impl Update {
    /// For a placeholder, the key of the real message, which makes it needless.
    pub fn superseding_key(&self, account: &AccountId) -> Option<RepeatKey> {
        match self {
            Self::Message {
                number,
                provider_id,
                content,
                ..
            } if content.kind == PLACEHOLDER => Some(RepeatKey::over(
                &[account, "message", number, provider_id].map(str::as_bytes),
            )),
            _ => None,
        }
    }

    pub fn repeat_key(&self, account: &AccountId) -> RepeatKey {
        match self {
            Self::Message {
                number,
                provider_id,
                content,
                ..
            } => {
                let class = match content.kind.as_str() {
                    PLACEHOLDER => "placeholder",
                    _ => "message",
                };
                RepeatKey::over(&[account, class, number, provider_id].map(str::as_bytes))
            }
            Self::Status {
                number,
                recipient,
                report,
                ..
            } => {
                // In a group, each participant has a status of their own.
                let who = recipient.phone.as_deref().or(recipient.aliases().next());
                let (id, status, who) = (&report.provider_id, &report.status, who.unwrap_or(""));
                RepeatKey::over(&[account, "status", number, id, status, who].map(str::as_bytes))
            }
            Self::Call {
                number,
                provider_id,
                ..
            } => RepeatKey::over(&[account, "call", number, provider_id].map(str::as_bytes)),
            Self::Kept { payload, .. } => RepeatKey::over(&[account.as_bytes(), b"kept", payload]),
        }
    }
}
