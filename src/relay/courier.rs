//! Seeing one send through: waiting for its turn, calling the provider, and trying again.

use std::ops::ControlFlow;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use tokio::sync::SemaphorePermit;
use tokio_util::sync::CancellationToken;

use super::pace::Pacer;
use super::{Number, Numbers};
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{AccountId, ConversationId, MessageId, NumberId};
use crate::domain::message::{Content, SendOutcome};
use crate::domain::reply::Conversation;
use crate::domain::retry::Retries;
use crate::domain::time::Timestamp;
use crate::providers::Outgoing;
use crate::store::{self, Attempt, Store};

const STORE_RETRY: Duration = Duration::from_millis(500);
const TURN_LASTS: Duration = Duration::from_millis(100);
/// How often the store is asked about a send that another node has.
const OTHER_NODE_POLL: Duration = Duration::from_millis(100);

/// What is needed to call the provider for a send that is marked as in flight.
pub type Started = (Conversation, Arc<Content>);

/// Where a conversation's sends go.
#[derive(Clone)]
pub struct Route {
    pub account: AccountId,
    pub number: NumberId,
    pub conversation: ConversationId,
}

/// Its methods give `None` when the relay stops first; the send then stays in the outbox.
pub struct Courier {
    pub store: Arc<Store>,
    pub numbers: Arc<Numbers>,
    pub stopping: CancellationToken,
}

impl Courier {
    /// Whether the send is the first of its conversation's on any node. If not, this waits a little.
    pub async fn is_next(&self, route: &Route, id: MessageId) -> Option<bool> {
        if self
            .insist(|| self.store.waits_for_other_node(route.conversation, id))
            .await?
        {
            return self.pause(OTHER_NODE_POLL).await.map(|()| false);
        }
        Some(true)
    }

    /// Decides the send and records its outcome.
    pub async fn deliver(
        &self,
        route: &Route,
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
        let standing = self.insist(|| self.store.finish_send(id, outcome.clone()));
        let outcome = standing.await.unwrap_or(outcome);
        if let Err(failure) = &outcome {
            let (code, provider_code) = (failure.code, failure.provider_code);
            tracing::warn!(send = %id, number = %route.number, ?code, provider_code, "a send failed");
        }
        Some(outcome)
    }

    /// Waits for the outcome of a send that is in other hands. With `or_return`, it also ends, with
    /// no outcome, once the send is this node's again.
    pub async fn watch(&self, id: MessageId, or_return: bool) -> Option<Option<SendOutcome>> {
        loop {
            match self.insist(|| self.store.send_outcome(id)).await? {
                (None, is_ours) if !(is_ours && or_return) => self.pause(OTHER_NODE_POLL).await?,
                (outcome, _) => return Some(outcome),
            }
        }
    }

    async fn attempt_until_decided(
        &self,
        route: &Route,
        id: MessageId,
        mut started: Option<Started>,
    ) -> Option<SendOutcome> {
        let Some(Number {
            pacer, provider, ..
        }) = self.numbers.get(&route.account, &route.number)
        else {
            let message = format!(
                "The number `{}` is no longer in the settings.",
                route.number
            );
            return Some(Err(Failure::new(Code::SendFailed, message)));
        };
        let mut retries = Retries::default();
        loop {
            let (open_call, (conversation, content)) = match started.take() {
                Some(started) => (pacer.open_call().await, started),
                None => match Box::pin(self.start(pacer, route, id)).await? {
                    ControlFlow::Continue(ready) => ready,
                    ControlFlow::Break(outcome) => return Some(outcome),
                },
            };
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
            let hold = retry
                .holds_number
                .then(|| (route.number.clone(), retry.after));
            hold.iter().for_each(|(_, wait)| pacer.hold_for(*wait));
            self.insist(|| self.store.abandon_attempt(id, hold.clone()))
                .await?;
            let failure = Failure::from(fault);
            let (code, provider_code) = (failure.code, failure.provider_code);
            tracing::info!(send = %id, ?code, provider_code, after = ?retry.after, "a send will be retried");
            self.pause(retry.after).await?;
        }
    }

    /// Waits for the pace and marks the send as in flight, unless it turns out to be decided.
    async fn start<'a>(
        &self,
        pacer: &'a Pacer,
        route: &Route,
        id: MessageId,
    ) -> Option<ControlFlow<SendOutcome, (Option<SemaphorePermit<'a>>, Started)>> {
        let turn = || {
            self.stopping
                .run_until_cancelled(pacer.turn(route.conversation))
        };
        let number_turn = || self.stopping.run_until_cancelled(pacer.number_turn());
        let mut open_call = turn().await?;
        loop {
            let turn_taken = Instant::now();
            match self
                .insist(|| self.store.begin_attempt(id, pacer.spacing))
                .await?
            {
                Attempt::Settled(outcome) => return Some(ControlFlow::Break(outcome)),
                Attempt::Adopted => {
                    drop(open_call);
                    if let Some(outcome) = self.watch(id, true).await? {
                        return Some(ControlFlow::Break(outcome));
                    }
                    open_call = turn().await?;
                }
                Attempt::Later(wait) => {
                    pacer.hold_for(wait);
                    number_turn().await?;
                }
                Attempt::Ready(conversation, content, wait) => {
                    // Turns that piled up behind a stalled store must not all be used at once.
                    if turn_taken.elapsed() > TURN_LASTS && number_turn().await.is_none() {
                        self.insist(|| self.store.abandon_attempt(id, None)).await;
                        return None;
                    }
                    if !wait.is_zero() {
                        tokio::time::sleep(wait).await;
                    }
                    return Some(ControlFlow::Continue((open_call, (conversation, content))));
                }
            }
        }
    }

    /// Repeats a request until the store takes it.
    async fn insist<T, F>(&self, request: impl Fn() -> F) -> Option<T>
    where
        F: Future<Output = store::Result<T>>,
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
