//! Entries of an account's log.

pub mod account;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::control::ControlChange;
use super::event::account::AccountEvent;
use super::identity::Identity;
use super::ids::{AccountId, ConversationId, MessageId, NumberId, Seq, WebhookId};
use super::message::{Content, Direction, Message, Origin};
use super::routing::{Audience, Mode};
use super::team::{Assignment, Change, TeamEvent};
use super::time::Timestamp;
use super::window::Window;

/// An event says what happened and knows no wire format; each dialect renders it. The
/// serialised form passes between nodes, and is not stored.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Event {
    pub account: AccountId,
    pub seq: Seq,
    /// When it was written.
    pub at: Timestamp,
    /// `None` only for an account event that is about no number of ours.
    pub number: Option<NumberId>,
    pub conversation: Option<ConversationId>,
    /// The conversation's window just after this event.
    pub window: Window,
    pub audience: Audience,
    /// Who had the conversation then.
    pub assignment: Assignment,
    pub body: EventBody,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum EventBody {
    /// A customer's message arrived, or a send of ours came to its outcome.
    Message(Message),
    Status {
        /// The send that it is about, when that went through this relay.
        send: Option<MessageId>,
        report: Arc<StatusReport>,
    },
    /// The customer called, which opens the window.
    Call,
    Account(Arc<AccountEvent>),
    /// The event's conversation turned out to be the same person's as this one, which goes on.
    Merged(ConversationId),
    /// The window closes in an hour, or has closed.
    Window {
        is_closed: bool,
        contact: Arc<Identity>,
    },
    Subscription(Arc<SubscriptionChange>),
    Team(Arc<TeamEvent>),
    Control(Arc<ControlChange>),
    /// With a conversation, that has just been erased. Without, this stands in for an event that was.
    Erased,
}

/// A webhook gained or lost the conversation. The serialised form is stored.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct SubscriptionChange {
    pub webhook: WebhookId,
    pub is_gained: bool,
    /// The conversation's routing afterwards.
    pub mode: Mode,
    pub contact: Identity,
}

/// A provider's word on a sent message. The serialised form is stored.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct StatusReport {
    pub provider_id: String,
    /// Open-ended: providers add values.
    pub status: String,
    pub at_millis: i64,
    pub errors: Option<Value>,
    pub pricing: Option<Value>,
    /// The Cloud API's other members, such as `recipient_id`, with the caller's own callback data.
    pub members: Map<String, Value>,
}

impl Event {
    /// An id for the event as it is told to `whom`: the same whenever and wherever that happens, and
    /// unlike any other installation's.
    pub fn id_for(&self, whom: &str) -> uuid::Uuid {
        let own = format!("{} {} {} {whom}", self.account, self.seq, self.at.millis());
        let mut bytes = [0; 16];
        bytes.copy_from_slice(
            &ring::digest::digest(&ring::digest::SHA256, own.as_bytes()).as_ref()[..16],
        );
        uuid::Builder::from_random_bytes(bytes).into_uuid()
    }

    pub fn topic(&self) -> Option<Topic> {
        match &self.body {
            EventBody::Message(message) => match (&message.direction, message.origin) {
                (Direction::Inbound { .. }, Origin::Live) => Some(Topic::Messages),
                (Direction::Outbound(_), Origin::Live | Origin::Echo) => Some(Topic::Outgoing),
                _ => None,
            },
            EventBody::Status { .. } => Some(Topic::Statuses),
            EventBody::Account(_) | EventBody::Merged(_) => Some(Topic::Account),
            EventBody::Window { .. } => Some(Topic::Window),
            EventBody::Team(_) => Some(Topic::Team),
            EventBody::Control(_) => Some(Topic::Control),
            EventBody::Call | EventBody::Erased | EventBody::Subscription(_) => None,
        }
    }

    /// Roughly the bytes that this event holds, for bounding queues.
    pub fn weight(&self) -> usize {
        const FIXED: usize = 512;
        match &self.body {
            EventBody::Message(message) => FIXED + message.content.weight(),
            EventBody::Status { report, .. } => {
                let others = report
                    .errors
                    .iter()
                    .chain(&report.pricing)
                    .chain(report.members.values());
                FIXED + others.map(size_in_memory).sum::<usize>()
            }
            EventBody::Account(news) => FIXED + size_in_memory(&news.value),
            EventBody::Team(event) => {
                FIXED
                    + if let Change::Tagging { extra, .. } = &event.change {
                        size_in_memory(extra)
                    } else {
                        0
                    }
            }
            EventBody::Control(change) => FIXED + change.reason.as_ref().map_or(0, String::len),
            _ => FIXED,
        }
    }
}

impl Content {
    /// Roughly the bytes that this holds.
    pub fn weight(&self) -> usize {
        let generic = self.notes.as_ref().and_then(|notes| notes.generic.as_ref());
        // An offer repeats the generic message's postback data.
        let notes = 2 * generic.map_or(0, size_in_memory);
        let picked = self.picked().map_or(0, |picked| picked.postback.len());
        let transcript = self.transcript().map_or(0, str::len);
        self.text.len() + size_of_members(&self.members) + notes + picked + transcript
    }
}

/// An object with any member takes at least this much memory, for the first node of its tree.
pub const OBJECT_NODE_BYTES: usize = 640;

fn size_in_memory(value: &Value) -> usize {
    size_of::<Value>()
        + match value {
            Value::String(text) => text.len(),
            Value::Array(items) => items.iter().map(size_in_memory).sum(),
            Value::Object(members) => size_of_members(members),
            _ => 0,
        }
}

fn size_of_members(members: &Map<String, Value>) -> usize {
    if members.is_empty() {
        return 0;
    }
    let sizes = members
        .iter()
        .map(|(name, value)| name.len() + size_in_memory(value));
    OBJECT_NODE_BYTES + sizes.sum::<usize>()
}

/// A kind of event that a consumer can ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    Messages,
    Statuses,
    Outgoing,
    Account,
    Window,
    Control,
    /// Assignments and taggings, which only the inbox's consumers ask for.
    Team,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Topics(u8);

impl Topics {
    pub const DEFAULT: Self = Self(1 << Topic::Messages as u8);

    /// What Pipes.bot's apps get.
    pub const FOR_APPS: Self =
        Self(Self::DEFAULT.0 | 1 << Topic::Statuses as u8 | 1 << Topic::Account as u8);

    pub const INBOX: Self = Self(
        Self::DEFAULT.0
            | 1 << Topic::Statuses as u8
            | 1 << Topic::Outgoing as u8
            | 1 << Topic::Team as u8,
    );

    /// In the order of `Topic`.
    const NAMES: [&str; 6] = [
        "messages", "statuses", "outgoing", "account", "window", "control",
    ];

    /// Reads a comma-separated list. The error is the name that is not a topic.
    pub fn parse(list: &str) -> Result<Self, &str> {
        list.split(',')
            .map(str::trim)
            .try_fold(Self(0), |topics, name| {
                let bit = Self::NAMES
                    .iter()
                    .position(|known| *known == name)
                    .ok_or(name)?;
                Ok(Self(topics.0 | 1 << bit))
            })
    }

    pub fn names(self) -> Vec<&'static str> {
        let chosen = (0..)
            .zip(Self::NAMES)
            .filter(|(bit, _)| self.0 & 1 << bit != 0);
        chosen.map(|(_, name)| name).collect()
    }

    pub fn contains(self, topic: Topic) -> bool {
        self.0 & 1 << topic as u8 != 0
    }
}
