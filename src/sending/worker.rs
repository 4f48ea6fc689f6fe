//! Seeing one send through: waiting for its turn, calling the provider, and trying again.

use std::ops::ControlFlow;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use tokio::sync::OwnedSemaphorePermit;

use super::lanes::{CurrentSend, LaneAddress, SendLanes};
use super::outages::{OutageProbe, Outages};
use super::records::{SendAttempt, SendRecords};
use super::standing::{LanePlace, SendStanding, record_is_gone};
use super::uploads::Uploader;
use super::waiting::{WaitLimit, recipient_now};
use crate::db;
use crate::domain::conversation::Conversation;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::MessageId;
use crate::domain::message::{Content, SendOutcome};
use crate::domain::time::Timestamp;
use crate::links::Links;
use crate::metrics::METRICS;
use crate::numbers::{Number, Numbers};
use crate::providers::Outgoing;
use crate::providers::retry::{FaultClass, Retries, Retry, SendFault};

const STORE_RETRY: Duration = Duration::from_millis(500);
/// A turn at the number's pace that is older than this must be taken again.
const TURN_LASTS: Duration = Duration::from_millis(100);
/// How often the store is asked about a send that another node has, and about one that waits for its provider.
pub const OTHER_NODE_POLL: Duration = Duration::from_millis(100);
const WAITING_POLL: Duration = Duration::from_secs(1);

/// How a send that may wait goes on once it has had all the usual retries.
const PATIENT_RETRY: Retry = Retry {
    after: Duration::from_secs(30),
    holds_number: false,
};

/// What is needed to call the provider for a send that is marked as in flight.
pub type Started = (Conversation, Arc<Content>);

/// A send that was marked as in flight by the commit that recorded it.
pub struct EarlyStart {
    pub id: MessageId,
    pub send: Started,
    /// The send's place among the number's open calls, so that it need not wait before its call.
    pub open_call: OwnedSemaphorePermit,
}

/// What all sends need.
pub struct SendServices {
    pub sends: Arc<SendRecords>,
    pub numbers: Arc<Numbers>,
    pub links: Arc<Links>,
    pub outages: Arc<Outages>,
    pub uploader: Uploader,
    pub lanes: SendLanes,
}

/// Takes one send to its provider.
///
/// Its methods return `None` when the send is interrupted. If the relay is stopping, the send stays in the outbox.
pub struct SendWorker<'a> {
    pub services: &'a SendServices,
    pub address: &'a LaneAddress,
    pub send: CurrentSend,
}

/// How a send's wait for its turn ends.
enum TurnOutcome {
    Ready(Option<OwnedSemaphorePermit>, Started),
    Decided(SendOutcome),
    UploadFailed(SendFault),
}

/// An attempt that has given no message id.
struct FailedAttempt {
    fault: SendFault,
    /// The fault has been counted as an outage of the number.
    is_outage: bool,
}

/// A step either decides the send, or goes on with a `T`.
type Decision<T> = ControlFlow<SendOutcome, T>;

impl SendWorker<'_> {
    fn number(&self) -> Option<Arc<Number>> {
        self.services
            .numbers
            .get(&self.address.account, &self.address.number)
    }

    /// Whether no other lane, on any node, has a send that must go first. If one has, this waits a little.
    pub async fn is_next(&self) -> Option<bool> {
        let lane = self.address.lane;
        let ask = || self.services.sends.place_among_lanes(lane, self.send.id);
        match self.retry_until_stored(ask).await? {
            LanePlace::First => return Some(true),
            LanePlace::Behind => self.pause(OTHER_NODE_POLL).await?,
            LanePlace::BehindWaitingSend => {
                self.services.lanes.tell_pending(lane);
                self.pause(WAITING_POLL).await?;
            }
        }
        Some(false)
    }

    /// Decides the send and records its outcome.
    pub async fn deliver(&self, started: Option<EarlyStart>) -> Option<SendOutcome> {
        let id = self.send.id;
        let attempts = AssertUnwindSafe(self.attempt_until_decided(started)).catch_unwind();
        let crashed = |_| {
            Some(Err(Failure::unknown_outcome(
                "the relay failed while sending",
            )))
        };
        let outcome = attempts.await.unwrap_or_else(crashed)?;
        let finish = || {
            self.services
                .sends
                .finish_send(self.address, id, outcome.clone())
        };
        let outcome = self.retry_until_stored(finish).await.unwrap_or(outcome);
        if let Ok(accepted) = &outcome
            && let Some(number) = self.number()
        {
            number.provider.after_send(accepted);
        }
        if let Err(failure) = &outcome {
            let code = failure.code;
            let provider_code = failure.provider_code;
            tracing::warn!(send = %id, number = %self.address.number, ?code, provider_code, "a send failed");
        }
        Some(outcome)
    }

    async fn attempt_until_decided(&self, mut started: Option<EarlyStart>) -> Option<SendOutcome> {
        let mut retries = Retries::default();
        let mut needs_recipient_turn = started.is_none();
        loop {
            // The slow steps are boxed, so that a send that needs none of them does not carry the room for them.
            let mut probe = None;
            if started.is_none() {
                if needs_recipient_turn {
                    Box::pin(self.recipient_turn()).await?;
                }
                match Box::pin(self.wait_out_outage()).await? {
                    Decision::Break(outcome) => return Some(outcome),
                    Decision::Continue(own) => probe = own,
                }
            }
            let failed = match self.attempt(started.take()).await? {
                Decision::Break(outcome) => return Some(outcome),
                Decision::Continue(failed) => failed,
            };
            drop(probe);
            // Probing must not use up the pace that the recipient's waiting replies will need.
            needs_recipient_turn = !(failed.is_outage && self.send.wait_until.is_some());
            if let Decision::Break(outcome) =
                Box::pin(self.prepare_retry(failed, &mut retries)).await?
            {
                return Some(outcome);
            }
        }
    }

    async fn recipient_turn(&self) -> Option<()> {
        let lane = self.address.lane;
        let Some(number) = self.number() else {
            return Some(());
        };
        // A send that is going to wait says so first, since its turn may be long in coming.
        if self.send.wait_until.is_some()
            && self.services.outages.is_probe_busy(&self.address.number)
        {
            self.services.lanes.tell_pending(lane);
        }
        if lane.is_for_widgets {
            self.interruptible(number.pacer.widget_turn(lane.conversation))
                .await?;
        }
        self.interruptible(number.pacer.recipient_turn(lane.conversation))
            .await
    }

    /// Holds a send that may wait for as long as its number is failing, or until it is its turn to probe.
    async fn wait_out_outage(&self) -> Option<Decision<Option<OutageProbe>>> {
        let Some(wait_until) = self.send.wait_until else {
            return Some(Decision::Continue(None));
        };
        while let Some(outage) = self.services.outages.current(&self.address.number) {
            if Timestamp::now() >= wait_until {
                return Some(Decision::Break(Err(outage.failure())));
            }
            if let Some(probe) = outage.try_probe() {
                return Some(Decision::Continue(Some(probe)));
            }
            let left = match self.begin_waiting(wait_until).await? {
                Decision::Break(outcome) => return Some(Decision::Break(outcome)),
                Decision::Continue(left) => left,
            };
            if let Ok(probe) = self
                .interruptible(tokio::time::timeout(left, outage.probe()))
                .await?
            {
                return Some(Decision::Continue(probe));
            }
        }
        if Timestamp::now() >= wait_until
            && self
                .services
                .lanes
                .has_waited(self.address.lane, self.send.id)
        {
            return Some(Decision::Break(Err(Failure::waited_too_long())));
        }
        Some(Decision::Continue(None))
    }

    /// Records that the send waits, and tells its lane's callers. Returns how long it may wait as things stand.
    async fn begin_waiting(&self, wait_until: Timestamp) -> Option<Decision<Duration>> {
        let mark = || {
            self.services
                .sends
                .mark_waiting(self.address, self.send.id, wait_until)
        };
        Some(match self.retry_until_stored(mark).await? {
            WaitLimit::Decided(outcome) => Decision::Break(outcome),
            WaitLimit::Until(end) => {
                self.services.lanes.tell_pending(self.address.lane);
                Decision::Continue(end.since(Timestamp::now()))
            }
        })
    }

    /// Makes one attempt, with the credentials of the latest reload.
    async fn attempt(&self, started: Option<EarlyStart>) -> Option<Decision<FailedAttempt>> {
        let Some(number) = self.number() else {
            let message = format!(
                "The number `{}` is no longer in the settings.",
                self.address.number
            );
            return Some(Decision::Break(Err(Failure::new(
                Code::SendFailed,
                message,
            ))));
        };
        let begun_at = Instant::now();
        let turn = match started {
            Some(started) => TurnOutcome::Ready(Some(started.open_call), started.send),
            None => Box::pin(self.start(&number)).await?,
        };
        let fault = match turn {
            TurnOutcome::Decided(outcome) => return Some(Decision::Break(outcome)),
            // An upload that gets no answer may have failed at our own storage.
            TurnOutcome::UploadFailed(fault @ SendFault::Unreachable { .. }) => {
                return Some(Decision::Continue(FailedAttempt {
                    fault,
                    is_outage: false,
                }));
            }
            TurnOutcome::UploadFailed(fault) => fault,
            TurnOutcome::Ready(_open_call, started) => {
                match self.call_provider(&number, &started).await {
                    Decision::Break(outcome) => return Some(Decision::Break(outcome)),
                    Decision::Continue(fault) => fault,
                }
            }
        };
        let failure = Failure::from(fault.clone());
        let is_outage = FaultClass::of(&failure).is_outage();
        if is_outage {
            self.services
                .outages
                .note_failure(&number.id, failure, begun_at);
        } else if matches!(fault, SendFault::Unknown { .. })
            && let Some(outage) = self.services.outages.current(&number.id)
        {
            // Each such probe costs a reply, so the next must not follow at once.
            outage.postpone_probe();
        }
        Some(Decision::Continue(FailedAttempt { fault, is_outage }))
    }

    async fn call_provider(
        &self,
        number: &Number,
        (conversation, content): &Started,
    ) -> Decision<SendFault> {
        let to = match recipient_now(conversation, content) {
            Ok(to) => number.respelled(to),
            Err(failure) => return Decision::Break(Err(failure)),
        };
        let outgoing = Outgoing {
            id: self.send.id,
            account: &self.address.account,
            to,
            content,
            links: &self.services.links,
        };
        let start = Instant::now();
        let sent = number.provider.send(&outgoing).await;
        let outcome = sent.as_ref().map_or_else(SendFault::name, |_| "accepted");
        METRICS.called_provider(&number.id, outcome, start.elapsed());
        match sent {
            Ok(accepted) => {
                self.services.outages.note_success(&number.id, start);
                Decision::Break(Ok(accepted))
            }
            Err(fault) => Decision::Continue(fault),
        }
    }

    /// Gives the send up, or returns once it is time for its next attempt.
    async fn prepare_retry(
        &self,
        failed: FailedAttempt,
        retries: &mut Retries,
    ) -> Option<Decision<()>> {
        let failure = Failure::from(failed.fault.clone());
        let may_pass = FaultClass::of(&failure).may_pass();
        let wait_until = self
            .send
            .wait_until
            .filter(|end| may_pass && Timestamp::now() < *end);
        if failed.is_outage && wait_until.is_some() {
            // The outage sets the time of the next attempt.
            self.abandon_attempt(None).await?;
            return Some(Decision::Continue(()));
        }

        let Some(mut retry) = retries
            .after(&failed.fault)
            .or(wait_until.map(|_| PATIENT_RETRY))
        else {
            return Some(Decision::Break(Err(failure)));
        };
        let mut hold = None;
        if retry.holds_number
            && let Some(number) = self.number()
        {
            number.pacer.hold_for(retry.after);
            hold = Some(retry.after);
        }
        self.abandon_attempt(hold).await?;
        if let Some(wait_until) = wait_until {
            match self.begin_waiting(wait_until).await? {
                Decision::Break(outcome) => return Some(Decision::Break(outcome)),
                Decision::Continue(left) => retry.after = retry.after.min(left),
            }
        }
        let code = failure.code;
        let provider_code = failure.provider_code;
        tracing::info!(send = %self.send.id, ?code, provider_code, after = ?retry.after, "a send will be retried");
        self.pause(retry.after).await?;
        if wait_until.is_some_and(|end| Timestamp::now() >= end) {
            return Some(Decision::Break(Err(failure)));
        }
        Some(Decision::Continue(()))
    }

    /// Waits for the number's pace and marks the send as in flight, unless it turns out to be decided.
    async fn start(&self, number: &Number) -> Option<TurnOutcome> {
        let pacer = &number.pacer;
        let begin = || {
            self.services
                .sends
                .begin_attempt(self.address, self.send.id, pacer.spacing)
        };
        let mut open_call = self.interruptible(pacer.call_turn()).await?;
        loop {
            let turn_taken = Instant::now();
            match self.retry_until_stored(begin).await? {
                SendAttempt::Settled(outcome) => return Some(TurnOutcome::Decided(outcome)),
                SendAttempt::Adopted => {
                    drop(open_call);
                    if let Decision::Break(outcome) = self.watch_other_node().await? {
                        return Some(TurnOutcome::Decided(outcome));
                    }
                    open_call = self.interruptible(pacer.call_turn()).await?;
                }
                SendAttempt::Upload(file) => {
                    let upload =
                        self.services
                            .uploader
                            .upload(number, &self.address.account, &file);
                    if let Err(fault) = self.interruptible(upload).await? {
                        return Some(TurnOutcome::UploadFailed(fault));
                    }
                    self.interruptible(pacer.number_turn()).await?;
                }
                SendAttempt::Later(wait) => {
                    pacer.hold_for(wait);
                    self.interruptible(pacer.number_turn()).await?;
                }
                SendAttempt::Ready(conversation, content, wait) => {
                    // Turns that piled up behind a stalled store must not all be used at once.
                    if turn_taken.elapsed() > TURN_LASTS
                        && self.interruptible(pacer.number_turn()).await.is_none()
                    {
                        self.abandon_attempt(None).await;
                        return None;
                    }
                    if !wait.is_zero() {
                        tokio::time::sleep(wait).await;
                    }
                    return Some(TurnOutcome::Ready(open_call, (conversation, content)));
                }
            }
        }
    }

    /// Waits until the node that has adopted the send has decided it, or until it is this node's again.
    async fn watch_other_node(&self) -> Option<Decision<()>> {
        loop {
            match self
                .retry_until_stored(|| self.services.sends.standing(self.send.id))
                .await?
            {
                SendStanding::Decided(outcome) => return Some(Decision::Break(outcome)),
                SendStanding::Gone => return Some(Decision::Break(Err(record_is_gone()))),
                SendStanding::Open { is_ours: true, .. } => return Some(Decision::Continue(())),
                SendStanding::Open {
                    is_waiting: true, ..
                } => {
                    self.services.lanes.tell_pending(self.address.lane);
                    self.pause(WAITING_POLL).await?;
                }
                SendStanding::Open { .. } => self.pause(OTHER_NODE_POLL).await?,
            }
        }
    }

    async fn abandon_attempt(&self, hold: Option<Duration>) -> Option<()> {
        let abandon = || {
            self.services
                .sends
                .abandon_attempt(self.address, self.send.id, hold)
        };
        self.retry_until_stored(abandon).await
    }

    /// Repeats a request until the store takes it.
    async fn retry_until_stored<T, F>(&self, request: impl Fn() -> F) -> Option<T>
    where
        F: Future<Output = db::Result<T>>,
    {
        loop {
            match request().await {
                Ok(done) => return Some(done),
                Err(_) => self.pause(STORE_RETRY).await?,
            }
        }
    }

    async fn pause(&self, wait: Duration) -> Option<()> {
        self.interruptible(tokio::time::sleep(wait)).await
    }

    async fn interruptible<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        self.send.interrupt.run_until_cancelled(work).await
    }
}
