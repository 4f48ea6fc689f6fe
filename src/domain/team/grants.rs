//! Which chats an active user may read, answer and assign.

use super::assignment::Assignment;
use super::permissions::{Permissions, Reach, Role};
use crate::domain::failure::{Checked, Code, Failure};
use crate::domain::ids::{GroupId, UserId};
use crate::domain::routing::Audience;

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
    pub teammates: Vec<UserId>,
}

impl Grants {
    /// This is the one rule for every list, search, count, file, socket and webhook.
    pub fn may(&self, action: Action, assignment: Assignment, audience: Audience) -> bool {
        let is_own = assignment.user == Some(self.user) || audience == Audience::Agent(self.user);
        match self.reach(action) {
            Reach::All => true,
            Reach::Group => is_own || assignment.is_empty() || self.is_within_groups(assignment),
            Reach::Own => is_own,
        }
    }

    /// Checks a change of assignment in a chat that the user may read.
    pub fn check_assigning(&self, before: Assignment, after: Assignment) -> Checked<()> {
        if self.role == Role::Admin || before == after {
            return Ok(());
        }
        let refusal = match before.user {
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

    /// Nobody may write to a chat that they may not read.
    fn reach(&self, action: Action) -> Reach {
        let read = self.permissions.can_read_chats;
        match action {
            Action::Read => read,
            Action::Write => self.permissions.can_write_to_chats.min(read),
        }
    }

    fn is_within_groups(&self, assignment: Assignment) -> bool {
        let is_own_group = |group| self.groups.contains(&group);
        let is_teammate = |user| self.teammates.contains(&user);
        assignment.group.is_some_and(is_own_group) || assignment.user.is_some_and(is_teammate)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn grants(role: Role, permissions: Permissions) -> Grants {
        Grants {
            user: UserId(1),
            role,
            permissions,
            groups: vec![GroupId(1)],
            teammates: vec![UserId(2)],
        }
    }

    fn assignment(user: Option<i64>, group: Option<i64>) -> Assignment {
        Assignment {
            user: user.map(UserId),
            group: group.map(GroupId),
            is_app: false,
        }
    }

    #[test]
    fn a_user_takes_and_gives_up_chats_but_only_an_admin_moves_them() {
        let may_assign = |role: Role, before, after| {
            let grants = grants(role, role.default_permissions());
            grants.check_assigning(before, after).is_ok()
        };
        let nobody = assignment(None, None);
        let own = assignment(Some(1), None);
        let other = assignment(Some(2), None);
        let group = assignment(None, Some(1));
        for (before, after) in [(nobody, own), (group, other), (own, nobody), (other, other)] {
            assert!(may_assign(Role::User, before, after));
        }
        for (before, after) in [(other, own), (own, other), (group, nobody)] {
            assert!(!may_assign(Role::User, before, after));
            assert!(may_assign(Role::Admin, before, after));
        }
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn a_wider_reach_never_gives_less_and_nobody_writes_what_they_cannot_read(
            user in prop::option::of(1..4_i64),
            group in prop::option::of(1..3_i64),
            read in 0..3_usize,
            write in 0..3_usize,
        ) {
            let reaches = [Reach::Own, Reach::Group, Reach::All];
            let may = |action, read: usize| {
                let permissions = Permissions {
                    can_use_tags: true,
                    can_read_chats: reaches[read],
                    can_write_to_chats: reaches[write],
                };
                grants(Role::User, permissions).may(action, assignment(user, group), Audience::Bots)
            };
            prop_assert!(may(Action::Read, read) >= may(Action::Write, read));
            prop_assert!(may(Action::Read, read) >= may(Action::Read, read.saturating_sub(1)));
            prop_assert_eq!(may(Action::Read, 0), user == Some(1));
        }
    }
}
