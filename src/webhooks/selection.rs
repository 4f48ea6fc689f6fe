//! Which deliveries an event causes for a webhook.

use super::definition::{AppFilter, Kind, Webhook, WebhookFormat};
use super::formats::RequestFormats;
use crate::domain::event::{Event, EventBody, Topic};
use crate::domain::message::{Origin, Status};
use crate::domain::routing::Audience;
use crate::domain::team::Change;

/// Returns the kinds under which the webhook is to be told of the event, in the order of delivery.
pub fn kinds_for(
    webhook: &Webhook,
    event: &Event,
    formats: &dyn RequestFormats,
) -> impl Iterator<Item = Kind> + use<> {
    select(webhook, event, formats).into_iter().flatten()
}

fn select(webhook: &Webhook, event: &Event, formats: &dyn RequestFormats) -> [Option<Kind>; 2] {
    let definition = &webhook.definition;
    let format = definition.format;
    if event.is_kept_from_bots() || !has_shape_for(format, event, formats) {
        return [None, None];
    }
    let app = definition.app.as_ref();
    let is_admitted = app.is_none_or(|app| app_admits(app, event, formats));
    let wants = |kind: Kind| is_admitted && definition.events.contains(&kind);
    let only = |kind: Kind| [wants(kind).then_some(kind), None];

    if event.topic() != Some(Topic::Messages) {
        return match kind_of_other_event(webhook, event) {
            Some(kind) => only(kind),
            None => [None, None],
        };
    }
    if let WebhookFormat::Inbox(owner) = format {
        let is_assigned_to_owner = event.assignment.user == Some(owner);
        if is_assigned_to_owner && !wants(Kind::Received) {
            return only(Kind::Routed);
        }
        return only(Kind::Received);
    }

    // A message that is routed here must arrive under one kind or the other. Only Wassist's format
    // tells the two apart, so the other formats get the message once.
    let is_received = wants(Kind::Received);
    let wants_both = format == WebhookFormat::Wassist && definition.events.contains(&Kind::Routed);
    let is_routed = is_routed_to(webhook, event) && (!is_received || wants_both);
    [
        is_received.then_some(Kind::Received),
        is_routed.then_some(Kind::Routed),
    ]
}

/// Returns the kind of an event that is not a customer's message, if it concerns the webhook.
fn kind_of_other_event(webhook: &Webhook, event: &Event) -> Option<Kind> {
    match (event.topic(), &event.body) {
        (Some(Topic::Team), _) => Some(Kind::Team),
        (Some(Topic::Outgoing), _) => Some(Kind::Sent),
        (Some(Topic::Statuses), _) => Some(Kind::Status),
        (Some(Topic::Account), _) => Some(Kind::Account),
        (_, EventBody::Window { is_closed, .. }) if is_routed_to(webhook, event) => {
            if *is_closed {
                Some(Kind::Closed)
            } else {
                Some(Kind::Expiring)
            }
        }
        (_, EventBody::Subscription(change)) if change.webhook == webhook.id => {
            if change.is_gained {
                Some(Kind::Activated)
            } else {
                Some(Kind::Revoked)
            }
        }
        _ => None,
    }
}

fn is_routed_to(webhook: &Webhook, event: &Event) -> bool {
    let audience = match webhook.definition.format {
        WebhookFormat::Agent(agent) => Audience::Agent(agent),
        _ => Audience::Webhook(webhook.id),
    };
    event.audience == audience
}

fn has_shape_for(format: WebhookFormat, event: &Event, formats: &dyn RequestFormats) -> bool {
    match (format, &event.body) {
        (WebhookFormat::Wassist, _) => true,
        (WebhookFormat::RuleEngine, EventBody::Team(team)) => {
            matches!(team.change, Change::Tagging { added: true, .. })
        }
        (_, EventBody::Team(_)) => true,
        (WebhookFormat::Inbox(_) | WebhookFormat::RuleEngine, _) => true,
        (WebhookFormat::Sinch, _) => formats.app_trigger(event).is_some(),
        (_, EventBody::Message(message)) => {
            event.topic() != Some(Topic::Outgoing) || message.origin == Origin::Echo
        }
        (_, EventBody::Status { report, .. }) => report.status != Status::Held.name(),
        (_, EventBody::Account(news)) => news.is_cloud_change(),
        _ => false,
    }
}

/// An event about a whole business account has no number, and is for each of the account's apps.
fn app_admits(app: &AppFilter, event: &Event, formats: &dyn RequestFormats) -> bool {
    let number = event.number.as_ref();
    let is_for_another_number = number.is_some_and(|number| *number != app.number);
    if app.is_dismissed || is_for_another_number {
        return false;
    }
    let Some(trigger) = formats.app_trigger(event) else {
        return false;
    };
    app.triggers.iter().any(|wanted| wanted == trigger)
}
