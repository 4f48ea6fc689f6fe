//! An account's users and groups, what each may do, and who has which chat.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::failure::{Code, Failure};
use super::ids::{AccountId, GroupId, MessageId, UserId};
use super::outgoing::Field;
use super::routing::Audience;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Admin,
    User,
    App,
}

impl Role {
    /// Each with its name, and that of the group which its new users join.
    pub const ALL: [(Self, &str, &str); 3] = [
        (Self::Admin, "admin", "Admin"),
        (Self::User, "user", "Regular user"),
        (Self::App, "app", "App integration"),
    ];

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].1
    }

    pub fn parse(name: &str) -> Option<Self> {
        Self::ALL
            .into_iter()
            .find(|(_, known, _)| *known == name)
            .map(|(role, ..)| role)
    }

    pub fn default_permissions(self) -> Permissions {
        let (can_read_chats, can_write_to_chats) = match self {
            Self::Admin => (Reach::All, Reach::All),
            Self::User => (Reach::Group, Reach::Own),
            Self::App => (Reach::Own, Reach::Own),
        };
        Permissions {
            can_use_tags: true,
            can_read_chats,
            can_write_to_chats,
        }
    }
}

/// The serialised forms in this file are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reach {
    /// Chats that are assigned or routed to the user.
    Own,
    /// Also those of the user's groups and of their other members, and those that nobody has.
    Group,
    All,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Permissions {
    pub can_use_tags: bool,
    pub can_read_chats: Reach,
    pub can_write_to_chats: Reach,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Details {
    pub first_name: String,
    pub last_name: String,
    pub email: String,
    /// `None` for those of the role.
    pub permissions: Option<Permissions>,
}

#[derive(Clone, Debug)]
pub struct User {
    pub id: UserId,
    pub account: AccountId,
    pub username: String,
    pub role: Role,
    pub is_active: bool,
    pub details: Details,
    pub groups: Vec<GroupId>,
}

impl User {
    /// Others than admins may repeat their rights, but not change them.
    pub fn may_become(&self, new: &Self, by_admin: bool) -> Result<(), Failure> {
        if self.is_active && (self.role == Role::App) != (new.role == Role::App) {
            return Err(Failure::invalid(
                "An active app cannot become a person, nor a person an app. Deactivate the user first.",
            ));
        }
        let rights = |user: &Self| {
            (
                user.role,
                user.permissions(),
                user.groups.clone(),
                user.is_active,
            )
        };
        let message = "Only an admin can change a role, groups, permissions or `is_active`.";
        (by_admin || rights(self) == rights(new))
            .then_some(())
            .ok_or_else(|| Failure::new(Code::Forbidden, message))
    }

    pub fn permissions(&self) -> Permissions {
        self.details
            .permissions
            .filter(|_| self.role != Role::Admin)
            .unwrap_or(self.role.default_permissions())
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Assignment {
    pub user: Option<UserId>,
    pub is_app: bool,
    pub group: Option<GroupId>,
}

impl Assignment {
    pub fn is_empty(self) -> bool {
        self.user.is_none() && self.group.is_none()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Read,
    Write,
}

/// What an active user may do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Grants {
    pub user: UserId,
    pub role: Role,
    pub permissions: Permissions,
    pub groups: Vec<GroupId>,
    /// The members of those groups.
    pub mates: Vec<UserId>,
}

impl Grants {
    /// The one rule for every list, search, count, file, socket and webhook.
    pub fn may(&self, action: Action, assignment: Assignment, audience: Audience) -> bool {
        let Permissions {
            can_read_chats,
            can_write_to_chats,
            ..
        } = self.permissions;
        let is_own = assignment.user == Some(self.user) || audience == Audience::Agent(self.user);
        match if action == Action::Read {
            can_read_chats
        } else {
            can_write_to_chats.min(can_read_chats)
        } {
            Reach::All => true,
            Reach::Own => is_own,
            Reach::Group => {
                is_own
                    || assignment.is_empty()
                    || assignment
                        .group
                        .is_some_and(|group| self.groups.contains(&group))
                    || assignment
                        .user
                        .is_some_and(|user| self.mates.contains(&user))
            }
        }
    }

    /// For a chat that the user may read.
    pub fn check_assigning(&self, before: Assignment, after: Assignment) -> Result<(), Failure> {
        let refusal = match before.user {
            _ if self.role == Role::Admin || before == after => return Ok(()),
            Some(other) if other != self.user => {
                "Another user has this chat. Only that user or an admin can change its assignment."
            }
            Some(_) if after.user.is_some_and(|user| user != self.user) => {
                "Only an admin can move a chat from one user to another. Give it up first."
            }
            None if before.group.is_some() && after.is_empty() => {
                "Only an admin, or the user who has the chat, can remove its assignment."
            }
            _ => return Ok(()),
        };
        Err(Failure::new(Code::Forbidden, refusal))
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

impl Directive {
    /// In the order of `is_round_robin`.
    pub const METHODS: [&str; 2] = ["let_group_decide", "round_robin"];

    pub fn read(given: &Field<'_>) -> Result<Self, Failure> {
        let user = given.get("user").optional_integer()?.map(UserId);
        let group = given.get("group").optional_integer()?.map(GroupId);
        let method = given.get("group_assign_method");
        let is_round_robin = !method.optional_words(64)?.is_empty()
            && method.one_of(&Self::METHODS)? == Self::METHODS[1];
        (user.is_some() || group.is_some())
            .then_some(Self {
                user,
                group,
                is_round_robin,
            })
            .ok_or_else(|| given.fault("needs `user` or `group`"))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rule {
    pub id: i64,
    /// `None` for a message in a chat that nobody has.
    pub tag: Option<i64>,
    pub directive: Directive,
}

/// A rule never sets off a rule, but bots can tag in answer to being assigned. So rules move a chat
/// at most this often until its customer writes again.
pub const MAX_MOVES_BY_RULES: i64 = 10;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tag {
    pub id: i64,
    pub name: String,
    pub web_inbox_color: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct TeamEvent {
    /// `None` for a rule, or a key of the account.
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
    /// Without `message`, it is the chat's. The string is the message's id on the wire.
    Tagging {
        added: bool,
        tag: Tag,
        message: Option<(MessageId, String)>,
        extra: Value,
    },
}

impl Change {
    pub fn assignment_before(&self) -> Option<Assignment> {
        if let Self::Assignment { before, .. } = self {
            Some(*before)
        } else {
            None
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn a_wider_reach_never_gives_less_and_nobody_writes_what_they_cannot_read(
            user in prop::option::of(1..4_i64), group in prop::option::of(1..3_i64), read in 0..3_usize, write in 0..3_usize,
        ) {
            let reaches = [Reach::Own, Reach::Group, Reach::All];
            let assignment = Assignment { user: user.map(UserId), group: group.map(GroupId), is_app: false };
            let may = |action, read: usize| {
                let permissions = Permissions { can_use_tags: true, can_read_chats: reaches[read], can_write_to_chats: reaches[write] };
                Grants { user: UserId(1), role: Role::User, permissions, groups: vec![GroupId(1)], mates: vec![UserId(2)] }.may(action, assignment, Audience::Bots)
            };
            prop_assert!(may(Action::Read, read) >= may(Action::Write, read));
            prop_assert!(may(Action::Read, read) >= may(Action::Read, read.saturating_sub(1)));
            prop_assert_eq!(may(Action::Read, 0), user == Some(1));
        }
    }
}
