//! The one send path: record, queue, and answer with the outcome.
//!
//! Each lane with sends in it has a task of its own. The task finishes one send, retries included, before it starts
//! the next, so order holds within a lane and a slow one holds up no other. Lanes belong to no actor, so an actor's
//! end does not touch them.

mod adoption;
mod repeats;
mod upkeep;

use std::collections::HashMap;
use std::num::NonZeroU32;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::adoption::UncertainCommit;
use self::repeats::WatchedSends;
use super::lanes::{LaneAddress, SendLaneId, SendLanes};
use super::outages::Outages;
use super::parts;
use super::recording::Recorded;
use super::records::SendRecords;
use super::responder::{Responder, answer_all};
use super::uploads::Uploader;
use super::worker::{EarlyStart, SendServices, SendWorker};
use crate::config::{Limits, Settings};
use crate::domain::conversation::Conversation;
use crate::domain::failure::{Checked, Code, Failure};
use crate::domain::ids::{AccountId, MessageId};
use crate::domain::message::SendOutcome;
use crate::domain::reply::Draft;
use crate::links::Links;
use crate::numbers::Numbers;

/// A large request takes several of its account's permits, so that they bound memory too.
const BYTES_PER_PERMIT: usize = 16 * 1024;

pub struct Outbox {
    services: SendServices,
    limits: Limits,
    /// Bounds each account's replies, from their arrival to their outcome.
    permits: Mutex<HashMap<AccountId, Arc<Semaphore>>>,
    watched: Mutex<WatchedSends>,
    tasks: TaskTracker,
    stopping: CancellationToken,
    uncertain_commits: Mutex<Vec<UncertainCommit>>,
}

/// The turn that a send has taken while it was being recorded.
struct EarlyTurn {
    id: MessageId,
    open_call: OwnedSemaphorePermit,
}

fn too_many(limit: NonZeroU32, whose: &str) -> Failure {
    let message = format!(
        "This {whose} already has {limit} replies waiting to be sent. \
         Nothing was done; try again shortly."
    );
    Failure::new(Code::RateLimited, message)
}

fn check_count(count: usize, limit: NonZeroU32, whose: &str) -> Checked<()> {
    if count < limit.get() as usize {
        return Ok(());
    }
    Err(too_many(limit, whose))
}

fn outcome_at_stop() -> SendOutcome {
    let message = "The relay is stopping. The reply is saved and goes out from another node or \
                   after the next start; do not send it again.";
    Err(Failure::new(Code::SendPending, message))
}

impl Outbox {
    pub fn new(
        sends: &Arc<SendRecords>,
        numbers: &Arc<Numbers>,
        links: &Arc<Links>,
        outages: &Arc<Outages>,
        uploader: Uploader,
        settings: &Settings,
    ) -> Arc<Self> {
        Arc::new(Self {
            services: SendServices {
                sends: sends.clone(),
                numbers: numbers.clone(),
                links: links.clone(),
                outages: outages.clone(),
                uploader,
                lanes: SendLanes::default(),
            },
            limits: settings.limits,
            permits: Mutex::default(),
            watched: Mutex::default(),
            tasks: TaskTracker::new(),
            stopping: CancellationToken::new(),
            uncertain_commits: Mutex::default(),
        })
    }

    /// Gives a reply that has just arrived its share of the account's permits, unless it has that already.
    pub fn admit(&self, account: &AccountId, responder: &mut Responder) -> Checked<()> {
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
    pub fn check_room(&self, waiting: usize) -> Checked<()> {
        check_count(
            waiting,
            self.limits.queued_sends_per_conversation,
            "conversation",
        )
    }

    pub fn check_lane(&self, lane: SendLaneId) -> Checked<()> {
        self.check_room_in(lane, self.services.lanes.count_sends(lane))
    }

    fn check_room_in(&self, lane: SendLaneId, waiting: usize) -> Checked<()> {
        if lane.is_for_widgets {
            let limit = self.limits.widget_queued_sends_per_conversation;
            return check_count(waiting, limit, "conversation's widget");
        }
        self.check_room(waiting)
    }

    /// Records a reply that has passed every check, and queues it. Calls for one conversation
    /// must not overlap: their order is the order of sending.
    pub async fn send(
        self: &Arc<Self>,
        account: &AccountId,
        conversation: &Conversation,
        draft: Draft,
        responder: Responder,
    ) {
        let address = LaneAddress {
            account: account.clone(),
            number: conversation.number.clone(),
            lane: SendLaneId {
                conversation: conversation.id,
                is_for_widgets: draft.widget_key.is_some(),
            },
        };
        let wait_until = draft.wait_until;
        let early_turn = Arc::new(Mutex::new(None));
        let may_start = self.early_start_check(address.clone(), &draft, early_turn.clone());
        let recorded = self
            .services
            .sends
            .record_send(&address, draft, may_start)
            .await;
        let early_turn = early_turn.lock().take();
        match recorded {
            Ok(Recorded::New(first, started_in)) => {
                let mut started =
                    started_in
                        .zip(early_turn)
                        .map(|(conversation, turn)| EarlyStart {
                            id: first.id,
                            send: (conversation, first.content.clone()),
                            open_call: turn.open_call,
                        });
                for (id, responder) in parts::responders_for(&first, responder) {
                    // Only the first send of a lane can have started.
                    let started = started.take();
                    let lanes = &self.services.lanes;
                    if lanes.push(address.lane, id, wait_until, responder) {
                        self.tasks
                            .spawn(self.clone().run_lane(address.clone(), started));
                    }
                }
            }
            Ok(Recorded::Refused(refusal)) => responder.answer(refusal),
            Ok(Recorded::Repeat(first)) => self.follow(address.lane, first, responder).await,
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
    /// That saves a commit for a send with nothing before it and nothing to wait for. A widget's send and one on a
    /// shared number have further checks, which only `begin_attempt` makes. A send that passes leaves its turn in
    /// `early_turn`.
    fn early_start_check(
        &self,
        address: LaneAddress,
        draft: &Draft,
        early_turn: Arc<Mutex<Option<EarlyTurn>>>,
    ) -> impl Fn(MessageId) -> bool + use<> {
        let services = &self.services;
        let lane = address.lane;
        let must_wait =
            draft.wait_until.is_some() && services.outages.current(&address.number).is_some();
        let is_free = !must_wait
            && !lane.is_for_widgets
            && !services.sends.has_split_lanes(lane.conversation)
            && !self.stopping.is_cancelled()
            && services.lanes.count_sends(lane) == 0;
        let numbers = services.numbers.clone();
        move |id| {
            let Some(number) = numbers.get(&address.account, &address.number) else {
                return false;
            };
            if !is_free || number.is_shared {
                return false;
            }
            let Some(open_call) = number.pacer.try_turn(lane.conversation) else {
                return false;
            };
            *early_turn.lock() = Some(EarlyTurn { id, open_call });
            true
        }
    }

    /// Withdraws a send that the provider does not have, whichever node it waits on.
    pub async fn cancel(
        &self,
        account: &AccountId,
        conversation: &Conversation,
        id: MessageId,
    ) -> Checked<()> {
        let failure = Failure::cancelled("it was cancelled");
        let sends = &self.services.sends;
        if let Some(lane) = sends
            .cancel(account, &conversation.number, id, failure.clone())
            .await?
        {
            self.services.lanes.settle(lane, id, Err(failure));
        }
        Ok(())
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
        self.stopping.cancel();
        self.tasks.close();
        self.tasks.wait().await;
        // The database logs its own faults. A send that stays marked as in flight is reported as of unknown outcome.
        let _ = self.settle_uncertain_commits().await;
    }

    async fn run_lane(self: Arc<Self>, address: LaneAddress, mut started: Option<EarlyStart>) {
        let lanes = &self.services.lanes;
        while let Some(send) = lanes.begin_first(address.lane, &self.stopping) {
            let id = send.id;
            let worker = SendWorker {
                services: &self.services,
                address: &address,
                send,
            };
            // After a merge, two actors can feed one lane, and an earlier send may get in first.
            let own_start = started.take().filter(|started| started.id == id);
            // The commit that started a send has found no earlier one.
            let is_next = match own_start {
                Some(_) => Some(true),
                None => worker.is_next().await,
            };
            let outcome = match is_next {
                Some(true) => worker.deliver(own_start).await,
                // The earlier send may meanwhile have been adopted into this lane.
                Some(false) => continue,
                None => None,
            };

            let finished = lanes.finish(address.lane, id);
            let outcome = outcome.or(finished.settled).unwrap_or_else(outcome_at_stop);
            answer_all(
                finished.responders,
                (address.lane.conversation, id),
                &outcome,
            );
            if !finished.has_next {
                return;
            }
        }
    }
}
