//! Webhooks of ours: what each is told of, and when a failed delivery is tried again.

mod queue;
#[cfg(test)]
mod tests;

use std::borrow::Cow;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};

pub use self::queue::{Changes, Item, LaneId, Queue, Verdict, Wait};
use crate::api::sinch::callbacks;
use crate::domain::credential::Secret;
use crate::domain::event::{Event, EventBody, Topic};
use crate::domain::ids::{AccountId, ConversationId, NumberId, Seq, UserId, WebhookId};
use crate::domain::message::{Origin, Status};
use crate::domain::retention::Gap;
use crate::domain::routing::Audience;
use crate::domain::team::Change;
use crate::domain::time::Timestamp;

pub const SECRET_PREFIX: &str = "whsec_";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Format {
    Wassist,
    Pipes,
    Meta,
    Sinch,
    /// An agent that is reached over HTTP. Its answer is its reply.
    Agent(UserId),
    /// A user's own, in the inbox's shapes.
    Inbox(UserId),
    /// The same shapes. Its answer assigns chats.
    RuleEngine,
}

impl Format {
    pub const NAMES: [(Self, &str); 4] = [
        (Self::Wassist, "wassist"),
        (Self::Pipes, "pipes"),
        (Self::Meta, "meta"),
        (Self::Sinch, "sinch"),
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Agent(_) => "agent",
            Self::Inbox(_) | Self::RuleEngine => "inbox",
            _ => Self::NAMES
                .iter()
                .find(|(known, _)| *known == self)
                .map_or("", |(_, name)| name),
        }
    }

    /// What has at most one such webhook. These are managed with their owners, and not listed.
    pub fn owner(self, account: &AccountId) -> Option<String> {
        match self {
            Self::Agent(agent) => Some(format!("agent {}", agent.0)),
            Self::Inbox(user) => Some(format!("user {}", user.0)),
            Self::RuleEngine => Some(format!("rules {account}")),
            _ => None,
        }
    }

    pub fn default_events(self) -> Vec<Kind> {
        match self {
            Self::Wassist => Kind::ALL
                .into_iter()
                .filter(|kind| kind.name().starts_with("subscription."))
                .collect(),
            Self::Pipes => vec![Kind::Received],
            Self::Meta => vec![Kind::Received, Kind::Status, Kind::Account],
            Self::Sinch => vec![Kind::Received, Kind::Sent, Kind::Status, Kind::Account],
            Self::Agent(_) => vec![Kind::Routed],
            Self::Inbox(_) => vec![
                Kind::Received,
                Kind::Sent,
                Kind::Status,
                Kind::Routed,
                Kind::Team,
            ],
            // It is asked about a customer's message before that has an event.
            Self::RuleEngine => vec![Kind::Sent, Kind::Team],
        }
    }

    /// Whether the format has a shape for it.
    fn can_tell(self, event: &Event) -> bool {
        match &event.body {
            _ if self == Self::Wassist => true,
            EventBody::Team(team) => {
                self != Self::RuleEngine
                    || matches!(team.change, Change::Tagging { added: true, .. })
            }
            _ if matches!(self, Self::Inbox(_) | Self::RuleEngine) => true,
            _ if self == Self::Sinch => callbacks::trigger(event).is_some(),
            EventBody::Message(message) if event.topic() == Some(Topic::Outgoing) => {
                message.origin == Origin::Echo
            }
            EventBody::Message(_) => true,
            EventBody::Status { report, .. } => report.status != Status::Held.name(),
            EventBody::Account(news) => !news.is_from_partner,
            _ => false,
        }
    }
}

/// What a webhook can ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "&str", try_from = "String")]
pub enum Kind {
    /// Every customer's message, however it is routed.
    Received,
    Sent,
    Status,
    Account,
    /// These are about the conversations that are routed to the webhook.
    Routed,
    Activated,
    Revoked,
    Expiring,
    Closed,
    /// Only for the inbox's formats.
    Team,
}

impl Kind {
    pub const ALL: [Self; 9] = [
        Self::Received,
        Self::Sent,
        Self::Status,
        Self::Account,
        Self::Routed,
        Self::Activated,
        Self::Revoked,
        Self::Expiring,
        Self::Closed,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Received => "message.received",
            Self::Sent => "message.sent",
            Self::Status => "message.status",
            Self::Account => "account.event",
            Self::Routed => "subscription.message.received",
            Self::Activated => "subscription.activated",
            Self::Revoked => "subscription.revoked",
            Self::Expiring => "subscription.service_window.expiring",
            Self::Closed => "subscription.service_window.closed",
            Self::Team => "team.event",
        }
    }

    pub fn parse(name: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .chain([Self::Team])
            .find(|kind| kind.name() == name)
    }
}

impl From<Kind> for &str {
    fn from(kind: Kind) -> Self {
        kind.name()
    }
}

impl TryFrom<String> for Kind {
    type Error = &'static str;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        Self::parse(&name).ok_or("not a kind of event")
    }
}

/// What its owner sets. The serialised form is stored.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Definition {
    pub name: String,
    pub url: String,
    pub events: Vec<Kind>,
    pub format: Format,
    pub secret: Secret,
    /// The one before the last rotation, and until when it signs too.
    pub old_secret: Option<(Secret, Timestamp)>,
    /// When and why it was switched off.
    pub disabled: Option<(Timestamp, String)>,
    /// How often its owner has asked for all that waits to be tried at once.
    pub restarts: u32,
    pub app: Option<AppFilter>,
    /// Sent with each delivery.
    pub headers: Vec<(String, Secret)>,
}

/// What narrows a webhook that was made through Sinch's API. The serialised form is stored.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AppFilter {
    pub number: NumberId,
    pub triggers: Vec<String>,
    pub is_dismissed: bool,
}

impl AppFilter {
    /// News of a whole business account is for each of its apps.
    fn admits(&self, event: &Event) -> bool {
        let is_triggered = || {
            callbacks::trigger(event)
                .is_some_and(|own| self.triggers.iter().any(|wanted| wanted == own))
        };
        !self.is_dismissed
            && event
                .number
                .as_ref()
                .is_none_or(|number| *number == self.number)
            && is_triggered()
    }
}

/// How a webhook's attempts have been going. The serialised form is stored.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Health {
    pub consecutive_failures: u64,
    pub succeeded_at: Option<Timestamp>,
    /// The receiver has asked for a rest.
    pub paused_until: Option<Timestamp>,
    /// The definition's `restarts` that have been acted on.
    pub restarts: u32,
    pub untold_gap: Option<Gap>,
}

#[derive(Clone)]
pub struct Webhook {
    pub id: WebhookId,
    pub account: AccountId,
    /// Rises with each change to the definition.
    pub version: i64,
    pub definition: Definition,
}

impl Definition {
    pub fn move_to(&mut self, url: String) {
        self.restarts = self.restarts.wrapping_add(u32::from(url != self.url));
        self.url = url;
    }

    pub fn switch_on(&mut self) {
        (self.disabled, self.restarts) = (None, self.restarts.wrapping_add(1));
    }

    pub fn new(url: String, format: Format) -> Self {
        Self {
            name: String::new(),
            url,
            events: format.default_events(),
            format,
            secret: new_secret(),
            old_secret: None,
            disabled: None,
            restarts: 0,
            app: None,
            headers: Vec::new(),
        }
    }
}

pub fn new_secret() -> Secret {
    format!(
        "{SECRET_PREFIX}{}",
        BASE64_STANDARD.encode(rand::random::<[u8; 32]>())
    )
    .into()
}

impl Webhook {
    /// What it is to be told because of this event, in that order.
    pub fn kinds_for(&self, event: &Event) -> impl Iterator<Item = Kind> + use<> {
        let Definition {
            events,
            format,
            app,
            ..
        } = &self.definition;
        let is_admitted = app.as_ref().is_none_or(|app| app.admits(event));
        let wanted = |kind: Kind| Some(kind).filter(|kind| is_admitted && events.contains(kind));
        let is_routed_here = event.audience
            == match format {
                Format::Agent(agent) => Audience::Agent(*agent),
                _ => Audience::Webhook(self.id),
            };
        let kinds = match (&event.body, event.topic()) {
            _ if !format.can_tell(event) => [None, None],
            (_, Some(Topic::Messages)) if matches!(format, Format::Inbox(_)) => {
                let is_assigned = event
                    .assignment
                    .user
                    .is_some_and(|user| *format == Format::Inbox(user));
                [
                    wanted(Kind::Received).or(wanted(Kind::Routed).filter(|_| is_assigned)),
                    None,
                ]
            }
            (_, Some(Topic::Messages)) => {
                // A message that is routed here must come one way or the other. Only Wassist's
                // format tells the two apart, so the others have it once.
                let is_due = wanted(Kind::Received).is_none()
                    || (*format == Format::Wassist && events.contains(&Kind::Routed));
                [
                    wanted(Kind::Received),
                    (is_routed_here && is_due).then_some(Kind::Routed),
                ]
            }
            (_, Some(Topic::Team)) => [wanted(Kind::Team), None],
            (_, Some(Topic::Outgoing)) => [wanted(Kind::Sent), None],
            (_, Some(Topic::Statuses)) => [wanted(Kind::Status), None],
            (_, Some(Topic::Account)) => [wanted(Kind::Account), None],
            (EventBody::Window { is_closed, .. }, _) if is_routed_here => [
                wanted(if *is_closed {
                    Kind::Closed
                } else {
                    Kind::Expiring
                }),
                None,
            ],
            (EventBody::Subscription(change), _) if change.webhook == self.id => [
                wanted(if change.is_gained {
                    Kind::Activated
                } else {
                    Kind::Revoked
                }),
                None,
            ],
            _ => [None, None],
        };
        kinds.into_iter().flatten()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Schedule {
    pub first_retry: Duration,
    pub give_up_after: Duration,
}

impl Schedule {
    const LONGEST_WAIT: Duration = Duration::from_secs(60 * 60);
    const LONGEST_ASKED_WAIT: Duration = Duration::from_secs(24 * 60 * 60);

    /// The wait after this many failures, the first of them `age` ago; `None` to give up. Waits
    /// triple, unless the receiver has `asked` for one.
    pub fn wait(&self, failures: u32, age: Duration, asked: Option<Duration>) -> Option<Duration> {
        let own = self
            .first_retry
            .saturating_mul(3_u32.saturating_pow(failures.saturating_sub(1)));
        let asked =
            asked.map(|asked| asked.clamp(Duration::from_secs(1), Self::LONGEST_ASKED_WAIT));
        (age < self.give_up_after).then(|| asked.unwrap_or(own.min(Self::LONGEST_WAIT)))
    }
}

/// One try at one delivery. The serialised form is stored.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Attempt {
    /// The same in every retry.
    pub delivery_id: uuid::Uuid,
    pub event: Cow<'static, str>,
    /// `None` for what is not in the log, such as a ping.
    pub seq: Option<Seq>,
    pub conversation_id: Option<ConversationId>,
    pub attempt: u32,
    pub status: Outcome,
    pub created_at: Timestamp,
    pub duration_ms: u64,
    pub response_status: Option<u16>,
    pub response_body: Option<String>,
    pub error: Option<String>,
    pub next_attempt_at: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Outcome {
    Succeeded,
    Failed,
    /// It failed for the last time, and goes out again only if it is replayed.
    Abandoned,
}

impl Outcome {
    pub const NAMES: [&str; 3] = ["succeeded", "failed", "abandoned"];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize]
    }
}
