//! Who has a chat, and the rules that give chats to users and groups.

use serde::{Deserialize, Serialize};

use crate::domain::ids::{GroupId, UserId};

/// A rule never sets off a rule, but bots can tag in answer to being assigned. So rules move a chat
/// at most this often until its customer writes again.
pub const MAX_MOVES_BY_RULES: i64 = 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Assignment {
    pub user: Option<UserId>,
    /// Whether `user` is an app.
    pub is_app: bool,
    pub group: Option<GroupId>,
}

impl Assignment {
    pub fn is_empty(self) -> bool {
        self.user.is_none() && self.group.is_none()
    }

    /// Whether a teammate has the chat, or a team has it and none of its apps does.
    pub fn is_to_humans(self) -> bool {
        match self.user {
            Some(_) => !self.is_app,
            None => self.group.is_some(),
        }
    }
}

/// Whom a rule, or a rule engine, gives a chat to.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Directive {
    pub user: Option<UserId>,
    pub group: Option<GroupId>,
    /// The group's members take turns, instead of deciding among themselves.
    pub is_round_robin: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rule {
    pub id: i64,
    /// The tag that sets the rule off. Without one, a message in a chat that nobody has sets it off.
    pub tag: Option<i64>,
    pub directive: Directive,
}
