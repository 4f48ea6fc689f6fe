//! Roles, and the permissions that a user has by role or of their own.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Admin,
    User,
    /// A bot. Conversations can be routed to it, and it is given a token instead of a password.
    App,
}

impl Role {
    pub const ALL: [Self; 3] = [Self::Admin, Self::User, Self::App];

    /// Returns the name under which the role is stored.
    pub fn name(self) -> &'static str {
        match self {
            Self::Admin => "admin",
            Self::User => "user",
            Self::App => "app",
        }
    }

    /// Reads a stored name.
    pub fn parse(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|role| role.name() == name)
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

/// Which chats a permission covers. Each variant covers all that the one before it does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reach {
    /// Chats that are assigned or routed to the user.
    Own,
    /// Also the chats of the user's groups and of those groups' other members, and chats that nobody has.
    Group,
    All,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Permissions {
    pub can_use_tags: bool,
    pub can_read_chats: Reach,
    pub can_write_to_chats: Reach,
}

/// A change to a user's permissions. A permission that is `None` stays as it is.
#[derive(Clone, Copy, Debug, Default)]
pub struct PermissionsChange {
    pub can_use_tags: Option<bool>,
    pub can_read_chats: Option<Reach>,
    pub can_write_to_chats: Option<Reach>,
}

impl PermissionsChange {
    pub(super) fn applied_to(self, old: Permissions) -> Permissions {
        Permissions {
            can_use_tags: self.can_use_tags.unwrap_or(old.can_use_tags),
            can_read_chats: self.can_read_chats.unwrap_or(old.can_read_chats),
            can_write_to_chats: self.can_write_to_chats.unwrap_or(old.can_write_to_chats),
        }
    }
}
