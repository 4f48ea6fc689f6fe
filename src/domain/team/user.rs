//! A user, what a username must be, and who may change what about a user.

use serde::{Deserialize, Serialize};

use super::permissions::{Permissions, PermissionsChange, Role};
use crate::domain::failure::{Checked, Code, Failure};
use crate::domain::ids::{AccountId, GroupId, UserId};
use crate::domain::outgoing::check_words;

pub const MAX_USERNAME_CHARS: usize = 150;

#[derive(Clone, Debug)]
pub struct User {
    pub id: UserId,
    pub account: AccountId,
    pub username: String,
    pub role: Role,
    pub is_active: bool,
    pub details: UserDetails,
    /// In the order of their ids.
    pub groups: Vec<GroupId>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct UserDetails {
    pub first_name: String,
    pub last_name: String,
    pub email: String,
    /// `None` when the user has the permissions of their role.
    pub permissions: Option<Permissions>,
}

/// A name that a user may be given: 1 to 150 ASCII letters and digits.
///
/// A stored name need not be one of these. Agents are named after their ids, which have an underscore.
#[derive(Debug)]
pub struct Username(String);

/// A change to a user. A field that is `None` stays as it is.
#[derive(Clone, Debug, Default)]
pub struct UserChange {
    pub username: Option<String>,
    pub first_name: Option<String>,
    pub last_name: Option<String>,
    pub email: Option<String>,
    pub role: Option<Role>,
    pub permissions: PermissionsChange,
    pub groups: Option<Vec<GroupId>>,
    pub is_active: Option<bool>,
    /// Ends the activation code of a user who has not used it yet.
    pub cancels_activation: bool,
}

impl Username {
    pub fn parse(name: &str) -> Checked<Self> {
        check_words("username", name, MAX_USERNAME_CHARS)?;
        if !name.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
            return Err(Failure::invalid(
                "`username` may have only the letters A to Z and digits.",
            ));
        }
        Ok(Self(name.to_owned()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl User {
    /// Returns the permissions that are in force. An admin always has all of them.
    pub fn permissions(&self) -> Permissions {
        match self.details.permissions {
            Some(own) if self.role != Role::Admin => own,
            _ => self.role.default_permissions(),
        }
    }

    pub fn is_active_admin(&self) -> bool {
        self.role == Role::Admin && self.is_active
    }

    /// Returns the user as the change leaves them, or why it is refused.
    ///
    /// Someone who is not an admin may repeat their rights in a change, but may not alter them.
    pub fn changed(&self, change: &UserChange, by_admin: bool) -> Checked<Self> {
        let mut new = self.clone();
        new.change_names(change)?;
        new.change_rights(change);
        let was_app = self.role == Role::App;
        let is_app = new.role == Role::App;
        if self.is_active && was_app != is_app {
            return Err(Failure::invalid(
                "An active app cannot become a person, nor a person an app. Deactivate the user first.",
            ));
        }
        if !by_admin && !self.has_same_rights(&new) {
            let message = "Only an admin can change a role, groups, permissions or `is_active`.";
            return Err(Failure::new(Code::Forbidden, message));
        }
        Ok(new)
    }

    fn change_names(&mut self, change: &UserChange) -> Checked<()> {
        if let Some(username) = &change.username
            && *username != self.username
        {
            self.username = Username::parse(username)?.0;
        }
        let details = &mut self.details;
        if let Some(first_name) = &change.first_name {
            details.first_name.clone_from(first_name);
        }
        if let Some(last_name) = &change.last_name {
            details.last_name.clone_from(last_name);
        }
        if let Some(email) = &change.email {
            details.email.clone_from(email);
        }
        if !details.email.is_empty() && !is_email_address(&details.email) {
            return Err(Failure::invalid("`email` is not an e-mail address."));
        }
        Ok(())
    }

    fn change_rights(&mut self, change: &UserChange) {
        let old_permissions = self.permissions();
        let permissions = change.permissions.applied_to(old_permissions);
        let role = change.role.unwrap_or(self.role);
        if permissions != old_permissions {
            self.details.permissions = Some(permissions);
        } else if role != self.role {
            // Permissions that the change only repeats do not outlast the role that they came with.
            self.details.permissions = None;
        }
        self.role = role;
        if let Some(groups) = &change.groups {
            self.groups.clone_from(groups);
            self.groups.sort_unstable();
        }
        if let Some(is_active) = change.is_active {
            self.is_active = is_active;
        }
    }

    fn has_same_rights(&self, other: &Self) -> bool {
        self.role == other.role
            && self.permissions() == other.permissions()
            && self.groups == other.groups
            && self.is_active == other.is_active
    }
}

fn is_email_address(text: &str) -> bool {
    text.split_once('@')
        .is_some_and(|(name, host)| !name.is_empty() && !host.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::team::Reach;

    fn user(role: Role) -> User {
        User {
            id: UserId(1),
            account: "a".into(),
            username: "usr_1".into(),
            role,
            is_active: true,
            details: UserDetails::default(),
            groups: vec![GroupId(1), GroupId(2)],
        }
    }

    fn change(edit: impl FnOnce(&mut UserChange)) -> UserChange {
        let mut change = UserChange::default();
        edit(&mut change);
        change
    }

    #[test]
    fn a_username_is_ascii_letters_and_digits() {
        assert!(Username::parse("Ana2").is_ok());
        assert!(Username::parse(&"a".repeat(150)).is_ok());
        for name in ["", " ", "ana b", "ana_b", "aña", &"a".repeat(151)] {
            assert!(Username::parse(name).is_err(), "{name}");
        }
    }

    #[test]
    fn a_username_is_checked_only_when_it_changes() {
        let named = |name: &str| change(|change| change.username = Some(name.into()));
        assert!(user(Role::App).changed(&named("usr_1"), true).is_ok());
        assert!(user(Role::App).changed(&named("usr_2"), true).is_err());
    }

    #[test]
    fn an_email_address_is_empty_or_has_a_name_and_a_host() {
        let is_taken = |email: &str| {
            let change = change(|change| change.email = Some(email.into()));
            user(Role::User).changed(&change, false).is_ok()
        };
        assert!(is_taken("") && is_taken("a@b"));
        assert!(!is_taken("a") && !is_taken("a@") && !is_taken("@b"));
    }

    #[test]
    fn only_an_admin_changes_rights() {
        let changes = [
            change(|change| change.role = Some(Role::Admin)),
            change(|change| change.permissions.can_read_chats = Some(Reach::All)),
            change(|change| change.permissions.can_use_tags = Some(false)),
            change(|change| change.groups = Some(vec![GroupId(1)])),
            change(|change| change.is_active = Some(false)),
        ];
        for change in changes {
            let refusal = user(Role::User).changed(&change, false).unwrap_err();
            assert_eq!(refusal.code, Code::Forbidden, "{change:?}");
            assert!(user(Role::User).changed(&change, true).is_ok());
        }
    }

    #[test]
    fn anyone_may_repeat_their_rights() {
        let repeat = change(|change| {
            change.role = Some(Role::User);
            change.permissions.can_read_chats = Some(Reach::Group);
            change.groups = Some(vec![GroupId(2), GroupId(1)]);
            change.is_active = Some(true);
        });
        let new = user(Role::User).changed(&repeat, false).unwrap();
        assert_eq!(new.details.permissions, None);
    }

    #[test]
    fn an_active_user_does_not_move_between_app_and_person() {
        let to = |role| change(|change| change.role = Some(role));
        assert!(user(Role::User).changed(&to(Role::App), true).is_err());
        assert!(user(Role::App).changed(&to(Role::Admin), true).is_err());
        let mut inactive = user(Role::App);
        inactive.is_active = false;
        assert!(inactive.changed(&to(Role::User), true).is_ok());
    }

    #[test]
    fn repeated_permissions_do_not_outlast_their_role() {
        let demoted = |reach| {
            let change = change(|change| {
                change.role = Some(Role::User);
                change.permissions.can_write_to_chats = Some(reach);
            });
            let new = user(Role::Admin).changed(&change, true).unwrap();
            new.permissions()
        };
        assert_eq!(demoted(Reach::All), Role::User.default_permissions());
        assert_eq!(demoted(Reach::Group).can_write_to_chats, Reach::Group);
    }

    #[test]
    fn an_admin_has_every_permission() {
        let narrow = change(|change| change.permissions.can_read_chats = Some(Reach::Own));
        let admin = user(Role::Admin).changed(&narrow, true).unwrap();
        assert_eq!(admin.permissions(), Role::Admin.default_permissions());
    }
}
