//! Showing a bot's replies over HTTP among a sandbox conversation's frames, in the shape that the socket gives them.

use std::sync::Arc;

use serde_json::json;

use super::outcome::ReplyStatus;
use crate::actors::{FrameDirection, Tap};
use crate::api::App;
use crate::domain::access::Scope;
use crate::domain::ids::ConversationId;
use crate::domain::reply::Target;

pub(super) struct TappedSend {
    tap: Arc<Tap>,
    conversation: ConversationId,
}

impl TappedSend {
    /// Returns `None` for a conversation that nobody watches. `body` is valid JSON.
    pub fn note_request(app: &App, scope: &Scope, target: &Target, body: &[u8]) -> Option<Self> {
        let Target::Conversation(id) = target else {
            return None;
        };
        let conversation = ConversationId::parse(id)?;
        let tap = app.actors.sockets.tap(&scope.account);
        if !tap.is_watching(conversation) {
            return None;
        }
        let data = String::from_utf8_lossy(body);
        let frame = format!(r#"{{"type":"whatsapp_reply","via":"http","data":{data}}}"#);
        tap.note(conversation, FrameDirection::FromBot, &frame);
        Some(Self { tap, conversation })
    }

    pub fn note_answer(self, status: &ReplyStatus<'_>) {
        let frame = json!({ "type": "reply_status", "via": "http", "data": status });
        self.tap
            .note(self.conversation, FrameDirection::ToBot, &frame.to_string());
    }
}
