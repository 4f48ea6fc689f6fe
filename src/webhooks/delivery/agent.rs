//! Deliveries to an agent that is reached over HTTP: whether it is still to be asked, and sending its replies.

use super::report::DeliveryProblem;
use crate::domain::event::Event;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{AccountId, ConversationId, UserId};
use crate::domain::message::Accepted;
use crate::domain::reply::Reply;
use crate::webhooks::dependencies::WebhookDependencies;

/// An agent hears nothing more of a conversation that is no longer its own.
pub async fn check_in_charge(
    deps: &WebhookDependencies,
    agent: UserId,
    event: &Event,
) -> Result<(), DeliveryProblem> {
    let Err(failure) = check_owns_conversation(deps, agent, event).await else {
        return Ok(());
    };
    let message = format!("The agent was not asked. {}", failure.message);
    match failure.code {
        Code::Unavailable => Err(DeliveryProblem::retry(message)),
        _ => Err(DeliveryProblem::settle(message)),
    }
}

/// Sends the replies in an agent's answer. If one fails, the agent is asked again only when the
/// fault was ours and may pass.
pub async fn take_answer(
    deps: &WebhookDependencies,
    agent: UserId,
    event: &Event,
    answer: &[u8],
) -> Result<(), DeliveryProblem> {
    let Err(failure) = send_answer(deps, agent, event, answer).await else {
        return Ok(());
    };
    if failure.code == Code::SendPending {
        return Ok(());
    }
    tracing::warn!(%agent, seq = event.seq, code = ?failure.code, "an agent's reply did not go out as it should");
    let message = format!("The reply failed. {}", failure.message);
    match failure.code {
        Code::Unavailable | Code::RateLimited | Code::InternalError => {
            Err(DeliveryProblem::retry(message))
        }
        _ => Err(DeliveryProblem::settle(message)),
    }
}

/// Sends the replies in turn, up to the first that fails. Each reply gets an idempotency key of its
/// own, which is made from `idempotency_key` and the reply's index.
///
/// A reply that waits for its provider does not hold the rest back. `SEND_PENDING` comes once all are recorded.
pub async fn send_replies(
    deps: &WebhookDependencies,
    account: AccountId,
    agent: UserId,
    conversation: ConversationId,
    replies: Vec<Reply>,
    idempotency_key: Option<&str>,
) -> Result<Vec<Accepted>, Failure> {
    let scope = deps.users.scope_of(account, agent).await?;
    let mut accepted = Vec::new();
    let mut pending = None;
    for (index, mut reply) in replies.into_iter().enumerate() {
        reply.idempotency_key = idempotency_key.map(|key| format!("{key}:{index}"));
        let submitter = deps.replies.clone();
        match submitter.submit(scope.clone(), conversation, reply).await {
            Ok(send) => accepted.push(send),
            Err(failure) if failure.code == Code::SendPending => pending = Some(failure),
            Err(failure) => return Err(failure),
        }
    }
    match pending {
        Some(failure) => Err(failure),
        None => Ok(accepted),
    }
}

async fn check_owns_conversation(
    deps: &WebhookDependencies,
    agent: UserId,
    event: &Event,
) -> Result<(), Failure> {
    let Some(conversation) = event.conversation else {
        return Ok(());
    };
    let scope = deps.users.scope_of(event.account.clone(), agent).await?;
    let conversation = conversation.to_string();
    deps.access.own_conversation(&scope, &conversation).await?;
    Ok(())
}

async fn send_answer(
    deps: &WebhookDependencies,
    agent: UserId,
    event: &Event,
    answer: &[u8],
) -> Result<(), Failure> {
    let Some(conversation) = event.conversation else {
        return Ok(());
    };
    if answer.trim_ascii().is_empty() {
        return Ok(());
    }
    let replies = deps.answers.agent_replies(answer)?;
    // With this key, an agent that is asked about the event again does not reply twice.
    let key = format!("agent:{}", event.seq);
    let account = event.account.clone();
    send_replies(deps, account, agent, conversation, replies, Some(&key)).await?;
    Ok(())
}
