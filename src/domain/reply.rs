//! The rules that a reply must pass.

use super::failure::Failure;
use super::identity::Identity;
use super::ids::{ConversationId, MessageId, NumberId};
use super::message::{Content, SendOutcome};
use super::window::Window;

/// WhatsApp's limit, counted in Unicode code points.
pub const MAX_TEXT_CHARS: usize = 4096;
const MAX_IDEMPOTENCY_KEY_CHARS: usize = 255;

/// One person on one number.
#[derive(Clone, Debug)]
pub struct Conversation {
    pub id: ConversationId,
    pub number: NumberId,
    /// The identity in the person's latest message.
    pub contact: Identity,
    pub window: Window,
}

/// A reply whose content has passed the checks that need no conversation.
#[derive(Clone, Debug)]
pub struct Reply {
    pub content: Content,
    /// The number and recipient that the caller believes it is using. They never steer the
    /// reply; a mismatch refuses it.
    pub claimed_number: Option<String>,
    pub claimed_recipient: Option<String>,
    pub idempotency_key: Option<String>,
}

/// What became of a reply.
#[derive(Clone, Debug)]
pub struct ReplyResult {
    /// `None` when the reply was refused before it was recorded.
    pub send: Option<MessageId>,
    pub outcome: SendOutcome,
}

impl From<Failure> for ReplyResult {
    fn from(failure: Failure) -> Self {
        Self {
            send: None,
            outcome: Err(failure),
        }
    }
}

pub fn check_text(text: &str) -> Result<(), Failure> {
    if text.trim().is_empty() {
        return Err(Failure::invalid("`text` is empty."));
    }
    if text.contains('\0') {
        return Err(Failure::invalid("`text` holds a NUL character."));
    }
    match text.chars().count() {
        ..=MAX_TEXT_CHARS => Ok(()),
        length => Err(Failure::invalid(format!(
            "`text` has {length} characters; the limit is {MAX_TEXT_CHARS}."
        ))),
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn the_limit_counts_characters_of_any_width(c in "[a-zé語😀]", length in 4090..4103_usize) {
            prop_assert_eq!(check_text(&c.repeat(length)).is_ok(), length <= 4096);
        }
    }
}
