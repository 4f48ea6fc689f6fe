//! The writer's memory of who has written lately, which saves a three-table look-up a message.

use foldhash::HashMap;

use crate::domain::ids::ConversationId;
use crate::domain::inbound::RepeatKey;
use crate::domain::window::Window;

/// About 16 MB. When it is full, it starts again.
const CAPACITY: usize = 200_000;

/// A hash of an account, a number and all of a sender's identity.
pub type Fingerprint = RepeatKey;

/// A conversation has at most one entry, for the identity that last wrote in it. So any change of
/// identity misses, and takes the way through the tables.
#[derive(Default)]
pub struct RecentSenders {
    conversations: HashMap<Fingerprint, (ConversationId, Window)>,
    fingerprints: HashMap<ConversationId, Fingerprint>,
}

impl RecentSenders {
    pub fn get(&mut self, sender: Fingerprint) -> Option<&mut (ConversationId, Window)> {
        self.conversations.get_mut(&sender)
    }

    pub fn forget(&mut self, conversation: ConversationId) {
        if let Some(earlier) = self.fingerprints.remove(&conversation) {
            self.conversations.remove(&earlier);
        }
    }

    pub fn remember(&mut self, sender: Fingerprint, conversation: ConversationId, window: Window) {
        if self.fingerprints.len() >= CAPACITY {
            *self = Self::default();
        }
        self.forget(conversation);
        self.fingerprints.insert(conversation, sender);
        self.conversations.insert(sender, (conversation, window));
    }

    pub fn is_empty(&self) -> bool {
        self.fingerprints.is_empty()
    }
}
