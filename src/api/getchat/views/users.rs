//! The views of users and groups.

use serde::Serialize;

use super::InboxViews;
use crate::domain::ids::{GroupId, UserId};
use crate::domain::team::Permissions;

#[derive(Serialize)]
pub struct InboxUser<'a> {
    pub url: String,
    pub id: i64,
    pub username: &'a str,
    first_name: &'a str,
    last_name: &'a str,
    email: &'a str,
    is_active: bool,
    profile: InboxUserProfile,
    groups: Vec<Option<InboxGroup<'a>>>,
    permissions: Permissions,
}

#[derive(Serialize)]
struct InboxUserProfile {
    role: &'static str,
}

#[derive(Serialize)]
pub struct InboxGroup<'a> {
    id: i64,
    name: &'a str,
}

impl InboxViews<'_> {
    /// Returns `None` for no user, and for a user who is not the account's.
    pub fn user(&self, id: Option<UserId>) -> Option<InboxUser<'_>> {
        let users = &self.directory.users;
        let index = users.binary_search_by_key(&id?, |user| user.id).ok()?;
        let user = &users[index];
        Some(InboxUser {
            url: format!("{}/api/v1/users/{}/", self.relay.links.base(), user.id.0),
            id: user.id.0,
            username: &user.username,
            first_name: &user.details.first_name,
            last_name: &user.details.last_name,
            email: &user.details.email,
            is_active: user.is_active,
            profile: InboxUserProfile {
                role: user.role.name(),
            },
            groups: user.groups.iter().map(|id| self.group(Some(*id))).collect(),
            permissions: user.permissions(),
        })
    }

    /// Returns the name of the viewer's user. A key of the account has none.
    pub fn own_username(&self) -> Option<&str> {
        self.user(self.scope.user_id()).map(|user| user.username)
    }

    /// Returns `None` for no group, and for a group that is not the account's.
    pub fn group(&self, id: Option<GroupId>) -> Option<InboxGroup<'_>> {
        let id = id?;
        let group = self.directory.groups.iter().find(|group| group.id == id)?;
        Some(InboxGroup {
            id: id.0,
            name: &group.name,
        })
    }
}
