//! The latest frames between an account's bots and its sandbox conversations, for a developer to watch.

use std::collections::VecDeque;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::domain::event::Event;
use crate::domain::ids::{ConversationId, Seq};
use crate::domain::time::Timestamp;
use crate::numbers::Numbers;

const KEPT_FRAMES: usize = 300;
const KEPT_CONVERSATIONS: usize = 32;
const MAX_FRAME_BYTES: usize = 8 * 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FrameDirection {
    ToBot,
    FromBot,
}

#[derive(Clone)]
pub struct TappedFrame {
    /// Ids keep growing, also across a restart.
    pub id: i64,
    pub at: Timestamp,
    pub direction: FrameDirection,
    pub text: String,
    pub is_cut: bool,
    conversation: ConversationId,
    /// The event that this frame delivered.
    event: Option<Seq>,
}

pub struct Tap {
    numbers: Arc<Numbers>,
    kept: Mutex<TappedFrames>,
}

#[derive(Default)]
struct TappedFrames {
    frames: VecDeque<TappedFrame>,
    /// The conversations that are known to be on a sandbox number. A reply does not name its number.
    conversations: VecDeque<ConversationId>,
}

impl TappedFrames {
    fn push(
        &mut self,
        conversation: ConversationId,
        direction: FrameDirection,
        frame: &str,
        event: Option<Seq>,
    ) {
        let at = Timestamp::now();
        let id = self
            .frames
            .back()
            .map_or(at.millis() * 1000, |last| last.id + 1);
        if self.frames.len() == KEPT_FRAMES {
            self.frames.pop_front();
        }
        self.frames.push_back(TappedFrame {
            id,
            at,
            direction,
            text: frame[..frame.floor_char_boundary(MAX_FRAME_BYTES)].into(),
            is_cut: frame.len() > MAX_FRAME_BYTES,
            conversation,
            event,
        });
    }

    fn watch(&mut self, conversation: ConversationId) {
        self.conversations.retain(|known| *known != conversation);
        self.conversations.push_front(conversation);
        self.conversations.truncate(KEPT_CONVERSATIONS);
    }
}

impl Tap {
    pub(in crate::actors) fn new(numbers: Arc<Numbers>) -> Self {
        Self {
            numbers,
            kept: Mutex::default(),
        }
    }

    pub(in crate::actors) fn note_event(&self, event: &Event, frame: &str) {
        if let Some((conversation, number)) = event.conversation.zip(event.number.as_ref())
            && self.numbers.is_sandbox(number)
        {
            let mut kept = self.kept.lock();
            kept.watch(conversation);
            kept.push(conversation, FrameDirection::ToBot, frame, Some(event.seq));
        }
    }

    /// Notes a bot's frame that names only an event, if that event's own frame is kept.
    pub(in crate::actors) fn note_about_event(&self, seq: Seq, frame: &str) {
        let mut kept = self.kept.lock();
        let delivery = kept.frames.iter().rfind(|kept| kept.event == Some(seq));
        if let Some(conversation) = delivery.map(|delivery| delivery.conversation) {
            kept.push(conversation, FrameDirection::FromBot, frame, None);
        }
    }

    pub fn is_watching(&self, conversation: ConversationId) -> bool {
        self.kept.lock().conversations.contains(&conversation)
    }

    /// Does nothing for a conversation that is not known to be the sandbox's.
    pub fn note(&self, conversation: ConversationId, direction: FrameDirection, frame: &str) {
        let mut kept = self.kept.lock();
        if kept.conversations.contains(&conversation) {
            kept.push(conversation, direction, frame, None);
        }
    }

    /// Returns the frames after the one with this id, oldest first. The caller has checked that the conversation
    /// is on a sandbox number.
    pub fn frames(&self, conversation: ConversationId, after: i64) -> Vec<TappedFrame> {
        let mut kept = self.kept.lock();
        kept.watch(conversation);
        let is_wanted =
            |frame: &&TappedFrame| frame.conversation == conversation && frame.id > after;
        kept.frames.iter().filter(is_wanted).cloned().collect()
    }
}
