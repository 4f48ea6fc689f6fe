//! What becomes of the frames and pongs that a socket's peer sends.

use std::sync::Arc;

use super::session::Session;
use crate::accounts::Traffic;
use crate::actors::conversation::dispatch::Submission;
use crate::actors::dialect::{Incoming, Notice};
use crate::actors::sockets::tap::{FrameDirection, Tap};
use crate::domain::failure::{Checked, Failure};
use crate::domain::ids::{ConversationId, Seq};
use crate::domain::message::Accepted;
use crate::domain::reply::{ReplyResult, Target};
use crate::sending::Responder;

impl Session {
    pub(super) fn take_pong(&mut self, payload: &[u8]) {
        if let Some(seq) = self.receipt.on_pong(payload)
            && self.moves_position
        {
            self.sockets.relay.positions.confirm(self.caller.key, seq);
        }
    }

    pub(super) fn take_frame(&mut self, frame: &[u8]) {
        let Ok(text) = str::from_utf8(frame) else {
            let failure = Failure::invalid("A frame must be JSON in UTF-8.");
            return self.refuse(self.error_frame(&failure));
        };
        match self.dialect.read(text) {
            Incoming::Refused(answer) => self.refuse(answer),
            Incoming::Ack(seq) => self.take_ack(seq),
            Incoming::Working { seq, is_typing } => {
                if let Some(tap) = &self.tap {
                    tap.note_about_event(seq, text);
                }
                self.take_working(seq, is_typing);
            }
            Incoming::Request {
                target,
                request,
                answer,
            } => {
                self.control.expect_answer();
                let control = self.control.clone();
                let tapped = self
                    .tap
                    .clone()
                    .map(|tap| TappedRequest::new(tap, &target, text));
                let responder = Responder::new(frame.len(), move |result: ReplyResult| {
                    let conversation = result.send.map(|(conversation, _)| conversation);
                    let frame = answer(result);
                    if let Some(tapped) = tapped
                        && let Some(frame) = &frame
                    {
                        tapped.answered(conversation, frame);
                    }
                    control.answer(frame);
                });
                if let Err(limited) = self.count_against_rate() {
                    return responder.answer(limited);
                }
                let request = request.and_then(|request| self.caller.may_ask(request));
                let submission = Submission {
                    scope: self.scope().into_owned(),
                    target,
                    request,
                };
                self.dispatcher
                    .submit(&self.sockets.conversations, submission, responder);
            }
        }
    }

    /// An `ack` that was asked for counts against no rate.
    fn take_ack(&mut self, seq: Seq) {
        let Some(member) = &mut self.member else {
            let message = "`ack` is for groups. On this socket, answering pings confirms receipt.";
            return self.refuse(self.error_frame(&Failure::invalid(message)));
        };
        if let Err(failure) = member.ack(seq) {
            self.refuse(self.dialect.notice(Notice::NotAwaited(seq, &failure)));
        }
    }

    /// Outside a group no event has a timeout, so only the typing indicator is left to see to. Inside one, a frame
    /// about an event that awaits its `ack` counts against no rate.
    fn take_working(&mut self, seq: Seq, is_typing: bool) {
        match &mut self.member {
            Some(member) => {
                if let Err(failure) = member.keep_working(seq) {
                    return self.refuse(self.dialect.notice(Notice::NotAwaited(seq, &failure)));
                }
            }
            None => {
                if let Err(limited) = self.count_against_rate() {
                    return self.control.send_frame(self.error_frame(&limited));
                }
            }
        }
        if is_typing {
            self.show_typing(seq);
        }
    }

    /// The peer hears of this only if it fails.
    fn show_typing(&self, seq: Seq) {
        let relay = self.sockets.relay.clone();
        if !relay.receipts.is_typing_due(self.caller.key, seq) {
            return;
        }
        self.control.expect_answer();
        let control = self.control.clone();
        let dialect = self.dialect.clone();
        let mut responder = Responder::new(0, move |result: ReplyResult| {
            let failure = result.outcome.err();
            control.answer(failure.map(|failure| dialect.notice(Notice::Error(&failure))));
        });
        let scope = self.scope().into_owned();
        if let Err(full) = relay.outbox.admit(&scope.account, &mut responder) {
            return responder.answer(full);
        }
        tokio::spawn(async move {
            let shown = relay.receipts.show_typing(&relay.log, &scope, seq).await;
            responder.answer(ReplyResult::new(None, shown.map(|()| Accepted::default())));
        });
    }

    /// A bad frame counts against the rate too. Past the rate, the peer is told only that.
    fn refuse(&self, answer: String) {
        match self.count_against_rate() {
            Ok(()) => self.control.send_frame(answer),
            Err(limited) => self.control.send_frame(self.error_frame(&limited)),
        }
    }

    fn count_against_rate(&self) -> Checked<()> {
        self.sockets
            .relay
            .throttle
            .admit(&self.caller, Traffic::Frame)
    }

    fn error_frame(&self, failure: &Failure) -> String {
        self.dialect.notice(Notice::Error(failure))
    }
}

/// A request that the tap is to show, together with its answer.
struct TappedRequest {
    tap: Arc<Tap>,
    conversation: Option<ConversationId>,
    /// A request that names a person is kept here, since only its result tells its conversation.
    unshown: Option<Box<str>>,
}

impl TappedRequest {
    fn new(tap: Arc<Tap>, target: &Target, frame: &str) -> Self {
        let Target::Conversation(id) = target else {
            return Self {
                tap,
                conversation: None,
                unshown: Some(frame.into()),
            };
        };
        let conversation = ConversationId::parse(id);
        if let Some(id) = conversation {
            tap.note(id, FrameDirection::FromBot, frame);
        }
        Self {
            tap,
            conversation,
            unshown: None,
        }
    }

    fn answered(self, found: Option<ConversationId>, answer: &str) {
        let Some(id) = self.conversation.or(found) else {
            return;
        };
        if let Some(request) = &self.unshown {
            self.tap.note(id, FrameDirection::FromBot, request);
        }
        self.tap.note(id, FrameDirection::ToBot, answer);
    }
}
