//! One socket's state, and the frames that it is sent for the log's events.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axum::extract::ws::Utf8Bytes;
use futures_util::FutureExt;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::control::SocketControl;
use super::member::GroupSocket;
use super::receipt::PongTracker;
use crate::actors::close::Close;
use crate::actors::conversation::dispatch::Dispatcher;
use crate::actors::dialect::{Dialect, Notice, PendingFrame};
use crate::actors::sockets::bot::Bot;
use crate::actors::sockets::registry::{LiveGrants, Registration, Sockets};
use crate::actors::sockets::tap::Tap;
use crate::domain::access::{Caller, Scope};
use crate::domain::event::{Event, EventBody, Topics};
use crate::domain::ids::Seq;
use crate::log::{Feed, FeedItem, Published};
use crate::metrics::METRICS;
use crate::supervision::faults;

/// A long run of frames has a ping after this many, so that a slow bot confirms as it goes.
const FRAMES_PER_PING: u32 = 32;

/// A frame that needs the database waits for a commit, so a socket starts on up to this many later ones meanwhile.
const MAX_LOOK_AHEAD: usize = 32;

/// All sockets together look only so far ahead, which leaves the database to others.
static LOOK_AHEAD_PERMITS: Semaphore = Semaphore::const_new(512);

/// A session collects its events from before the upgrade, so that none is missed during it. Dropping a session
/// undoes all of its registrations, also in a crash.
pub struct Session {
    /// This is dropped first, since its departure must be under way before a drain can find no socket left.
    pub(in crate::actors) member: Option<Box<GroupSocket>>,
    pub(in crate::actors) _registration: Registration,
    pub(in crate::actors) sockets: Arc<Sockets>,
    pub(in crate::actors) dialect: Arc<dyn Dialect>,
    pub(in crate::actors) caller: Caller,
    /// For a user's socket, this is what the user may do now.
    pub(in crate::actors) grants: Option<LiveGrants>,
    pub(in crate::actors) bot: Option<Arc<Bot>>,
    pub(in crate::actors) tap: Option<Arc<Tap>>,
    /// The frames that are still being made, in the order of the log.
    pub(in crate::actors) pending_frames: VecDeque<QueuedFrame>,
    /// A frame could not be made, so no later one may be written.
    pub(in crate::actors) has_failed: bool,
    pub(in crate::actors) topics: Topics,
    pub(in crate::actors) moves_position: bool,
    pub(in crate::actors) feed: Feed,
    pub(in crate::actors) control: Arc<SocketControl>,
    pub(in crate::actors) dispatcher: Dispatcher,
    pub(in crate::actors) receipt: PongTracker,
    /// Every event up to here has been written, or is not for this socket.
    pub(in crate::actors) position: Seq,
    /// The frames that have been written since the last ping, if there are any.
    pub(in crate::actors) run: Option<FrameRun>,
}

pub(in crate::actors) struct QueuedFrame {
    seq: Seq,
    frame: PendingFrame,
    /// A frame that was started ahead of its turn holds one of `LOOK_AHEAD_PERMITS`.
    permit: Option<SemaphorePermit<'static>>,
}

#[derive(Clone, Copy)]
pub(in crate::actors) struct FrameRun {
    last_seq: Seq,
    frames: u32,
}

impl Session {
    /// Returns the next event's frame, or `None` for an event that has no frame for this socket yet.
    pub(super) fn poll_frame(&mut self, cx: &mut Context<'_>) -> Poll<Option<Utf8Bytes>> {
        if self.has_failed {
            return Poll::Pending;
        }
        let Some(first) = self.pending_frames.front_mut() else {
            let item = match &mut self.member {
                Some(member) => ready!(member.poll_next(cx, &mut self.feed)),
                None => ready!(self.feed.poll_next(cx)),
            };
            return Poll::Ready(self.render(item));
        };

        let seq = first.seq;
        let Poll::Ready(made) = first.frame.poll_unpin(cx) else {
            ready!(self.look_ahead(cx));
            return Poll::Ready(None);
        };
        self.pending_frames.pop_front();
        if self.pending_frames.is_empty() {
            self.pending_frames.shrink_to_fit();
        }
        let Ok(Ok(frame)) = made else {
            self.has_failed = true;
            // The command to close wakes the connection.
            self.control.close(Close::Restarting);
            return Poll::Pending;
        };
        self.position = seq;
        self.add_to_run();
        Poll::Ready(Some(frame.into()))
    }

    /// Starts on the feed's next item. The position moves past it only once the frames before it are written.
    fn look_ahead(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        let next_index = self.pending_frames.len();
        if next_index >= MAX_LOOK_AHEAD {
            return Poll::Pending;
        }
        let Ok(permit) = LOOK_AHEAD_PERMITS.try_acquire() else {
            return Poll::Pending;
        };
        let item = ready!(self.feed.poll_next(cx));
        let position = self.position;
        let run = self.run;
        // A frame that is ready at once must still wait for those before it.
        if let Some(ready_frame) = self.render(item) {
            let frame = tokio::spawn(async move { Ok(ready_frame.to_string()) });
            self.pending_frames.push_back(QueuedFrame {
                seq: self.position,
                frame,
                permit: None,
            });
        }
        if let Some(queued) = self.pending_frames.get_mut(next_index) {
            queued.permit = Some(permit);
        }
        self.position = position;
        self.run = run;
        Poll::Ready(())
    }

    /// Moves the position past an item, and returns its frame if that is ready now.
    fn render(&mut self, item: FeedItem) -> Option<Utf8Bytes> {
        let frame = match item {
            FeedItem::Skipped => return None,
            FeedItem::CaughtUp(seq) => {
                self.position = seq;
                return Some(self.dialect.notice(Notice::CaughtUp(seq)).into());
            }
            FeedItem::Gap { from, to } => {
                self.position = to;
                self.dialect.notice(Notice::Gap { from, to }).into()
            }
            FeedItem::Attempt(published, attempt) => {
                let event = &published.event;
                self.position = event.seq;
                let frame = Utf8Bytes::from(self.dialect.event(event, Some(attempt))?);
                self.show_to_tap(event, &frame);
                frame
            }
            FeedItem::Event(published) => self.render_event(&published)?,
        };
        self.add_to_run();
        Some(frame)
    }

    fn render_event(&mut self, published: &Published) -> Option<Utf8Bytes> {
        let event = &published.event;
        faults::crash_point_at_event("connection", event);
        self.position = event.seq;
        self.close_if_conversation_ends(event);
        let scope = self.scope();
        if !scope.hears(event, self.topics) {
            return None;
        }
        if let Some(frame) = self.dialect.slow_event(&scope, event) {
            self.pending_frames.push_back(QueuedFrame {
                seq: event.seq,
                frame,
                permit: None,
            });
            self.position = event.seq - 1;
            return None;
        }
        // The first socket that needs a frame encodes it for all the others.
        let encode = || self.dialect.event(event, None).map(Into::into);
        let frame = published.frames[self.dialect.slot()]
            .get_or_init(encode)
            .clone()?;
        self.show_to_tap(event, &frame);
        Some(frame)
    }

    /// A socket that is tied to one conversation cannot outlive that conversation's id.
    fn close_if_conversation_ends(&self, event: &Event) {
        if event.conversation.is_none() || event.conversation != self.feed.scope().conversation {
            return;
        }
        match event.body {
            EventBody::Merged(_) => self.control.close(Close::Merged),
            EventBody::Erased => self.control.close(Close::Erased),
            _ => {}
        }
    }

    fn show_to_tap(&self, event: &Event, frame: &str) {
        if let Some(tap) = &self.tap {
            tap.note_event(event, frame);
        }
    }

    /// Tells operators how far a bot has got. Once all its frames are confirmed, so are the later events for others.
    pub(super) fn show_progress(&self) {
        let Some(bot) = &self.bot else {
            return;
        };
        if self.run.is_none() && self.receipt.is_settled() {
            bot.advance(self.position);
        } else {
            bot.advance(self.receipt.confirmed());
        }
    }

    fn add_to_run(&mut self) {
        let frames = self.run.map_or(0, |run| run.frames) + 1;
        self.run = Some(FrameRun {
            last_seq: self.position,
            frames,
        });
    }

    /// Returns the socket's scope, with its user's permissions as they are now.
    pub(super) fn scope(&self) -> Cow<'_, Scope> {
        let scope = self.feed.scope();
        match &self.grants {
            None => Cow::Borrowed(scope),
            Some(live) => Cow::Owned(Scope {
                user: Some(live.lock().clone()),
                ..scope.clone()
            }),
        }
    }

    pub(super) fn is_run_full(&self) -> bool {
        self.run.is_some_and(|run| run.frames >= FRAMES_PER_PING)
    }

    /// Returns the payload for the ping that ends a run of frames, and how many frames the run had.
    pub(super) fn end_run(&mut self) -> Option<(String, u32)> {
        let run = self.run.take()?;
        METRICS.wrote_events(&self.caller.scope.account, run.frames);
        Some((self.receipt.ask(run.last_seq), run.frames))
    }

    /// Returns the payload for a heartbeat's ping. Its pong also confirms the events that were for others.
    pub(super) fn heartbeat(&mut self) -> String {
        self.receipt.ask(self.position)
    }
}
