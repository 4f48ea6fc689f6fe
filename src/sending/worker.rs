//! Seeing one send through: waiting for its turn, calling the provider, and trying again.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use tokio::sync::SemaphorePermit;
use tokio_util::sync::CancellationToken;

use super::records::{Attempt, SendRecords};
use crate::db;
use crate::domain::conversation::Conversation;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{AccountId, ConversationId, MessageId, NumberId};
use crate::domain::message::{Content, SendOutcome};
use crate::domain::time::Timestamp;
use crate::metrics::METRICS;
use crate::numbers::{Numbers, ProviderClient, ProviderClients};
use crate::providers::Outgoing;
use crate::providers::retry::{Retries, SendFault};

const STORE_RETRY: Duration = Duration::from_millis(500);
const TURN_LASTS: Duration = Duration::from_millis(100);
/// How often the store is asked about a send that another node has.
const OTHER_NODE_POLL: Duration = Duration::from_millis(100);

/// What is needed to call the provider for a send that is marked as in flight.
pub type Started = (Conversation, Arc<Content>);

/// Where a conversation's sends go.
#[derive(Clone)]
pub struct LaneAddress {
    pub account: AccountId,
    pub number: NumberId,
    pub conversation: ConversationId,
}

/// Its methods give `None` when the relay stops first; the send then stays in the outbox.
pub struct SendWorker {
    pub sends: Arc<SendRecords>,
    pub numbers: Arc<Numbers>,
    pub providers: Arc<ProviderClients>,
    pub stopping: CancellationToken,
}

/// How a send's wait for its turn ends.
enum Start<'a> {
    Ready(Option<SemaphorePermit<'a>>, Started),
    Decided(SendOutcome),
    UploadFailed(SendFault),
}

impl SendWorker {
    fn carrier(&self, route: &LaneAddress) -> Option<ProviderClient<'_>> {
        let number = self.numbers.get(&route.account, &route.number)?;
        Some(self.providers.client(number))
    }

    /// Whether the send is the first of its conversation's on any node. If not, this waits a little.
    pub async fn is_next(&self, route: &LaneAddress, id: MessageId) -> Option<bool> {
        if self
            .insist(|| self.sends.waits_for_other_lane(route.conversation, id))
            .await?
        {
            return self.pause(OTHER_NODE_POLL).await.map(|()| false);
        }
        Some(true)
    }

    /// Decides the send and records its outcome.
    pub async fn deliver(
        &self,
        route: &LaneAddress,
        id: MessageId,
        started: Option<Started>,
    ) -> Option<SendOutcome> {
        let attempts =
            AssertUnwindSafe(self.attempt_until_decided(route, id, started)).catch_unwind();
        let crashed = |_| {
            Some(Err(Failure::unknown_outcome(
                "the relay failed while sending",
            )))
        };
        let outcome = attempts.await.unwrap_or_else(crashed)?;
        let standing = self.insist(|| self.sends.finish_send(id, outcome.clone()));
        let outcome = standing.await.unwrap_or(outcome);
        if let (Ok(accepted), Some(carrier)) = (&outcome, self.carrier(route)) {
            carrier.after_send(accepted);
        }
        if let Err(failure) = &outcome {
            let code = failure.code;
            let provider_code = failure.provider_code;
            tracing::warn!(send = %id, number = %route.number, ?code, provider_code, "a send failed");
        }
        Some(outcome)
    }

    /// Waits for the outcome of a send that is in other hands. With `or_return`, it also ends, with
    /// no outcome, once the send is this node's again.
    pub async fn watch(&self, id: MessageId, or_return: bool) -> Option<Option<SendOutcome>> {
        loop {
            match self.insist(|| self.sends.outcome(id)).await? {
                (None, is_ours) if !(is_ours && or_return) => self.pause(OTHER_NODE_POLL).await?,
                (outcome, _) => return Some(outcome),
            }
        }
    }

    async fn attempt_until_decided(
        &self,
        route: &LaneAddress,
        id: MessageId,
        mut started: Option<Started>,
    ) -> Option<SendOutcome> {
        let mut retries = Retries::default();
        loop {
            // Each attempt has the credentials of the latest reload.
            let Some(carrier) = self.carrier(route) else {
                let message = format!(
                    "The number `{}` is no longer in the settings.",
                    route.number
                );
                return Some(Err(Failure::new(Code::SendFailed, message)));
            };
            let pacer = &carrier.number.pacer;
            let start = match started.take() {
                Some(started) => Start::Ready(pacer.open_call().await, started),
                None => Box::pin(self.start(&carrier, route, id)).await?,
            };
            let fault = match start {
                Start::Decided(outcome) => return Some(outcome),
                Start::UploadFailed(fault) => fault,
                Start::Ready(_open_call, (conversation, content)) => {
                    if content
                        .notes
                        .as_ref()
                        .and_then(|notes| notes.expires_at)
                        .is_some_and(|end| end < Timestamp::now())
                    {
                        return Some(Err(Failure::outlived()));
                    }
                    // The window may have closed while the send waited.
                    let may_go =
                        !content.needs_window() || conversation.window.is_open(Timestamp::now());
                    let Some(to) = conversation.contact.address().filter(|_| may_go) else {
                        return Some(Err(Failure::window_expired()));
                    };
                    let start = Instant::now();
                    let outgoing = Outgoing {
                        id,
                        to,
                        content: &content,
                    };
                    let sent = carrier.send(&route.account, &outgoing).await;
                    let outcome = sent.as_ref().map_or_else(SendFault::name, |_| "accepted");
                    METRICS.called_provider(&route.number, outcome, start.elapsed());
                    match sent {
                        Ok(accepted) => return Some(Ok(accepted)),
                        Err(fault) => fault,
                    }
                }
            };
            let Some(retry) = retries.after(&fault) else {
                return Some(Err(fault.into()));
            };
            let hold = retry
                .holds_number
                .then(|| (route.number.clone(), retry.after));
            hold.iter().for_each(|(_, wait)| pacer.hold_for(*wait));
            self.insist(|| self.sends.abandon_attempt(id, hold.clone()))
                .await?;
            let failure = Failure::from(fault);
            let code = failure.code;
            let provider_code = failure.provider_code;
            tracing::info!(send = %id, ?code, provider_code, after = ?retry.after, "a send will be retried");
            self.pause(retry.after).await?;
        }
    }

    /// Waits for the pace and marks the send as in flight, unless it turns out to be decided.
    async fn start<'a>(
        &self,
        carrier: &'a ProviderClient<'_>,
        route: &LaneAddress,
        id: MessageId,
    ) -> Option<Start<'a>> {
        let pacer = &carrier.number.pacer;
        let turn = || {
            self.stopping
                .run_until_cancelled(pacer.turn(route.conversation))
        };
        let number_turn = || self.stopping.run_until_cancelled(pacer.number_turn());
        let mut open_call = turn().await?;
        loop {
            let turn_taken = Instant::now();
            match self
                .insist(|| self.sends.begin_attempt(id, pacer.spacing))
                .await?
            {
                Attempt::Settled(outcome) => return Some(Start::Decided(outcome)),
                Attempt::Adopted => {
                    drop(open_call);
                    if let Some(outcome) = self.watch(id, true).await? {
                        return Some(Start::Decided(outcome));
                    }
                    open_call = turn().await?;
                }
                Attempt::Upload(file) => {
                    if let Err(fault) = self
                        .stopping
                        .run_until_cancelled(carrier.upload(&route.account, &file))
                        .await?
                    {
                        return Some(Start::UploadFailed(fault));
                    }
                    number_turn().await?;
                }
                Attempt::Later(wait) => {
                    pacer.hold_for(wait);
                    number_turn().await?;
                }
                Attempt::Ready(conversation, content, wait) => {
                    // Turns that piled up behind a stalled store must not all be used at once.
                    if turn_taken.elapsed() > TURN_LASTS && number_turn().await.is_none() {
                        self.insist(|| self.sends.abandon_attempt(id, None)).await;
                        return None;
                    }
                    if !wait.is_zero() {
                        tokio::time::sleep(wait).await;
                    }
                    return Some(Start::Ready(open_call, (conversation, content)));
                }
            }
        }
    }

    /// Repeats a request until the store takes it.
    async fn insist<T, F>(&self, request: impl Fn() -> F) -> Option<T>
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
