//! The one send path: record, queue, and answer with the outcome.
//!
//! Each conversation with sends waiting has a lane and a task of its own. The task finishes one
//! send, retries included, before it starts the next, so order holds within a conversation and a
//! slow one holds up no other. Lanes belong to no actor, so an actor's end does not touch them.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::recording::Recorded;
use super::records::{SendRecords, UnfinishedSend, UnfinishedStage};
use super::responder::Responder;
use super::uploads::Uploader;
use super::worker::{EarlyStart, LaneAddress, SendWorker};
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
    uncertain_commits: Mutex<Vec<UncertainCommit>>,
}

/// A commit that may or may not have recorded a send. No call has been made for that send.
struct UncertainCommit {
    address: LaneAddress,
    /// The send's id, if the commit would have marked it as in flight.
    started: Option<MessageId>,
}

/// The turn that a send has taken while it was being recorded.
struct EarlyTurn {
    id: MessageId,
    open_call: OwnedSemaphorePermit,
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
            uncertain_commits: Mutex::default(),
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
        self.settle_uncertain_commits().await?;
        // A start with the wrong settings file must not use up the sends.
        let numbers = numbers.clone();
        let sends = store
            .adopt_sends(move |account, id| numbers.get(account, id).is_some())
            .await?;
        let mut cut_short = Vec::new();
        let mut queued = Vec::new();
        for send in sends {
            if self.is_in_lane(&send) {
                continue;
            }
            match send.stage {
                UnfinishedStage::Queued => queued.push(send),
                // The send has just been recorded. It is about to enter its lane, or to be settled.
                UnfinishedStage::Started => {}
                UnfinishedStage::CutShort => cut_short.push(self.end_as_unknown(send)),
            }
        }
        futures_util::future::try_join_all(cut_short).await?;
        for send in queued {
            self.enqueue(send.address, send.id, None, None);
        }
        Ok(())
    }

    /// Leaves each send that an uncertain commit did record as an ordinary queued one, which any node may send.
    async fn settle_uncertain_commits(&self) -> db::Result<()> {
        loop {
            let Some(commit) = self.uncertain_commits.lock().pop() else {
                return Ok(());
            };
            let sends = &self.worker.sends;
            let settled = match commit.started {
                Some(id) => sends.abandon_attempt(&commit.address, id, None).await,
                None => sends.wait_for_earlier_writes(&commit.address).await,
            };
            if let Err(error) = settled {
                self.uncertain_commits.lock().push(commit);
                return Err(error);
            }
        }
    }

    fn is_in_lane(&self, send: &UnfinishedSend) -> bool {
        let lanes = self.lanes.lock();
        lanes
            .get(&send.address.conversation)
            .is_some_and(|lane| lane.contains_key(&send.id))
    }

    async fn end_as_unknown(&self, send: UnfinishedSend) -> db::Result<()> {
        let unknown = Err(Failure::cut_short());
        let sends = &self.worker.sends;
        let outcome = sends
            .finish_send(&send.address, send.id, unknown.clone())
            .await?;
        if outcome == unknown {
            tracing::warn!(send = %send.id, "a send was cut short; its outcome is unknown");
        }
        Ok(())
    }

    /// Whether `adopt` is due because of a commit whose result is not known.
    pub fn has_uncertain_commit(&self) -> bool {
        !self.uncertain_commits.lock().is_empty()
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
        let early_turn = Arc::new(Mutex::new(None));
        let may_start = self.early_start_check(address.clone(), early_turn.clone());
        let recorded = self
            .worker
            .sends
            .record_send(&address, draft, may_start)
            .await;
        let early_turn = early_turn.lock().take();
        match recorded {
            Ok(Recorded::New(id, started)) => {
                responder.note_recorded(id);
                let started = started.zip(early_turn).map(|(send, turn)| EarlyStart {
                    send,
                    open_call: turn.open_call,
                });
                self.enqueue(address, id, Some(responder), started);
            }
            Ok(Recorded::Erased) => responder.answer(Failure::no_such_conversation()),
            Ok(Recorded::Repeat(first)) => self.follow(conversation.id, first, responder),
            Err(error) if error.may_have_committed() => {
                let started = early_turn.map(|turn| turn.id);
                self.uncertain_commits
                    .lock()
                    .push(UncertainCommit { address, started });
                let message = "The store went away while this reply was being recorded. If it was \
                               recorded, it will be sent. Repeat it only with the same idempotency key.";
                responder.answer(Failure::new(Code::SendOutcomeUnknown, message));
            }
            Err(error) => responder.answer(Failure::from(error)),
        }
    }

    /// Returns the test for whether a send may be marked as in flight by the commit that records it.
    ///
    /// That saves a commit for a send with nothing before it and no pace to wait for. A send on a shared number has
    /// further checks, which only `begin_attempt` makes. A send that passes leaves its turn in `early_turn`.
    fn early_start_check(
        &self,
        address: LaneAddress,
        early_turn: Arc<Mutex<Option<EarlyTurn>>>,
    ) -> impl Fn(MessageId) -> bool + use<> {
        let SendWorker {
            sends,
            numbers,
            stopping,
            ..
        } = &self.worker;
        let is_first = !sends.has_split_lanes(address.conversation)
            && !stopping.is_cancelled()
            && !self.lanes.lock().contains_key(&address.conversation);
        let numbers = numbers.clone();
        move |id| {
            let Some(number) = numbers.get(&address.account, &address.number) else {
                return false;
            };
            if !is_first || number.is_shared {
                return false;
            }
            let Some(open_call) = number.pacer.try_turn(address.conversation) else {
                return false;
            };
            *early_turn.lock() = Some(EarlyTurn { id, open_call });
            true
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
        // The database logs its own faults. A send that stays marked as in flight is reported as of unknown outcome.
        let _ = self.settle_uncertain_commits().await;
    }

    /// `started` comes only with the first send of a lane.
    fn enqueue(
        self: &Arc<Self>,
        address: LaneAddress,
        id: MessageId,
        responder: Option<Responder>,
        started: Option<EarlyStart>,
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
        mut started: Option<(MessageId, EarlyStart)>,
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
            // After a merge, two actors can feed one lane, and an earlier send may get in first.
            let own_start = started.take().filter(|(own, _)| *own == id);
            let outcome = if let Some((_, started)) = own_start {
                // The commit that started the send has found no earlier one.
                self.worker.deliver(&address, id, Some(started)).await
            } else {
                match self.worker.is_next(&address, id).await {
                    Some(true) => self.worker.deliver(&address, id, None).await,
                    // The earlier send may meanwhile have been adopted into this lane.
                    Some(false) => {
                        next = first();
                        continue;
                    }
                    None => None,
                }
            };
            let responders;
            (responders, next) = remove(&self.lanes, address.conversation, id);
            answer_all(responders, (address.conversation, id), outcome);
        }
    }
}
