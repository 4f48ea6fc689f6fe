//! The writer's memory of who has written lately, which saves a three-table look-up a message.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use crate::db::{Batch, WriterState};
use crate::domain::conversation::Conversation;
use crate::domain::ids::ConversationId;
use crate::domain::inbound::RepeatKey;
use crate::domain::routing::Override;
use crate::domain::window::Window;

/// This many senders take about 18 MB. When the cache is full, it is emptied.
const CAPACITY: usize = 200_000;

/// What the writer remembers of conversations.
#[derive(Default)]
pub struct ConversationCache {
    senders: RecentSenders,
    /// The conversations that have changed in the open transaction.
    changed: HashSet<ConversationId>,
}

impl WriterState for ConversationCache {
    fn begin(&mut self) {
        self.changed = HashSet::default();
    }

    fn discard(&mut self) {
        self.senders = RecentSenders::default();
    }

    fn holds_memory(&self) -> bool {
        !self.senders.is_empty()
    }
}

pub fn recent_senders<'a>(batch: &'a mut Batch<'_>) -> &'a mut RecentSenders {
    &mut batch.state_mut::<ConversationCache>().senders
}

/// Drops what is remembered of a conversation. Call it whenever the conversation's row changes.
pub fn forget(batch: &mut Batch<'_>, id: ConversationId) {
    let cache = batch.state_mut::<ConversationCache>();
    cache.senders.forget(id);
    cache.changed.insert(id);
}

/// Whether a copy of the conversation from the start of this transaction is out of date.
pub fn has_changed(batch: &Batch<'_>, id: ConversationId) -> bool {
    batch.state::<ConversationCache>().changed.contains(&id)
}

/// A hash of an account, a number and all of a sender's identity.
pub type Fingerprint = RepeatKey;

/// The part of a conversation that is needed to append one of its events.
#[derive(Clone)]
pub struct ConversationState {
    pub id: ConversationId,
    pub window: Window,
    pub routing: Option<Arc<Override>>,
}

impl From<Conversation> for ConversationState {
    fn from(
        Conversation {
            id,
            window,
            routing,
            ..
        }: Conversation,
    ) -> Self {
        Self {
            id,
            window,
            routing,
        }
    }
}

/// A conversation has at most one entry, for the identity that last wrote in it. So any change of
/// identity misses, and takes the way through the tables.
#[derive(Default)]
pub struct RecentSenders {
    conversations: HashMap<Fingerprint, ConversationState>,
    fingerprints: HashMap<ConversationId, Fingerprint>,
}

impl RecentSenders {
    pub fn get(&mut self, sender: Fingerprint) -> Option<&mut ConversationState> {
        self.conversations.get_mut(&sender)
    }

    pub fn forget(&mut self, conversation: ConversationId) {
        if let Some(earlier) = self.fingerprints.remove(&conversation) {
            self.conversations.remove(&earlier);
        }
    }

    pub fn remember(&mut self, sender: Fingerprint, state: ConversationState) {
        if self.fingerprints.len() >= CAPACITY {
            *self = Self::default();
        }
        self.forget(state.id);
        self.fingerprints.insert(state.id, sender);
        self.conversations.insert(sender, state);
    }

    pub fn is_empty(&self) -> bool {
        self.fingerprints.is_empty()
    }
}
