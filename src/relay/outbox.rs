//! The one send path: record, wait for the pace, call the provider, record the outcome.
//!
//! Each conversation with sends waiting has a lane and a task of its own. The task finishes one
//! send, retries included, before it starts the next, so order holds within a conversation and a
//! slow one holds up no other. Lanes belong to no actor, so an actor's end does not touch them.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::{Number, Numbers, Responder};
use crate::config::{Limits, Settings};
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{AccountId, ConversationId, MessageId, NumberId};
use crate::domain::message::SendOutcome;
use crate::domain::reply::{Conversation, Reply, ReplyResult};
use crate::domain::retry::Retries;
use crate::domain::time::Timestamp;
use crate::providers::Outgoing;
use crate::store::{self, Attempt, Recorded, Store};

const STORE_RETRY: Duration = Duration::from_millis(500);
const TURN_LASTS: Duration = Duration::from_millis(100);

pub struct Outbox {
    store: Arc<Store>,
    numbers: Arc<Numbers>,
    limits: Limits,
    /// Bounds each account's replies, from their arrival to their answer.
    places: HashMap<AccountId, Arc<Semaphore>>,
    /// The first send in a lane is the one under way.
    lanes: Mutex<HashMap<ConversationId, VecDeque<Waiting>>>,
    couriers: TaskTracker,
    stopping: CancellationToken,
}

struct Waiting {
    id: MessageId,
    responders: Vec<Responder>,
}

struct Lane {
    account: AccountId,
    number: NumberId,
    conversation: ConversationId,
}

fn too_many(limit: impl std::fmt::Display, whose: &str) -> Failure {
    let message = format!(
        "This {whose} already has {limit} replies waiting to be sent. \
         Nothing was done; try again shortly."
    );
    Failure::new(Code::RateLimited, message)
}

fn pending() -> Failure {
    let message = "The relay is stopping. The reply is saved and goes out after the next start; \
                   do not send it again.";
    Failure::new(Code::SendPending, message)
}

impl Outbox {
    pub fn new(store: Arc<Store>, numbers: Arc<Numbers>, settings: &Settings) -> Arc<Self> {
        let places = settings.limits.queued_sends_per_account.get() as usize;
        let accounts = settings.accounts.iter();
        Arc::new(Self {
            store,
            numbers,
            limits: settings.limits,
            places: (accounts.map(|a| (a.id.clone(), Arc::new(Semaphore::new(places))))).collect(),
            lanes: Mutex::default(),
            couriers: TaskTracker::new(),
            stopping: CancellationToken::new(),
        })
    }

    /// Takes up the sends that the last run left. Those that the provider may have are not
    /// repeated.
    pub async fn resume(self: &Arc<Self>) -> store::Result<()> {
        let sends = self.store.unfinished_sends().await?;
        let (in_flight, queued): (Vec<_>, Vec<_>) = sends.into_iter().partition(|s| s.in_flight);
        let unknown = Failure::unknown_outcome("the relay stopped while calling the provider");
        let endings = in_flight.iter().map(|send| {
            tracing::warn!(send = %send.id, "a send was cut short; its outcome is unknown");
            self.store.finish_send(send.id, Err(unknown.clone()))
        });
        futures_util::future::try_join_all(endings).await?;
        for send in queued {
            // A start with the wrong settings file must not use up the sends.
            if self.numbers.get(&send.account, &send.number).is_none() {
                tracing::warn!(send = %send.id, number = %send.number, "a send waits for a number that is not in the settings");
                continue;
            }
            let lane = Lane {
                account: send.account,
                number: send.number,
                conversation: send.conversation,
            };
            self.enqueue(lane, send.id, Vec::new());
        }
        Ok(())
    }

    /// Gives a reply that has just arrived one of its account's places.
    pub fn admit(&self, account: &AccountId, responder: &mut Responder) -> Result<(), Failure> {
        let places = self.places.get(account).cloned();
        let place = places.and_then(|places| places.try_acquire_owned().ok());
        let limit = self.limits.queued_sends_per_account;
        responder.hold(place.ok_or_else(|| too_many(limit, "account"))?);
        Ok(())
    }

    /// Whether a conversation that has `waiting` replies in one queue may add another.
    pub fn check_room(&self, waiting: usize) -> Result<(), Failure> {
        let limit = self.limits.queued_sends_per_conversation;
        if waiting < limit.get() as usize {
            return Ok(());
        }
        Err(too_many(limit, "conversation"))
    }

    pub fn check_lane(&self, conversation: ConversationId) -> Result<(), Failure> {
        self.check_room(
            self.lanes
                .lock()
                .get(&conversation)
                .map_or(0, VecDeque::len),
        )
    }

    /// Records a reply that has passed every check, and queues it. Calls for one conversation
    /// must not overlap: their order is the order of sending.
    pub async fn send(
        self: &Arc<Self>,
        account: &AccountId,
        conversation: &Conversation,
        reply: Reply,
        responder: Responder,
    ) {
        let (content, key) = (Arc::new(reply.content), reply.idempotency_key);
        match self.store.record_send(conversation.id, content, key).await {
            Ok(Recorded::New(id)) => {
                let lane = Lane {
                    account: account.clone(),
                    number: conversation.number.clone(),
                    conversation: conversation.id,
                };
                self.enqueue(lane, id, vec![responder]);
            }
            Ok(Recorded::Repeat(first)) => self.follow(conversation.id, first, responder).await,
            Err(error) => responder.answer(Failure::from(error)),
        }
    }

    /// Answers with the result of an earlier send, once it has one.
    pub async fn follow(&self, conversation: ConversationId, id: MessageId, responder: Responder) {
        {
            let mut lanes = self.lanes.lock();
            let mut no_lane = VecDeque::new();
            let lane = lanes.get_mut(&conversation).unwrap_or(&mut no_lane);
            // Repeats hold places too, so a lane takes only as many of them as it does sends.
            let repeats = lane
                .iter()
                .map(|waiting| waiting.responders.len().saturating_sub(1));
            let room = self.check_room(repeats.sum());
            if let Some(waiting) = lane.iter_mut().find(|waiting| waiting.id == id) {
                return match room {
                    Ok(()) => waiting.responders.push(responder),
                    Err(full) => responder.answer(full),
                };
            }
        }
        match self.store.send_outcome(id).await {
            Ok(outcome) => responder.answer(ReplyResult {
                send: Some(id),
                outcome: outcome.unwrap_or_else(|| Err(pending())),
            }),
            Err(error) => responder.answer(Failure::from(error)),
        }
    }

    pub fn is_idle(&self) -> bool {
        let all = self.limits.queued_sends_per_account.get() as usize;
        self.couriers.is_empty() && self.places.values().all(|p| p.available_permits() == all)
    }

    /// Lets the calls that are open finish, and leaves every other send on disk.
    pub async fn stop(&self) {
        self.stopping.cancel();
        self.couriers.close();
        self.couriers.wait().await;
    }

    fn enqueue(self: &Arc<Self>, lane: Lane, id: MessageId, responders: Vec<Responder>) {
        let waiting = Waiting { id, responders };
        match self.lanes.lock().entry(lane.conversation) {
            Entry::Occupied(mut busy) => busy.get_mut().push_back(waiting),
            Entry::Vacant(free) => {
                free.insert([waiting].into());
                self.couriers.spawn(self.clone().run_lane(lane, id));
            }
        }
    }

    async fn run_lane(self: Arc<Self>, lane: Lane, first: MessageId) {
        let mut next = Some(first);
        while let Some(id) = next {
            let attempts = AssertUnwindSafe(self.attempt_until_decided(&lane, id)).catch_unwind();
            let crashed = |_| {
                Some(Err(Failure::unknown_outcome(
                    "the relay failed while sending",
                )))
            };
            let outcome = match attempts.await.unwrap_or_else(crashed) {
                Some(outcome) => self.record_outcome(&lane, id, outcome).await,
                None => Err(pending()),
            };
            let responders;
            (responders, next) = self.advance(lane.conversation);
            for responder in responders {
                responder.answer(ReplyResult {
                    send: Some(id),
                    outcome: outcome.clone(),
                });
            }
        }
    }

    /// Removes the lane's first send. Returns who waits for it, and the send after it.
    fn advance(&self, conversation: ConversationId) -> (Vec<Responder>, Option<MessageId>) {
        let mut lanes = self.lanes.lock();
        let lane = lanes.entry(conversation).or_default();
        let finished = lane.pop_front().map(|waiting| waiting.responders);
        let next = lane.front().map(|waiting| waiting.id);
        if next.is_none() {
            lanes.remove(&conversation);
        }
        (finished.unwrap_or_default(), next)
    }

    async fn record_outcome(
        &self,
        lane: &Lane,
        id: MessageId,
        outcome: SendOutcome,
    ) -> SendOutcome {
        let standing = self
            .insist(|| self.store.finish_send(id, outcome.clone()))
            .await;
        let outcome = standing.unwrap_or(outcome);
        if let Err(Failure {
            code,
            provider_code,
            ..
        }) = &outcome
        {
            tracing::warn!(send = %id, number = %lane.number, ?code, provider_code, "a send failed");
        }
        outcome
    }

    /// `None` when the relay stops first; the send then stays in the outbox.
    async fn attempt_until_decided(&self, lane: &Lane, id: MessageId) -> Option<SendOutcome> {
        let Some(Number {
            pacer, provider, ..
        }) = self.numbers.get(&lane.account, &lane.number)
        else {
            let message = format!("The number `{}` is no longer in the settings.", lane.number);
            return Some(Err(Failure::new(Code::SendFailed, message)));
        };
        let mut retries = Retries::default();
        loop {
            let turn = pacer.turn(lane.conversation);
            let open_call = self.stopping.run_until_cancelled(turn).await?;
            let turn_taken = Instant::now();
            let (conversation, content) = match self.insist(|| self.store.begin_attempt(id)).await?
            {
                Attempt::Settled(outcome) => return Some(outcome),
                Attempt::Ready(conversation, content) => (conversation, content),
            };
            // Turns that piled up behind a stalled store must not all be used at once.
            if turn_taken.elapsed() > TURN_LASTS
                && (self.stopping.run_until_cancelled(pacer.number_turn()).await).is_none()
            {
                self.insist(|| self.store.abandon_attempt(id)).await;
                return None;
            }
            // The window may have closed while the send waited.
            let is_open = conversation.window.is_open(Timestamp::now());
            let Some(to) = conversation.contact.address().filter(|_| is_open) else {
                return Some(Err(Failure::window_expired()));
            };
            let content = &content;
            let fault = match provider.send(&Outgoing { id, to, content }).await {
                Ok(provider_id) => return Some(Ok(provider_id)),
                Err(fault) => fault,
            };
            drop(open_call);
            let Some(retry) = retries.after(&fault) else {
                return Some(Err(fault.into()));
            };
            if retry.holds_number {
                pacer.hold_for(retry.after);
            }
            let Failure {
                code,
                provider_code,
                ..
            } = fault.into();
            tracing::info!(send = %id, ?code, provider_code, after = ?retry.after, "a send will be retried");
            self.insist(|| self.store.abandon_attempt(id)).await?;
            self.pause(retry.after).await?;
        }
    }

    /// Repeats a write until the store takes it. `None` when the relay stops first.
    async fn insist<T, F>(&self, write: impl Fn() -> F) -> Option<T>
    where
        F: Future<Output = store::Result<T>>,
    {
        loop {
            match write().await {
                Ok(done) => return Some(done),
                Err(_) => self.pause(STORE_RETRY).await?,
            }
        }
    }

    async fn pause(&self, wait: Duration) -> Option<()> {
        (self.stopping.run_until_cancelled(tokio::time::sleep(wait))).await
    }
}
