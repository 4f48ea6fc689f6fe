//! Limits on open sockets.

use crate::config::Limits;
use crate::domain::access::Caller;
use crate::domain::ids::{AccountId, ConversationId};

/// What sockets are counted against. Widgets are apart from bots, so that they cannot lock them
/// out, and one conversation's cannot lock out another's.
#[derive(PartialEq, Eq, Hash)]
pub enum Quota {
    Bots(AccountId),
    Widgets(AccountId),
    Conversation(ConversationId),
}

impl Quota {
    pub fn of(caller: &Caller) -> Vec<Self> {
        let account = caller.scope.account.clone();
        match caller.scope.conversation {
            Some(id) => vec![Self::Widgets(account), Self::Conversation(id)],
            None => vec![Self::Bots(account)],
        }
    }

    pub fn limit(&self, limits: &Limits) -> u32 {
        match self {
            Self::Bots(_) | Self::Widgets(_) => limits.sockets_per_account.get(),
            Self::Conversation(_) => limits.widget_sockets_per_conversation.get(),
        }
    }
}
