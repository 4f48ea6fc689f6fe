//! What a webhook is: its format, the kinds of event that it asks for, its URL and its secrets.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};

use crate::domain::credential::Secret;
use crate::domain::ids::{AccountId, NumberId, UserId, WebhookId};
use crate::domain::time::Timestamp;

/// How Standard Webhooks marks a secret whose remainder is the key in Base64.
pub(super) const SECRET_PREFIX: &str = "whsec_";

#[derive(Clone)]
pub struct Webhook {
    pub id: WebhookId,
    pub account: AccountId,
    /// Rises with each change to the definition.
    pub version: i64,
    pub definition: Definition,
}

/// What a webhook's owner sets. The serialised form is stored.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Definition {
    pub name: String,
    pub url: String,
    pub events: Vec<Kind>,
    pub format: WebhookFormat,
    pub secret: Secret,
    /// The secret before the last rotation, and the time until which it signs too.
    pub old_secret: Option<(Secret, Timestamp)>,
    /// When and why the webhook was switched off.
    pub disabled: Option<(Timestamp, String)>,
    /// How often the owner has asked for all waiting deliveries to be tried at once.
    pub restarts: u32,
    pub app: Option<AppFilter>,
    /// The owner's own headers, which are sent with each delivery to a rule engine.
    pub headers: Vec<(String, Secret)>,
}

impl Definition {
    /// Makes a definition with a new secret and the format's default events.
    pub fn new(url: String, format: WebhookFormat) -> Self {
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

    /// Sets the URL. If it differs from the old one, the waiting deliveries are tried at once.
    pub fn move_to(&mut self, url: String) {
        if url != self.url {
            self.restarts = self.restarts.wrapping_add(1);
        }
        self.url = url;
    }

    /// Switches the webhook on, and has its waiting deliveries tried at once.
    pub fn switch_on(&mut self) {
        self.disabled = None;
        self.restarts = self.restarts.wrapping_add(1);
    }
}

/// What narrows a webhook that was made through Sinch's API. The serialised form is stored.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AppFilter {
    pub number: NumberId,
    pub triggers: Vec<String>,
    pub is_dismissed: bool,
}

/// Whose shapes a webhook's deliveries have. The serialised form is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum WebhookFormat {
    Wassist,
    Pipes,
    Meta,
    Sinch,
    /// An agent that is reached over HTTP. Its answer is its reply to the customer.
    Agent(UserId),
    /// A user's own webhook, in the inbox's shapes.
    Inbox(UserId),
    /// A custom rule engine, in the inbox's shapes. Its answer assigns chats.
    RuleEngine,
}

impl WebhookFormat {
    /// The formats that a caller may choose by name.
    pub const NAMES: [(Self, &str); 4] = [
        (Self::Wassist, Self::Wassist.name()),
        (Self::Pipes, Self::Pipes.name()),
        (Self::Meta, Self::Meta.name()),
        (Self::Sinch, Self::Sinch.name()),
    ];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Wassist => "wassist",
            Self::Pipes => "pipes",
            Self::Meta => "meta",
            Self::Sinch => "sinch",
            Self::Agent(_) => "agent",
            Self::Inbox(_) | Self::RuleEngine => "inbox",
        }
    }

    /// Returns the stored name of the agent, user or account that has at most one such webhook.
    /// An owned webhook is managed with its owner, and is not listed among the account's.
    pub(super) fn owner(self, account: &AccountId) -> Option<String> {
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
                .filter(|kind| kind.is_about_subscription())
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
            // A rule engine is asked about a customer's message before that message has an event.
            Self::RuleEngine => vec![Kind::Sent, Kind::Team],
        }
    }
}

/// A kind of event that a webhook can ask for. Its name is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "&str", try_from = "String")]
pub enum Kind {
    /// Every customer's message, however it is routed.
    Received,
    Sent,
    Status,
    Account,
    /// A customer's message in a conversation that is routed to the webhook.
    Routed,
    Activated,
    Revoked,
    Expiring,
    Closed,
    /// Only the inbox's formats have this kind.
    Team,
}

impl Kind {
    /// The kinds that a caller may choose by name, which are all but `Team`.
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

    /// Whether the kind is only about the conversations that are routed to the webhook.
    pub fn is_about_subscription(self) -> bool {
        self.name().starts_with("subscription.")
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

pub fn new_secret() -> Secret {
    let key = BASE64_STANDARD.encode(rand::random::<[u8; 32]>());
    format!("{SECRET_PREFIX}{key}").into()
}
