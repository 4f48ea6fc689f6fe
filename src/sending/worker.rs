//! Seeing one send through: waiting for its turn, calling the provider, and trying again.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use tokio::sync::OwnedSemaphorePermit;
use tokio_util::sync::CancellationToken;

use super::records::{SendAttempt, SendRecords};
use super::uploads::Uploader;
use crate::db;
use crate::domain::conversation::Conversation;
use crate::domain::failure::{Code, Failure};
use crate::domain::identity::Address;
use crate::domain::ids::{AccountId, ConversationId, MessageId, NumberId};
use crate::domain::message::{Content, SendOutcome};
use crate::domain::time::Timestamp;
use crate::links::Links;
use crate::metrics::METRICS;
use crate::numbers::{Number, Numbers};
use crate::providers::Outgoing;
use crate::providers::retry::{Retries, SendFault};

const STORE_RETRY: Duration = Duration::from_millis(500);
/// A turn at the number's pace that is older than this must be taken again.
const TURN_LASTS: Duration = Duration::from_millis(100);
/// How often the store is asked about a send that another node has.
const OTHER_NODE_POLL: Duration = Duration::from_millis(100);

/// What is needed to call the provider for a send that is marked as in flight.
pub type Started = (Conversation, Arc<Content>);

/// A send that was marked as in flight by the commit that recorded it.
pub struct EarlyStart {
    pub send: Started,
    /// The send's place among the number's open calls, so that it need not wait before its call.
    pub open_call: OwnedSemaphorePermit,
}

/// Where a conversation's sends go.
#[derive(Clone)]
pub struct LaneAddress {
    pub account: AccountId,
    pub number: NumberId,
    pub conversation: ConversationId,
}

/// Takes one send at a time to its provider.
///
/// Its methods return `None` when the relay stops first; the send then stays in the outbox.
pub struct SendWorker {
    pub sends: Arc<SendRecords>,
    pub numbers: Arc<Numbers>,
    pub links: Arc<Links>,
    pub uploader: Uploader,
    pub stopping: CancellationToken,
}

/// How a send's wait for its turn ends.
enum TurnOutcome {
    Ready(Option<OwnedSemaphorePermit>, Started),
    Decided(SendOutcome),
    UploadFailed(SendFault),
}

/// Returns the address to send to, unless the send has expired or its window has closed while it waited.
fn recipient_now<'a>(
    conversation: &'a Conversation,
    content: &Content,
) -> Result<Address<'a>, Failure> {
    let now = Timestamp::now();
    let expires_at = content.notes.as_ref().and_then(|notes| notes.expires_at);
    if expires_at.is_some_and(|end| end < now) {
        return Err(Failure::outlived());
    }
    if content.needs_window() && !conversation.window.is_open(now) {
        return Err(Failure::window_expired());
    }
    conversation
        .contact
        .address()
        .ok_or_else(Failure::window_expired)
}

impl SendWorker {
    fn number(&self, lane: &LaneAddress) -> Option<Arc<Number>> {
        self.numbers.get(&lane.account, &lane.number)
    }

    /// Whether the send is the first of its conversation's on any node. If not, this waits a little.
    pub async fn is_next(&self, address: &LaneAddress, id: MessageId) -> Option<bool> {
        if self
            .retry_until_stored(|| self.sends.waits_for_other_lane(address.conversation, id))
            .await?
        {
            return self.pause(OTHER_NODE_POLL).await.map(|()| false);
        }
        Some(true)
    }

    /// Decides the send and records its outcome.
    pub async fn deliver(
        &self,
        address: &LaneAddress,
        id: MessageId,
        started: Option<EarlyStart>,
    ) -> Option<SendOutcome> {
        let attempts =
            AssertUnwindSafe(self.attempt_until_decided(address, id, started)).catch_unwind();
        let crashed = |_| {
            Some(Err(Failure::unknown_outcome(
                "the relay failed while sending",
            )))
        };
        let outcome = attempts.await.unwrap_or_else(crashed)?;
        let standing =
            self.retry_until_stored(|| self.sends.finish_send(address, id, outcome.clone()));
        let outcome = standing.await.unwrap_or(outcome);
        if let Ok(accepted) = &outcome
            && let Some(number) = self.number(address)
        {
            number.provider.after_send(accepted);
        }
        if let Err(failure) = &outcome {
            let code = failure.code;
            let provider_code = failure.provider_code;
            tracing::warn!(send = %id, number = %address.number, ?code, provider_code, "a send failed");
        }
        Some(outcome)
    }

    /// Waits for the outcome of a send that another node has. With `or_return`, the wait also ends,
    /// with no outcome, once the send is this node's again.
    pub async fn watch(&self, id: MessageId, or_return: bool) -> Option<Option<SendOutcome>> {
        loop {
            match self.retry_until_stored(|| self.sends.outcome(id)).await? {
                (None, is_ours) if !(is_ours && or_return) => self.pause(OTHER_NODE_POLL).await?,
                (outcome, _) => return Some(outcome),
            }
        }
    }

    async fn attempt_until_decided(
        &self,
        address: &LaneAddress,
        id: MessageId,
        mut started: Option<EarlyStart>,
    ) -> Option<SendOutcome> {
        let mut retries = Retries::default();
        loop {
            // Each attempt has the credentials of the latest reload.
            let Some(number) = self.number(address) else {
                let message = format!(
                    "The number `{}` is no longer in the settings.",
                    address.number
                );
                return Some(Err(Failure::new(Code::SendFailed, message)));
            };
            let pacer = &number.pacer;
            let start = match started.take() {
                Some(started) => TurnOutcome::Ready(Some(started.open_call), started.send),
                None => Box::pin(self.start(&number, address, id)).await?,
            };
            let fault = match start {
                TurnOutcome::Decided(outcome) => return Some(outcome),
                TurnOutcome::UploadFailed(fault) => fault,
                TurnOutcome::Ready(_open_call, (conversation, content)) => {
                    let to = match recipient_now(&conversation, &content) {
                        Ok(to) => to,
                        Err(failure) => return Some(Err(failure)),
                    };
                    let start = Instant::now();
                    let outgoing = Outgoing {
                        id,
                        account: &address.account,
                        to,
                        content: &content,
                        links: &self.links,
                    };
                    let sent = number.provider.send(&outgoing).await;
                    let outcome = sent.as_ref().map_or_else(SendFault::name, |_| "accepted");
                    METRICS.called_provider(&address.number, outcome, start.elapsed());
                    match sent {
                        Ok(accepted) => return Some(Ok(accepted)),
                        Err(fault) => fault,
                    }
                }
            };
            let Some(retry) = retries.after(&fault) else {
                return Some(Err(fault.into()));
            };
            let mut hold = None;
            if retry.holds_number {
                pacer.hold_for(retry.after);
                hold = Some((address.number.clone(), retry.after));
            }
            self.retry_until_stored(|| self.sends.abandon_attempt(address, id, hold.clone()))
                .await?;
            let failure = Failure::from(fault);
            let code = failure.code;
            let provider_code = failure.provider_code;
            tracing::info!(send = %id, ?code, provider_code, after = ?retry.after, "a send will be retried");
            self.pause(retry.after).await?;
        }
    }

    /// Waits for the pace and marks the send as in flight, unless it turns out to be decided.
    async fn start(
        &self,
        number: &Number,
        address: &LaneAddress,
        id: MessageId,
    ) -> Option<TurnOutcome> {
        let pacer = &number.pacer;
        let turn = || {
            self.stopping
                .run_until_cancelled(pacer.turn(address.conversation))
        };
        let number_turn = || self.stopping.run_until_cancelled(pacer.number_turn());
        let mut open_call = turn().await?;
        loop {
            let turn_taken = Instant::now();
            match self
                .retry_until_stored(|| self.sends.begin_attempt(address, id, pacer.spacing))
                .await?
            {
                SendAttempt::Settled(outcome) => return Some(TurnOutcome::Decided(outcome)),
                SendAttempt::Adopted => {
                    drop(open_call);
                    if let Some(outcome) = self.watch(id, true).await? {
                        return Some(TurnOutcome::Decided(outcome));
                    }
                    open_call = turn().await?;
                }
                SendAttempt::Upload(file) => {
                    if let Err(fault) = self
                        .stopping
                        .run_until_cancelled(self.uploader.upload(number, &address.account, &file))
                        .await?
                    {
                        return Some(TurnOutcome::UploadFailed(fault));
                    }
                    number_turn().await?;
                }
                SendAttempt::Later(wait) => {
                    pacer.hold_for(wait);
                    number_turn().await?;
                }
                SendAttempt::Ready(conversation, content, wait) => {
                    // Turns that piled up behind a stalled store must not all be used at once.
                    if turn_taken.elapsed() > TURN_LASTS && number_turn().await.is_none() {
                        self.retry_until_stored(|| self.sends.abandon_attempt(address, id, None))
                            .await;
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
        (self.stopping.run_until_cancelled(tokio::time::sleep(wait))).await
    }
}
