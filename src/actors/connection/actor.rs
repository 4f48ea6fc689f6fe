//! A socket's actor. Each step reads and writes what it can without waiting, so a peer that
//! stalls costs one buffer and nobody's time.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::extract::ws::{Message, WebSocket};
use futures_util::{SinkExt, StreamExt};
use ractor::{Actor, ActorProcessingErr, ActorRef};
use tokio::time::{Instant, Sleep};
use tokio_tungstenite::tungstenite;

use super::control::SocketCommands;
use super::deadlines::Deadlines;
use super::session::Session;
use crate::actors::close::Close;
use crate::actors::waker::{ActorWaker, WakeUp};
use crate::domain::time::Timestamp;

/// Frames read, and events looked at, in one step before other actors get to run.
const ITEMS_PER_STEP: usize = 256;

/// Pings that a peer may send while it reads nothing. Each leaves a pong in our buffer.
const MAX_UNREAD_PONGS: u32 = 10_000;

/// How long the peer has to read our close frame and send its own.
/// The close code with which a member of a group says that it stops on purpose.
const WORKER_IS_STOPPING: u16 = 4200;

const CLOSE_GRACE: Duration = Duration::from_secs(2);

pub struct ConnectionActor;

impl Actor for ConnectionActor {
    type Msg = WakeUp;
    type State = (Arc<ActorWaker>, Box<Connection>);
    type Arguments = Box<Connection>;

    async fn pre_start(
        &self,
        myself: ActorRef<WakeUp>,
        connection: Box<Connection>,
    ) -> Result<Self::State, ActorProcessingErr> {
        Ok((ActorWaker::new(myself), connection))
    }

    async fn handle(
        &self,
        myself: ActorRef<WakeUp>,
        WakeUp: WakeUp,
        (actor_waker, connection): &mut Self::State,
    ) -> Result<(), ActorProcessingErr> {
        let waker = actor_waker.rearm();
        let outcome = connection.step(&mut Context::from_waker(&waker));
        match outcome {
            StepOutcome::Waiting => {}
            StepOutcome::Unfinished => {
                waker.wake();
                tokio::task::yield_now().await;
            }
            StepOutcome::Ended => myself.stop(None),
        }
        Ok(())
    }
}

/// Of several outcomes within one step, the greatest counts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum StepOutcome {
    /// The actor has nothing to do until it is woken.
    Waiting,
    /// The actor has more to do, and takes another step once others have run.
    Unfinished,
    Ended,
}

struct Closing {
    /// `None` when the peer closed, or the socket broke.
    why: Option<Close>,
    /// Nothing more is to be written.
    is_written: bool,
    give_up_at: Instant,
}

pub struct Connection {
    session: Session,
    socket: WebSocket,
    /// False after a frame that leaves the rest of the stream unreadable.
    can_read: bool,
    closing: Option<Closing>,
    unread_pongs: u32,
    timer: Pin<Box<Sleep>>,
    deadlines: Deadlines,
}

impl Connection {
    pub fn new(session: Session, socket: WebSocket) -> Self {
        let now = Instant::now();
        let token_lifetime = session
            .caller
            .token_expires_at
            .map(|at| at.since(Timestamp::now()));
        let settings = &session.sockets.relay.settings;
        let pong_timeout = session
            .member
            .as_ref()
            .map(|_| settings.groups.pong_timeout);
        Self {
            socket,
            can_read: true,
            closing: None,
            unread_pongs: 0,
            timer: Box::pin(tokio::time::sleep_until(now)),
            deadlines: Deadlines::new(&settings.timeouts, token_lifetime, pong_timeout, now),
            session,
        }
    }

    fn step(&mut self, cx: &mut Context<'_>) -> StepOutcome {
        let now = Instant::now();
        if let Some(why) = self.ordered_to_close(cx, now) {
            self.start_closing(Some(why), now);
        }
        let read = self.read(cx, now);
        if read == StepOutcome::Ended {
            return read;
        }
        // Taken after reading, so that the replies just read are counted.
        let mut commands = self.session.control.commands(cx.waker());
        if let Some(member) = &mut self.session.member {
            commands.unanswered += member.outstanding();
            if let Err(why) = member.sync_with_roster(cx, &mut self.session.feed) {
                self.start_closing(Some(why), now);
            }
        }
        if let Some(why) = self.due_to_close(commands, now) {
            self.start_closing(Some(why), now);
        }
        let written = match self.write(cx, commands, now) {
            Poll::Ready(Ok(outcome)) => outcome,
            Poll::Pending => StepOutcome::Waiting,
            // Pongs and replies may still be waiting to be read.
            Poll::Ready(Err(_)) => {
                self.start_closing(None, now).is_written = true;
                StepOutcome::Waiting
            }
        };
        self.session.show_progress();
        read.max(written).max(self.set_timer(cx, commands, now))
    }

    fn ordered_to_close(&self, cx: &Context<'_>, now: Instant) -> Option<Close> {
        if let Some(why) = self.session.control.commands(cx.waker()).close {
            return Some(why);
        }
        if self.deadlines.has_token_expired(now) {
            return Some(Close::TokenExpired);
        }
        None
    }

    fn due_to_close(&self, commands: SocketCommands, now: Instant) -> Option<Close> {
        let (at, why) = self.deadlines.next_close(commands.is_drained());
        if at <= now {
            return Some(why);
        }
        if self.unread_pongs > MAX_UNREAD_PONGS {
            return Some(Close::NotReading);
        }
        None
    }

    /// A bot that answers a long replay is slowed down, rather than left to fill its account's
    /// send queue. Live events never wait for replies.
    fn holds_events(&self, commands: SocketCommands) -> bool {
        let limits = &self.session.sockets.relay.settings.limits;
        let is_swamped = commands.unanswered > limits.queued_sends_per_account.get() as usize / 2;
        self.closing.is_some() || commands.drain || (is_swamped && self.session.feed.is_replaying())
    }

    fn excuse_events(&mut self) {
        if let Some(member) = &mut self.session.member {
            member.excuse_events();
        }
    }

    fn start_closing(&mut self, why: Option<Close>, now: Instant) -> &mut Closing {
        if matches!(why, Some(Close::Restarting)) {
            self.excuse_events();
        }
        self.closing.get_or_insert(Closing {
            why,
            is_written: false,
            give_up_at: now + CLOSE_GRACE,
        })
    }

    /// One timer serves every deadline.
    fn set_timer(
        &mut self,
        cx: &mut Context<'_>,
        commands: SocketCommands,
        now: Instant,
    ) -> StepOutcome {
        let deadline = match &self.closing {
            Some(closing) if closing.give_up_at <= now => return StepOutcome::Ended,
            Some(closing) => closing.give_up_at,
            None => self.deadlines.next_wake(commands.is_drained(), now),
        };
        if self.timer.deadline() != deadline {
            self.timer.as_mut().reset(deadline);
        }
        match self.timer.as_mut().poll(cx) {
            Poll::Ready(()) => StepOutcome::Unfinished,
            Poll::Pending => StepOutcome::Waiting,
        }
    }

    fn read(&mut self, cx: &mut Context<'_>, now: Instant) -> StepOutcome {
        if !self.can_read {
            return StepOutcome::Waiting;
        }
        for _ in 0..ITEMS_PER_STEP {
            let message = match self.socket.poll_next_unpin(cx) {
                Poll::Pending => return StepOutcome::Waiting,
                Poll::Ready(None) => return StepOutcome::Ended,
                Poll::Ready(Some(Ok(message))) => message,
                Poll::Ready(Some(Err(error))) => {
                    let Some(why) = fault_of_peer(error) else {
                        return StepOutcome::Ended;
                    };
                    self.can_read = false;
                    self.start_closing(Some(why), now);
                    return StepOutcome::Waiting;
                }
            };
            self.deadlines.heard(now);
            match message {
                Message::Text(text) => self.take_frame(text.as_bytes(), now),
                Message::Binary(bytes) => self.take_frame(&bytes, now),
                Message::Pong(payload) => self.session.take_pong(&payload),
                Message::Ping(_) => self.unread_pongs += 1,
                Message::Close(frame) => {
                    if frame.is_some_and(|frame| frame.code == WORKER_IS_STOPPING) {
                        self.excuse_events();
                    }
                    self.start_closing(None, now).is_written = true;
                }
            }
        }
        StepOutcome::Unfinished
    }

    fn take_frame(&mut self, frame: &[u8], now: Instant) {
        let why_closing = self.closing.as_ref().and_then(|closing| closing.why);
        if !why_closing.is_some_and(Close::ends_access) {
            self.deadlines.replied(now);
            self.session.take_frame(frame);
        }
    }

    /// Writes answers first, then events, and then the ping that follows them, in as few writes as they fit.
    fn write(
        &mut self,
        cx: &mut Context<'_>,
        commands: SocketCommands,
        now: Instant,
    ) -> Poll<Result<StepOutcome, axum::Error>> {
        let mut events_left = ITEMS_PER_STEP;
        while !self
            .closing
            .as_ref()
            .is_some_and(|closing| closing.is_written)
        {
            ready!(self.socket.poll_ready_unpin(cx))?;
            match self.next_frame(cx, commands, &mut events_left, now) {
                Some(frame) => self.socket.start_send_unpin(frame)?,
                None => break,
            }
        }
        ready!(self.socket.poll_flush_unpin(cx))?;
        self.unread_pongs = 0;
        if events_left == 0 {
            return Poll::Ready(Ok(StepOutcome::Unfinished));
        }
        Poll::Ready(Ok(StepOutcome::Waiting))
    }

    fn next_frame(
        &mut self,
        cx: &mut Context<'_>,
        commands: SocketCommands,
        events_left: &mut usize,
        now: Instant,
    ) -> Option<Message> {
        if let Some(answer) = self.session.control.next_answer() {
            return Some(Message::text(answer));
        }
        let is_paused = self.session.is_run_full() || self.holds_events(commands);
        while !is_paused
            && *events_left > 0
            && let Poll::Ready(frame) = self.session.poll_frame(cx)
        {
            *events_left -= 1;
            if let Some(frame) = frame {
                return Some(Message::Text(frame));
            }
        }
        if let Some((ping, frames)) = self.session.end_run() {
            self.deadlines.delivered(frames, now);
            return Some(Message::Ping(ping.into()));
        }
        if let Some(closing) = &mut self.closing {
            closing.is_written = true;
            return Some(Message::Close(closing.why.map(Close::frame)));
        }
        if self.deadlines.take_heartbeat(now) {
            return Some(Message::Ping(self.session.heartbeat().into()));
        }
        None
    }
}

/// `None` when the socket is simply gone, and there is nobody to tell.
fn fault_of_peer(error: axum::Error) -> Option<Close> {
    use tungstenite::Error;
    use tungstenite::error::ProtocolError::ResetWithoutClosingHandshake;

    match *error.into_inner().downcast::<Error>().ok()? {
        Error::Capacity(_) => Some(Close::FrameTooLarge),
        Error::Utf8(_) => Some(Close::NotUtf8),
        Error::Protocol(ResetWithoutClosingHandshake) => None,
        Error::Protocol(_) => Some(Close::BadFrame),
        _ => None,
    }
}
