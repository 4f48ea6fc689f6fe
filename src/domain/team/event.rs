//! What the log records of a team's work: assignments, and tags that are put on or taken off.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::assignment::Assignment;
use crate::domain::ids::{MessageId, UserId};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TeamEvent {
    /// `None` when a rule or one of the account's keys made the change.
    pub by: Option<UserId>,
    pub change: Change,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Change {
    Assignment {
        before: Assignment,
        after: Assignment,
    },
    Tagging {
        added: bool,
        tag: Tag,
        /// The tagged message, with its id on the wire. `None` when the tag is on the chat itself.
        message: Option<(MessageId, String)>,
        extra: Value,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tag {
    pub id: i64,
    pub name: String,
    pub web_inbox_color: Option<String>,
}

impl Change {
    /// Returns who had the chat before, if this is a change of assignment.
    pub fn assignment_before(&self) -> Option<Assignment> {
        match self {
            Self::Assignment { before, .. } => Some(*before),
            Self::Tagging { .. } => None,
        }
    }
}
