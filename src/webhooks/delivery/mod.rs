//! One attempt at one delivery: checking that it is still due, posting it, and acting on the answer.

mod agent;
mod assignments;
mod endpoint;
mod post;
mod report;
mod user;

use std::pin::pin;
use std::time::Instant;

use uuid::Uuid;

pub use self::agent::send_replies;
pub use self::endpoint::WebhookEndpoint;
pub use self::report::AttemptReport;
use self::report::DeliveryProblem;
use super::attempt::{AttemptOutcome, DeliveryAttempt};
use super::definition::{Definition, Kind, Webhook, WebhookFormat};
use super::dependencies::WebhookDependencies;
use super::formats::Subject;
use super::panics::catch_panic;
use super::records::AttemptId;
use crate::db;
use crate::domain::event::Event;
use crate::metrics::METRICS;
use crate::supervision::faults;

/// Makes one attempt now, out of turn and under a new delivery id, and logs it.
pub async fn send_once(
    deps: &WebhookDependencies,
    webhook: Webhook,
    subject: Subject<'_>,
) -> db::Result<(AttemptId, DeliveryAttempt)> {
    let endpoint = WebhookEndpoint::new(webhook, &deps.guard);
    let report = attempt(deps, &endpoint, subject, Uuid::new_v4()).await;
    let webhook = endpoint.webhook.id;
    let id = deps.records.log_attempt(webhook, &report.attempt).await?;
    Ok((id, report.attempt))
}

/// Makes one attempt at an event's delivery, under the id that all of its attempts share.
///
/// An attempt that panics has failed like any other. It is retried on the usual schedule, and
/// meanwhile holds up only its own conversation.
pub async fn attempt_event(
    deps: &WebhookDependencies,
    endpoint: &WebhookEndpoint,
    kind: Kind,
    event: &Event,
) -> AttemptReport {
    let subject = Subject::Event(kind, event);
    let id = event.id_for(&format!("{} {}", endpoint.webhook.id, kind.name()));
    let attempting = pin!(async {
        faults::crash_point_at_event("webhook-attempt", event);
        attempt(deps, endpoint, subject, id).await
    });
    if let Some(report) = catch_panic("webhook_attempt", attempting).await {
        return report;
    }
    let mut report = AttemptReport::failed(subject, id);
    let message = "The relay failed during this attempt.";
    report.note(DeliveryProblem::retry(message.into()));
    report
}

/// Makes one attempt, and reports it as a first one that has succeeded or failed. Counting
/// attempts and giving up are left to the worker.
async fn attempt(
    deps: &WebhookDependencies,
    endpoint: &WebhookEndpoint,
    subject: Subject<'_>,
    delivery_id: Uuid,
) -> AttemptReport {
    let started = Instant::now();
    let definition = &endpoint.webhook.definition;
    let mut report = AttemptReport::failed(subject, delivery_id);
    if let Some(event) = subject.event()
        && let Err(problem) = check_receiver(deps, definition, event).await
    {
        report.note(problem);
        return report;
    }

    let answer = post::post(deps, endpoint, subject, &mut report).await;
    METRICS.attempted_webhook(&endpoint.webhook.account, answer.is_ok());
    report.attempt.duration_ms = started.elapsed().as_millis() as u64;
    let answer = match answer {
        Ok(answer) => answer,
        Err(why) => {
            report.note(DeliveryProblem::retry(format!("The URL {why}.")));
            return report;
        }
    };

    report.attempt.status = AttemptOutcome::Succeeded;
    if let Some(event) = subject.event()
        && let Err(problem) = act_on_answer(deps, definition, event, &answer).await
    {
        report.note(problem);
    }
    report
}

/// Checks that an agent or a user may still be told of the event.
///
/// Here and below, the futures are boxed so that the other formats' attempts do not carry their size.
async fn check_receiver(
    deps: &WebhookDependencies,
    definition: &Definition,
    event: &Event,
) -> Result<(), DeliveryProblem> {
    match definition.format {
        WebhookFormat::Agent(id) => Box::pin(agent::check_in_charge(deps, id, event)).await,
        WebhookFormat::Inbox(id) => Box::pin(user::check_may_read(deps, id, event)).await,
        _ => Ok(()),
    }
}

async fn act_on_answer(
    deps: &WebhookDependencies,
    definition: &Definition,
    event: &Event,
    answer: &[u8],
) -> Result<(), DeliveryProblem> {
    match definition.format {
        WebhookFormat::Agent(id) => Box::pin(agent::take_answer(deps, id, event, answer)).await,
        WebhookFormat::RuleEngine => Box::pin(assignments::take_answer(deps, event, answer)).await,
        WebhookFormat::Inbox(id) => {
            Box::pin(user::mark_received(deps, id, definition, event)).await
        }
        _ => Ok(()),
    }
}
