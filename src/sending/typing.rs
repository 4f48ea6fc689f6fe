//! Keeping the typing indicator up while a bot works on a message.

use std::collections::HashMap;
use std::time::Duration;

use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};
use parking_lot::Mutex;

use super::receipts::ReadReceipts;
use crate::conversations::{History, Listing};
use crate::domain::access::Scope;
use crate::domain::event::EventBody;
use crate::domain::failure::{Checked, Code, Failure};
use crate::domain::ids::{ConversationId, KeyId, MessageId, Seq};
use crate::domain::message::{Direction, Message, Origin};
use crate::domain::page::PageRequest;
use crate::domain::time::Timestamp;
use crate::log::EventLog;
use crate::providers::retry::SendFault;

/// WhatsApp takes the indicator down after this long, or with the next message.
const INDICATOR_LASTS: Duration = Duration::from_secs(25);

/// A bot's frames about one event renew the indicator this often at most.
const RENEW_EVERY: Duration = Duration::from_secs(10);

/// The frames about several events of one burst all lead to its last message, and share one call within this time.
const CALLS_APART: Duration = Duration::from_secs(8);

const RECENT_MESSAGES: PageRequest = PageRequest {
    cursor: None,
    limit: 10,
};

/// What this node remembers of typing indicators.
pub(super) struct TypingState {
    by_event: DefaultKeyedRateLimiter<(KeyId, Seq)>,
    by_message: DefaultKeyedRateLimiter<MessageId>,
    /// When each sandbox conversation's indicator was last asked for. The sandbox phone has no provider to tell it.
    in_sandbox: Mutex<HashMap<ConversationId, Timestamp>>,
}

impl Default for TypingState {
    fn default() -> Self {
        let once_in = |period| Quota::with_period(period).expect("the period is not zero");
        Self {
            by_event: RateLimiter::keyed(once_in(RENEW_EVERY)),
            by_message: RateLimiter::keyed(once_in(CALLS_APART)),
            in_sandbox: Mutex::default(),
        }
    }
}

impl TypingState {
    pub fn show_in_sandbox(&self, conversation: ConversationId, asked_at: Timestamp) {
        self.in_sandbox.lock().insert(conversation, asked_at);
    }
}

/// Whether a provider takes this message's id in a read receipt.
fn can_be_marked(message: &Message) -> bool {
    matches!(message.direction, Direction::Inbound { .. })
        && message.origin == Origin::Live
        && !["reaction", "system", "edit", "revoke"].contains(&message.content.kind.as_str())
}

fn has_reply_since(history: &History, time: Timestamp) -> bool {
    let settled = history.page.items.iter().map(|(_, message)| message);
    let mut messages = settled.chain(&history.pending);
    messages.any(|message| {
        matches!(message.direction, Direction::Outbound(_)) && message.sent_at >= time
    })
}

impl ReadReceipts {
    /// Whether it is time for `show_typing` again, for this key's frames about this event.
    pub fn is_typing_due(&self, key: KeyId, seq: Seq) -> bool {
        self.typing.by_event.check_key(&(key, seq)).is_ok()
    }

    /// Shows the typing indicator in the conversation of the event `seq`, which marks its latest message as read.
    pub async fn show_typing(&self, log: &EventLog, scope: &Scope, seq: Seq) -> Checked<()> {
        let asked_at = Timestamp::now();
        let event = log.event(&scope.account, seq).await?;
        let Some((id, body)) = event.and_then(|event| Some((event.conversation?, event.body)))
        else {
            let message = format!("`seq` is {seq}, which is no event of a conversation.");
            return Err(Failure::new(Code::NotFound, message));
        };
        let conversation = self.access.own_conversation(scope, &id.to_string()).await?;
        let number = self.numbers.in_scope(scope, Some(&conversation.number))?;
        self.shared_numbers
            .check_joined(&scope.account, &number, &conversation.contact)
            .await?;

        let history = self.recent_history(conversation.id).await?;
        // An indicator that came after the answer would stay up with nothing to follow it.
        if has_reply_since(&history, asked_at) {
            return Ok(());
        }
        let mut candidates: Vec<_> = history
            .page
            .items
            .iter()
            .map(|(_, message)| message)
            .collect();
        if let EventBody::Message(own) = &body {
            candidates.push(own);
        }
        let Some(message) = candidates
            .into_iter()
            .find(|message| can_be_marked(message))
        else {
            return Ok(());
        };
        let Some(provider_id) = &message.provider_id else {
            return Ok(());
        };
        if self.typing.by_message.check_key(&message.id).is_err() {
            return Ok(());
        }

        let to = conversation.contact.address();
        let marked = number.provider.mark_read(provider_id, to, true).await;
        marked.map_err(SendFault::of_other_request)?;
        if number.is_sandbox() {
            self.typing.show_in_sandbox(conversation.id, asked_at);
        }
        self.conversations
            .mark_read_through(&scope.account, conversation.id, message.id)
            .await?;
        Ok(())
    }

    /// Whether a sandbox phone shows the indicator, by what this node has been asked.
    pub async fn is_typing_in_sandbox(&self, conversation: ConversationId) -> Checked<bool> {
        let asked_at = self.typing.in_sandbox.lock().get(&conversation).copied();
        let Some(asked_at) = asked_at.filter(|at| *at + INDICATOR_LASTS > Timestamp::now()) else {
            return Ok(false);
        };
        let history = self.recent_history(conversation).await?;
        Ok(!has_reply_since(&history, asked_at))
    }

    /// Forgets the indicators that have ended.
    pub fn tidy(&self) {
        let typing = &self.typing;
        typing.by_event.retain_recent();
        typing.by_event.shrink_to_fit();
        typing.by_message.retain_recent();
        typing.by_message.shrink_to_fit();
        let ended_by = Timestamp::now() - INDICATOR_LASTS;
        typing.in_sandbox.lock().retain(|_, at| *at > ended_by);
    }

    async fn recent_history(&self, conversation: ConversationId) -> Checked<History> {
        let history =
            self.conversations
                .history(conversation, Listing::NewestFirst, RECENT_MESSAGES);
        Ok(history.await?)
    }
}
