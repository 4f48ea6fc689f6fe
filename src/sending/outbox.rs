//! The one send path: record, queue, and answer with the outcome.
//!
//! Each conversation with sends waiting has a lane and a task of its own. The task finishes one
//! send, retries included, before it starts the next, so order holds within a conversation and a
//! slow one holds up no other. Lanes belong to no actor, so an actor's end does not touch them.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::records::{Recorded, SendRecords};
use super::responder::Responder;
use super::uploads::Uploader;
use super::worker::{LaneAddress, SendWorker, Started};
use crate::config::{Limits, Settings};
use crate::db;
use crate::domain::conversation::Conversation;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{AccountId, ConversationId, MessageId};
use crate::domain::message::SendOutcome;
use crate::domain::reply::{Draft, ReplyResult};
use crate::links::Links;
use crate::numbers::Numbers;

/// A large request takes several of its account's permits, so that they bound memory too.
const BYTES_PER_PERMIT: usize = 16 * 1024;

/// Sends by their id, which is their order, each with those who wait for its outcome.
type SendLane = BTreeMap<MessageId, Vec<Responder>>;

pub struct Outbox {
    worker: SendWorker,
    limits: Limits,
    /// Bounds each account's replies, from their arrival to their answer.
    permits: Mutex<HashMap<AccountId, Arc<Semaphore>>>,
    lanes: Mutex<HashMap<ConversationId, SendLane>>,
    /// Repeats that wait for a send on another node.
    watched: Mutex<HashMap<ConversationId, SendLane>>,
    tasks: TaskTracker,
    /// A send may have been recorded without our knowing.
    has_uncertain_commit: AtomicBool,
}

fn too_many(limit: impl std::fmt::Display, whose: &str) -> Failure {
    let message = format!(
        "This {whose} already has {limit} replies waiting to be sent. \
         Nothing was done; try again shortly."
    );
    Failure::new(Code::RateLimited, message)
}

/// Answers all who wait for a send. There is no outcome when the relay is stopping.
fn answer_all(
    responders: Vec<Responder>,
    send: (ConversationId, MessageId),
    outcome: Option<SendOutcome>,
) {
    let outcome = outcome.unwrap_or_else(|| {
        let message = "The relay is stopping. The reply is saved and goes out from another node or \
                       after the next start; do not send it again.";
        Err(Failure::new(Code::SendPending, message))
    });
    for responder in responders {
        responder.answer(ReplyResult {
            send: Some(send),
            outcome: outcome.clone(),
        });
    }
}

/// Removes a send, and its lane if that leaves it empty. Returns who waits for it, and the next send.
fn remove(
    lanes: &Mutex<HashMap<ConversationId, SendLane>>,
    conversation: ConversationId,
    id: MessageId,
) -> (Vec<Responder>, Option<MessageId>) {
    let mut lanes = lanes.lock();
    let lane = lanes.entry(conversation).or_default();
    let responders = lane.remove(&id).unwrap_or_default();
    let next = lane.keys().next().copied();
    if lane.is_empty() {
        lanes.remove(&conversation);
    }
    (responders, next)
}

impl Outbox {
    pub fn new(
        sends: &Arc<SendRecords>,
        numbers: &Arc<Numbers>,
        links: &Arc<Links>,
        uploader: Uploader,
        settings: &Settings,
    ) -> Arc<Self> {
        Arc::new(Self {
            worker: SendWorker {
                sends: sends.clone(),
                numbers: numbers.clone(),
                links: links.clone(),
                uploader,
                stopping: CancellationToken::new(),
            },
            limits: settings.limits,
            permits: Mutex::default(),
            lanes: Mutex::default(),
            watched: Mutex::default(),
            tasks: TaskTracker::new(),
            has_uncertain_commit: AtomicBool::new(false),
        })
    }

    /// Takes up the sends that an earlier run or a dead node left. Those that the provider may have
    /// are not repeated.
    pub async fn adopt(self: &Arc<Self>) -> db::Result<()> {
        let SendWorker {
            sends: store,
            numbers,
            stopping,
            ..
        } = &self.worker;
        if stopping.is_cancelled() {
            return Ok(());
        }
        // A start with the wrong settings file must not use up the sends.
        let numbers = numbers.clone();
        let mut sends = store
            .adopt_sends(move |account, id| numbers.get(account, id).is_some())
            .await?;
        sends.retain(|send| {
            !(self.lanes.lock().get(&send.conversation))
                .is_some_and(|lane| lane.contains_key(&send.id))
        });
        let (in_flight, queued): (Vec<_>, Vec<_>) = sends.into_iter().partition(|s| s.in_flight);
        let unknown = Err(Failure::cut_short());
        let end = |id| {
            let unknown = unknown.clone();
            async move {
                if store.finish_send(id, unknown.clone()).await? == unknown {
                    tracing::warn!(send = %id, "a send was cut short; its outcome is unknown");
                }
                db::Result::<()>::Ok(())
            }
        };
        let endings: Vec<_> = in_flight.into_iter().map(|send| end(send.id)).collect();
        futures_util::future::try_join_all(endings).await?;
        for send in queued {
            let address = LaneAddress {
                account: send.account,
                number: send.number,
                conversation: send.conversation,
            };
            self.enqueue(address, send.id, None, None);
        }
        Ok(())
    }

    /// Whether `adopt` is due because of a commit whose result is not known. Asking clears the flag.
    pub fn take_uncertain_commit(&self) -> bool {
        self.has_uncertain_commit.swap(false, Ordering::Relaxed)
    }

    /// Gives a reply that has just arrived its share of the account's permits, unless it has that already.
    pub fn admit(&self, account: &AccountId, responder: &mut Responder) -> Result<(), Failure> {
        if responder.has_permit() {
            return Ok(());
        }
        let limit = self.limits.queued_sends_per_account;
        let all = || Arc::new(Semaphore::new(limit.get() as usize));
        let permits = self
            .permits
            .lock()
            .entry(account.clone())
            .or_insert_with(all)
            .clone();
        let wanted = (1 + responder.request_bytes / BYTES_PER_PERMIT).min(limit.get() as usize);
        let permit = permits.try_acquire_many_owned(wanted as u32).ok();
        responder.hold(permit.ok_or_else(|| too_many(limit, "account"))?);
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
                .map_or(0, SendLane::len),
        )
    }

    /// Records a reply that has passed every check, and queues it. Calls for one conversation
    /// must not overlap: their order is the order of sending.
    pub async fn send(
        self: &Arc<Self>,
        account: &AccountId,
        conversation: &Conversation,
        draft: Draft,
        mut responder: Responder,
    ) {
        let address = LaneAddress {
            account: account.clone(),
            number: conversation.number.clone(),
            conversation: conversation.id,
        };
        let may_start = self.early_start_check(address.clone());
        match self
            .worker
            .sends
            .record_send(conversation.id, draft, may_start)
            .await
        {
            Ok(Recorded::New(id, started)) => {
                responder.note_recorded(id);
                self.enqueue(address, id, Some(responder), started);
            }
            Ok(Recorded::Erased) => responder.answer(Failure::no_such_conversation()),
            Ok(Recorded::Repeat(first)) => self.follow(conversation.id, first, responder),
            Err(error) if error.may_have_committed() => {
                self.has_uncertain_commit.store(true, Ordering::Relaxed);
                let message = "The store went away while this reply was being recorded. If it was \
                               recorded, it will be sent. Repeat it only with the same idempotency key.";
                responder.answer(Failure::new(Code::SendOutcomeUnknown, message));
            }
            Err(error) => responder.answer(Failure::from(error)),
        }
    }

    /// Returns the test for whether a send may be marked as in flight by the commit that records it.
    ///
    /// That saves a commit for a send with nothing before it and no pace to wait for. In a cluster, and
    /// on a shared number, only the database knows whether the send may go.
    fn early_start_check(&self, address: LaneAddress) -> impl Fn() -> bool + use<> {
        let SendWorker {
            sends: store,
            numbers,
            stopping,
            ..
        } = &self.worker;
        let is_first = !store.may_have_other_lanes(address.conversation)
            && !stopping.is_cancelled()
            && !self.lanes.lock().contains_key(&address.conversation);
        let numbers = numbers.clone();
        move || {
            let number = numbers.get(&address.account, &address.number);
            is_first
                && number.is_some_and(|number| {
                    !number.is_shared && number.pacer.try_turn(address.conversation)
                })
        }
    }

    /// Answers with the result of an earlier send, once it has one.
    pub fn follow(
        self: &Arc<Self>,
        conversation: ConversationId,
        id: MessageId,
        mut responder: Responder,
    ) {
        responder.note_recorded(id);
        let mut lanes = self.lanes.lock();
        let mut watched = self.watched.lock();
        // Repeats hold permits too, so a conversation may have only as many of them as of sends.
        let own = lanes
            .get(&conversation)
            .into_iter()
            .flat_map(SendLane::values)
            .map(|r| r.len().saturating_sub(1));
        let others = watched
            .get(&conversation)
            .into_iter()
            .flat_map(SendLane::values)
            .map(Vec::len);
        if let Err(full) = self.check_room(own.chain(others).sum()) {
            return responder.answer(full);
        }
        if let Some(responders) = lanes
            .get_mut(&conversation)
            .and_then(|lane| lane.get_mut(&id))
        {
            return responders.push(responder);
        }
        let responders = watched
            .entry(conversation)
            .or_default()
            .entry(id)
            .or_default();
        responders.push(responder);
        if responders.len() == 1 {
            let outbox = self.clone();
            self.tasks.spawn(async move {
                let outcome = outbox.worker.watch(id, false).await.flatten();
                let (responders, _) = remove(&outbox.watched, conversation, id);
                answer_all(responders, (conversation, id), outcome);
            });
        }
    }

    pub fn is_idle(&self) -> bool {
        let all = self.limits.queued_sends_per_account.get() as usize;
        self.tasks.is_empty()
            && self
                .permits
                .lock()
                .values()
                .all(|p| p.available_permits() == all)
    }

    /// Lets the calls that are open finish, and leaves every other send on disk.
    pub async fn stop(&self) {
        self.worker.stopping.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }

    /// `started` comes only with the first send of a lane.
    fn enqueue(
        self: &Arc<Self>,
        address: LaneAddress,
        id: MessageId,
        responder: Option<Responder>,
        started: Option<Started>,
    ) {
        let mut lanes = self.lanes.lock();
        let lane = lanes.entry(address.conversation).or_default();
        if lane.is_empty() {
            self.tasks.spawn(
                self.clone()
                    .run_lane(address, started.map(|started| (id, started))),
            );
        }
        lane.entry(id).or_default().extend(responder);
    }

    async fn run_lane(
        self: Arc<Self>,
        address: LaneAddress,
        mut started: Option<(MessageId, Started)>,
    ) {
        let first = || {
            Some(
                *self
                    .lanes
                    .lock()
                    .get(&address.conversation)?
                    .keys()
                    .next()?,
            )
        };
        let mut next = first();
        while let Some(id) = next {
            let outcome = match self.worker.is_next(&address, id).await {
                Some(true) => {
                    // After a merge, two actors can feed one lane, and an earlier send may get in first.
                    let started = started.take().filter(|(own, _)| *own == id);
                    self.worker
                        .deliver(&address, id, started.map(|(_, started)| started))
                        .await
                }
                // The earlier send may meanwhile have been adopted into this lane.
                Some(false) => {
                    next = first();
                    continue;
                }
                None => None,
            };
            let responders;
            (responders, next) = remove(&self.lanes, address.conversation, id);
            answer_all(responders, (address.conversation, id), outcome);
        }
    }
}
