//! A socket's actor. Each turn reads and writes what it can without waiting, so a peer that
//! stalls costs one buffer and nobody's time.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::extract::ws::{Message, Utf8Bytes, WebSocket};
use futures_util::{SinkExt, StreamExt};
use ractor::{Actor, ActorProcessingErr, ActorRef};
use tokio::time::{Instant, Sleep};
use tokio_tungstenite::tungstenite;

use super::alarm::{Alarm, Wake};
use super::close::Close;
use super::conversations::ReplyRequest;
use super::dialect::{Incoming, Notice};
use super::faults;
use super::feed::Item;
use super::link::Orders;
use super::sockets::Admitted;
use crate::domain::failure::Failure;
use crate::domain::ids::Seq;
use crate::domain::receipt::Receipt;
use crate::domain::time::Timestamp;
use crate::relay::{Responder, Traffic};

/// Frames read, and events looked at, in one turn before other actors get theirs.
const TURN: usize = 256;

/// A long run has a ping after this many frames, so that a slow bot confirms as it goes.
const FRAMES_PER_PING: u32 = 32;

/// A peer that has sent nothing, not even a pong, for this many heartbeats is closed.
const SILENT_HEARTBEATS: u32 = 3;

/// Events wait in the log while a socket has this many replies unanswered. A bot that answers a
/// long replay is thus slowed down, instead of having its replies refused.
const MAX_UNANSWERED: usize = 10_000;

/// Pings that a peer may send while it reads nothing. Each leaves a pong in our buffer.
const MAX_UNREAD_PONGS: u32 = 10_000;

/// When draining, a bot has this long after the last frame to start an answer.
const DRAIN_QUIET: Duration = Duration::from_millis(250);

/// How long the peer has to read our close frame and send its own.
const CLOSE_GRACE: Duration = Duration::from_secs(2);

pub struct ConnectionActor;

impl Actor for ConnectionActor {
    type Msg = Wake;
    type State = (Arc<Alarm>, Box<Connection>);
    type Arguments = Box<Connection>;

    async fn pre_start(
        &self,
        myself: ActorRef<Wake>,
        connection: Box<Connection>,
    ) -> Result<Self::State, ActorProcessingErr> {
        Ok((Alarm::new(myself), connection))
    }

    async fn handle(
        &self,
        myself: ActorRef<Wake>,
        Wake: Wake,
        (alarm, connection): &mut Self::State,
    ) -> Result<(), ActorProcessingErr> {
        let waker = alarm.rearm();
        let turn = connection.turn(&mut Context::from_waker(&waker));
        match turn {
            Turn::Waiting => {}
            Turn::Unfinished => {
                waker.wake();
                tokio::task::yield_now().await;
            }
            Turn::Ended => myself.stop(None),
        }
        Ok(())
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Turn {
    Waiting,
    Unfinished,
    Ended,
}

struct Closing {
    /// `None` when the peer closed, or the socket broke.
    why: Option<Close>,
    /// Nothing more is to be written.
    is_said: bool,
    give_up_at: Instant,
}

pub struct Connection {
    session: Admitted,
    socket: WebSocket,
    /// False after a frame that leaves the rest of the stream unreadable.
    can_read: bool,
    closing: Option<Closing>,
    receipt: Receipt,
    /// Every event up to here has been written, or is not for this socket.
    position: Seq,
    /// What the next ping must confirm: the last `seq` written, and how many frames that covers.
    unconfirmed: Option<(Seq, u32)>,
    unread_pongs: u32,
    timer: Pin<Box<Sleep>>,
    next_heartbeat: Instant,
    last_heard: Instant,
    last_traffic: Instant,
    token_expires: Option<Instant>,
}

impl Connection {
    pub fn new(session: Admitted, socket: WebSocket) -> Self {
        let now = Instant::now();
        let next_heartbeat = now + session.sockets.relay.settings.timeouts.heartbeat;
        let expires_at = session.caller.token_expires_at;
        Self {
            socket,
            can_read: true,
            closing: None,
            receipt: Receipt::starting_at(session.start),
            position: session.start,
            unconfirmed: None,
            unread_pongs: 0,
            timer: Box::pin(tokio::time::sleep_until(next_heartbeat)),
            next_heartbeat,
            last_heard: now,
            last_traffic: now,
            token_expires: expires_at.map(|at| now + at.since(Timestamp::now())),
            session,
        }
    }

    fn turn(&mut self, cx: &mut Context<'_>) -> Turn {
        let now = Instant::now();
        if let Some(why) = self.ordered_to_close(cx, now) {
            self.start_closing(Some(why), now);
        }
        let read = self.read(cx, now);
        if read == Turn::Ended {
            return read;
        }
        // Taken after reading, so that the replies just read are counted.
        let orders = self.session.link.orders(cx.waker());
        if let Some(why) = self.due_to_close(orders, now) {
            self.start_closing(Some(why), now);
        }
        let written = match self.write(cx, orders, now) {
            Poll::Ready(Ok(turn)) => turn,
            Poll::Pending => Turn::Waiting,
            // Pongs and replies may still be waiting to be read.
            Poll::Ready(Err(_)) => {
                self.start_closing(None, now).is_said = true;
                Turn::Waiting
            }
        };
        read.max(written).max(self.set_timer(cx, orders, now))
    }

    fn ordered_to_close(&self, cx: &Context<'_>, now: Instant) -> Option<Close> {
        let has_expired = self.token_expires.is_some_and(|at| at <= now);
        (self.session.link.orders(cx.waker()).close).or(has_expired.then_some(Close::TokenExpired))
    }

    fn due_to_close(&self, orders: Orders, now: Instant) -> Option<Close> {
        if self.last_heard + self.heartbeat() * SILENT_HEARTBEATS <= now {
            Some(Close::Silent)
        } else if self.unread_pongs > MAX_UNREAD_PONGS {
            Some(Close::NotReading)
        } else {
            (self.drained_at(orders).filter(|at| *at <= now)).map(|_| Close::Restarting)
        }
    }

    fn heartbeat(&self) -> Duration {
        self.session.sockets.relay.settings.timeouts.heartbeat
    }

    fn drained_at(&self, orders: Orders) -> Option<Instant> {
        (orders.drain && orders.unanswered == 0).then(|| self.last_traffic + DRAIN_QUIET)
    }

    fn start_closing(&mut self, why: Option<Close>, now: Instant) -> &mut Closing {
        self.closing.get_or_insert(Closing {
            why,
            is_said: false,
            give_up_at: now + CLOSE_GRACE,
        })
    }

    /// One timer serves every deadline.
    fn set_timer(&mut self, cx: &mut Context<'_>, orders: Orders, now: Instant) -> Turn {
        let deadline = match &self.closing {
            Some(closing) if closing.give_up_at <= now => return Turn::Ended,
            Some(closing) => closing.give_up_at,
            None => {
                // A heartbeat that is overdue waits for the socket to take writes, not for time.
                let heartbeat = Some(self.next_heartbeat).filter(|at| *at > now);
                let silence = self.last_heard + self.heartbeat() * SILENT_HEARTBEATS;
                let others = [heartbeat, self.token_expires, self.drained_at(orders)];
                others.into_iter().flatten().fold(silence, Instant::min)
            }
        };
        if self.timer.deadline() != deadline {
            self.timer.as_mut().reset(deadline);
        }
        match self.timer.as_mut().poll(cx) {
            Poll::Ready(()) => Turn::Unfinished,
            Poll::Pending => Turn::Waiting,
        }
    }

    fn read(&mut self, cx: &mut Context<'_>, now: Instant) -> Turn {
        if !self.can_read {
            return Turn::Waiting;
        }
        for _ in 0..TURN {
            let message = match self.socket.poll_next_unpin(cx) {
                Poll::Pending => return Turn::Waiting,
                Poll::Ready(None) => return Turn::Ended,
                Poll::Ready(Some(Ok(message))) => message,
                Poll::Ready(Some(Err(error))) => {
                    let Some(why) = fault_of_peer(error) else {
                        return Turn::Ended;
                    };
                    self.can_read = false;
                    self.start_closing(Some(why), now);
                    return Turn::Waiting;
                }
            };
            self.last_heard = now;
            match message {
                Message::Text(text) => self.take_frame(text.as_bytes(), now),
                Message::Binary(bytes) => self.take_frame(&bytes, now),
                Message::Pong(payload) => self.take_pong(&payload),
                Message::Ping(_) => self.unread_pongs += 1,
                Message::Close(_) => self.start_closing(None, now).is_said = true,
            }
        }
        Turn::Unfinished
    }

    fn take_pong(&mut self, payload: &[u8]) {
        let session = &self.session;
        if let Some(seq) = self
            .receipt
            .on_pong(payload)
            .filter(|_| session.moves_position)
        {
            session
                .sockets
                .relay
                .positions
                .confirm(session.caller.key, seq);
        }
    }

    fn take_frame(&mut self, frame: &[u8], now: Instant) {
        let why_closing = self.closing.as_ref().and_then(|closing| closing.why);
        if why_closing.is_some_and(Close::ends_access) {
            return;
        }
        self.last_traffic = now;
        let Admitted {
            sockets,
            dialect,
            caller,
            link,
            feed,
            ..
        } = &self.session;
        let admitted = sockets.relay.throttle.admit(caller, Traffic::Frame);
        let error = |failure: &Failure| dialect.notice(Notice::Error(failure));
        let incoming = match str::from_utf8(frame) {
            Ok(text) => dialect.read(text),
            Err(_) => Incoming::Refused(error(&Failure::invalid("A frame must be JSON in UTF-8."))),
        };
        match (incoming, admitted) {
            (Incoming::Refused(answer), Ok(())) => link.say(answer),
            (Incoming::Refused(_), Err(limited)) => link.say(error(&limited)),
            (
                Incoming::Reply {
                    conversation,
                    reply,
                    answer,
                },
                admitted,
            ) => {
                link.expect_answer();
                let link = link.clone();
                let responder = Responder::new(move |result| link.answer(answer(result)));
                if let Err(limited) = admitted {
                    return responder.answer(limited);
                }
                let scope = feed.scope().clone();
                sockets.conversations.reply(
                    &conversation,
                    ReplyRequest {
                        scope,
                        reply,
                        responder,
                    },
                );
            }
        }
    }

    /// Answers first, then events, then the ping that follows them; all in as few writes as fit.
    fn write(
        &mut self,
        cx: &mut Context<'_>,
        orders: Orders,
        now: Instant,
    ) -> Poll<Result<Turn, axum::Error>> {
        let mut events_left = TURN;
        while !self.closing.as_ref().is_some_and(|closing| closing.is_said) {
            ready!(self.socket.poll_ready_unpin(cx))?;
            match self.next_frame(cx, orders, &mut events_left, now) {
                Some(frame) => self.socket.start_send_unpin(frame)?,
                None => break,
            }
        }
        ready!(self.socket.poll_flush_unpin(cx))?;
        self.unread_pongs = 0;
        Poll::Ready(Ok(match events_left {
            0 => Turn::Unfinished,
            _ => Turn::Waiting,
        }))
    }

    fn next_frame(
        &mut self,
        cx: &mut Context<'_>,
        orders: Orders,
        events_left: &mut usize,
        now: Instant,
    ) -> Option<Message> {
        if let Some(answer) = self.session.link.next_answer() {
            return Some(Message::text(answer));
        }
        let is_run_full = self
            .unconfirmed
            .is_some_and(|(_, frames)| frames >= FRAMES_PER_PING);
        let is_paused =
            self.closing.is_some() || orders.drain || orders.unanswered >= MAX_UNANSWERED;
        while !is_run_full
            && !is_paused
            && *events_left > 0
            && let Poll::Ready(item) = self.session.feed.poll_next(cx)
        {
            *events_left -= 1;
            if let Some(frame) = self.render(item) {
                self.last_traffic = now;
                return Some(Message::Text(frame));
            }
        }
        if let Some((seq, _)) = self.unconfirmed.take() {
            return Some(Message::Ping(self.receipt.ask(seq).into()));
        }
        if let Some(closing) = &mut self.closing {
            closing.is_said = true;
            return Some(Message::Close(closing.why.map(Close::frame)));
        }
        (self.next_heartbeat <= now).then(|| {
            self.next_heartbeat = now + self.heartbeat();
            Message::Ping(self.receipt.ask(self.position).into())
        })
    }

    /// `None` for an event that is not for this socket.
    fn render(&mut self, item: Item) -> Option<Utf8Bytes> {
        let Admitted {
            dialect,
            feed,
            topics,
            ..
        } = &self.session;
        let frame = match item {
            Item::CaughtUp(seq) => {
                self.position = seq;
                return Some(dialect.notice(Notice::CaughtUp(seq)).into());
            }
            Item::Gap { from, to } => {
                self.position = to;
                dialect.notice(Notice::Gap { from, to }).into()
            }
            Item::Event(published) => {
                let event = &published.event;
                faults::crash_point_at_event("connection", event);
                self.position = event.seq;
                if !feed.scope().hears(event, *topics) {
                    return None;
                }
                (published
                    .frame
                    .get_or_init(|| dialect.event(event).map(Into::into)))
                .clone()?
            }
        };
        let frames = self.unconfirmed.map_or(0, |(_, frames)| frames);
        self.unconfirmed = Some((self.position, frames + 1));
        Some(frame)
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
