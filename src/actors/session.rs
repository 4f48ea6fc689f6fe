//! What one socket's frames mean: which events it gets, and what becomes of what it says.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axum::extract::ws::Utf8Bytes;
use futures_util::FutureExt;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::bot::Bot;
use super::close::Close;
use super::dialect::{Dialect, Incoming, Making, Notice};
use super::dispatch::{Dispatcher, Order};
use super::link::Link;
use super::member::Member;
use super::receipt::Receipt;
use super::sockets::{LiveGrants, Registration, Sockets};
use super::tap::{Tap, Way};
use crate::accounts::Traffic;
use crate::domain::access::{Caller, Scope};
use crate::domain::event::{Event, EventBody, Topics};
use crate::domain::failure::Failure;
use crate::domain::ids::{ConversationId, Seq};
use crate::domain::reply::{ReplyResult, Target};
use crate::log::{Feed, FeedItem};
use crate::metrics::METRICS;
use crate::sending::Responder;
use crate::supervision::faults;

/// A long run has a ping after this many frames, so that a slow bot confirms as it goes.
const FRAMES_PER_PING: u32 = 32;

/// Making a frame waits for a commit, so a socket starts on later ones meanwhile. All sockets
/// together start only so many, which leaves the store to others.
const MOST_AHEAD: usize = 32;
static AHEAD: Semaphore = Semaphore::const_new(512);

/// It collects its events from before the upgrade, so that none is missed during it. Dropping it
/// undoes all of its registrations, also in a crash.
pub struct Session {
    /// Dropped first: its departure must be under way before a drain can find no socket left.
    pub(super) member: Option<Box<Member>>,
    pub(super) _registration: Registration,
    pub(super) sockets: Arc<Sockets>,
    pub(super) dialect: Arc<dyn Dialect>,
    pub(super) caller: Caller,
    /// For a user's socket: what the user may do now.
    pub(super) grants: Option<LiveGrants>,
    pub(super) bot: Option<Arc<Bot>>,
    pub(super) tap: Option<Arc<Tap>>,
    /// Frames that are being made, in order, each with its `seq` and its share of `AHEAD`.
    pub(super) making: VecDeque<(Seq, Making, Option<SemaphorePermit<'static>>)>,
    /// A frame could not be made, so no later one may be written.
    pub(super) has_failed: bool,
    pub(super) topics: Topics,
    pub(super) moves_position: bool,
    pub(super) feed: Feed,
    pub(super) link: Arc<Link>,
    pub(super) dispatcher: Dispatcher,
    pub(super) receipt: Receipt,
    /// Every event up to here has been written, or is not for this socket.
    pub(super) position: Seq,
    /// The frames since the last ping: the last one's `seq`, and how many they are.
    pub(super) run: Option<(Seq, u32)>,
}

impl Session {
    /// The next event's frame; `None` for one that is not for this socket.
    pub(super) fn poll_frame(&mut self, cx: &mut Context<'_>) -> Poll<Option<Utf8Bytes>> {
        if self.has_failed {
            return Poll::Pending;
        }
        if let Some((seq, making, _)) = self.making.front_mut() {
            let (Poll::Ready(frame), seq) = (making.poll_unpin(cx), *seq) else {
                return self.look_ahead(cx).map(|()| None);
            };
            self.making.pop_front();
            if self.making.is_empty() {
                self.making.shrink_to_fit();
            }
            let Ok(Ok(frame)) = frame else {
                self.has_failed = true;
                self.link.close(Close::Restarting);
                // The order to close wakes the connection.
                return Poll::Pending;
            };
            self.position = seq;
            return Poll::Ready(Some(self.count(frame.into())));
        }
        let item = ready!(match &mut self.member {
            Some(member) => member.poll_next(cx, &mut self.feed),
            None => self.feed.poll_next(cx),
        });
        Poll::Ready(self.render(item))
    }

    /// Starts on the next item, which counts only once those before it are written.
    fn look_ahead(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let position = self.position;
        let run = self.run;
        let count = self.making.len();
        let Some(share) = (count < MOST_AHEAD)
            .then(|| AHEAD.try_acquire().ok())
            .flatten()
        else {
            return Poll::Pending;
        };
        let item = ready!(self.feed.poll_next(cx));
        if let Some(notice) = self.render(item) {
            let made = tokio::spawn(async move { Ok(notice.to_string()) });
            self.making.push_back((self.position, made, None));
        }
        if let Some((.., place)) = self.making.get_mut(count) {
            *place = Some(share);
        }
        (self.position, self.run) = (position, run);
        Poll::Ready(())
    }

    fn render(&mut self, item: FeedItem) -> Option<Utf8Bytes> {
        let dialect = &self.dialect;
        let frame = match item {
            FeedItem::Skipped => return None,
            FeedItem::CaughtUp(seq) => {
                self.position = seq;
                return Some(dialect.notice(Notice::CaughtUp(seq)).into());
            }
            FeedItem::Gap { from, to } => {
                self.position = to;
                dialect.notice(Notice::Gap { from, to }).into()
            }
            FeedItem::Attempt(published, attempt) => {
                self.position = published.event.seq;
                self.tapped(
                    &published.event,
                    dialect.event(&published.event, Some(attempt))?.into(),
                )
            }
            FeedItem::Event(published) => {
                let event = &published.event;
                faults::crash_point_at_event("connection", event);
                self.position = event.seq;
                if event.conversation.is_some()
                    && event.conversation == self.feed.scope().conversation
                {
                    match event.body {
                        EventBody::Merged(_) => self.link.close(Close::Merged),
                        EventBody::Erased => self.link.close(Close::Erased),
                        _ => {}
                    }
                }
                let scope = self.scope();
                if !scope.hears(event, self.topics) {
                    return None;
                }
                if let Some(making) = dialect.slow_event(&scope, event) {
                    self.making.push_back((event.seq, making, None));
                    self.position = event.seq - 1;
                    return None;
                }
                let encode = || dialect.event(event, None).map(Into::into);
                self.tapped(
                    event,
                    published.frames[dialect.slot()]
                        .get_or_init(encode)
                        .clone()?,
                )
            }
        };
        Some(self.count(frame))
    }

    fn tapped(&self, event: &Event, frame: Utf8Bytes) -> Utf8Bytes {
        self.tap
            .iter()
            .for_each(|tap| tap.note_event(event, &frame));
        frame
    }

    /// Shows the tap a request, and then its answer.
    fn tap_request(
        &self,
        target: &Target,
        frame: &str,
    ) -> impl FnOnce(Option<ConversationId>, &str) + use<> {
        let tap = self.tap.clone();
        // The conversation of a request that names a person is known only from its result.
        let (named, unshown) = match target {
            Target::Conversation(id) => {
                (tap.as_ref().and_then(|_| ConversationId::parse(id)), None)
            }
            Target::Person { .. } => (None, tap.as_ref().map(|_| Box::<str>::from(frame))),
        };
        tap.as_ref()
            .zip(named)
            .inspect(|(tap, id)| tap.note(*id, Way::FromBot, frame));
        move |found, answer| {
            if let Some((tap, id)) = tap.zip(named.or(found)) {
                unshown.inspect(|frame| tap.note(id, Way::FromBot, frame));
                tap.note(id, Way::ToBot, answer);
            }
        }
    }

    /// Once all frames are confirmed, so are the events for others that came after them.
    pub(super) fn show_progress(&self) {
        let is_settled = self.run.is_none() && self.receipt.is_settled();
        let through = if is_settled {
            self.position
        } else {
            self.receipt.confirmed()
        };
        self.bot.iter().for_each(|bot| bot.advance(through));
    }

    fn count(&mut self, frame: Utf8Bytes) -> Utf8Bytes {
        self.run = Some((self.position, self.run.map_or(0, |(_, frames)| frames) + 1));
        frame
    }

    fn scope(&self) -> Cow<'_, Scope> {
        match &self.grants {
            None => Cow::Borrowed(self.feed.scope()),
            Some(live) => Cow::Owned(Scope {
                user: Some(live.lock().clone()),
                ..self.feed.scope().clone()
            }),
        }
    }

    pub(super) fn is_run_full(&self) -> bool {
        self.run
            .is_some_and(|(_, frames)| frames >= FRAMES_PER_PING)
    }

    /// The payload for the ping that ends a run of frames, and how many those were.
    pub(super) fn end_run(&mut self) -> Option<(String, u32)> {
        let (seq, frames) = self.run.take()?;
        METRICS.wrote_events(&self.caller.scope.account, frames);
        Some((self.receipt.ask(seq), frames))
    }

    /// The payload for a heartbeat's ping. It also moves the position past events for others.
    pub(super) fn heartbeat(&mut self) -> String {
        self.receipt.ask(self.position)
    }

    pub(super) fn take_pong(&mut self, payload: &[u8]) {
        if let Some(seq) = self
            .receipt
            .on_pong(payload)
            .filter(|_| self.moves_position)
        {
            self.sockets.relay.positions.confirm(self.caller.key, seq);
        }
    }

    pub(super) fn take_frame(&mut self, frame: &[u8]) {
        let error = |failure: Failure| self.dialect.notice(Notice::Error(&failure));
        let within_rate = || {
            self.sockets
                .relay
                .throttle
                .admit(&self.caller, Traffic::Frame)
        };
        let refuse = |answer: String| self.link.say(within_rate().map_or_else(error, |()| answer));
        let Ok(text) = str::from_utf8(frame) else {
            return refuse(error(Failure::invalid("A frame must be JSON in UTF-8.")));
        };
        match self.dialect.read(text) {
            Incoming::Refused(answer) => refuse(answer),
            // An `ack` that was asked for counts against no rate.
            Incoming::Ack(seq) => {
                let outside =
                    "`ack` is for groups. On this socket, answering pings confirms receipt.";
                let member = self
                    .member
                    .as_mut()
                    .ok_or_else(|| Failure::invalid(outside));
                if let Err(failure) = member.and_then(|member| member.ack(seq)) {
                    refuse(error(failure));
                }
            }
            Incoming::Request {
                target,
                request,
                answer,
            } => {
                self.link.expect_answer();
                let link = self.link.clone();
                let tap = self.tap_request(&target, text);
                let responder = Responder::new(frame.len(), move |result: ReplyResult| {
                    let conversation = result.send.map(|(conversation, _)| conversation);
                    link.answer(answer(result).inspect(|frame| tap(conversation, frame)));
                });
                if let Err(limited) = within_rate() {
                    return responder.answer(limited);
                }
                let request = request.and_then(|request| self.caller.may_ask(request));
                let order = Order {
                    scope: self.scope().into_owned(),
                    target,
                    request,
                };
                self.dispatcher
                    .submit(&self.sockets.conversations, order, responder);
            }
        }
    }
}
