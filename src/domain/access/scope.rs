//! The part of an account that a caller reaches: which conversations, events, tags and webhooks.

use std::sync::Arc;

use crate::domain::conversation::Conversation;
use crate::domain::event::{Event, EventBody, Topic, Topics};
use crate::domain::failure::{Checked, Code, Failure};
use crate::domain::ids::{AccountId, ConversationId, GroupId, NumberId, UserId};
use crate::domain::routing::{Audience, Route};
use crate::domain::team::{Action, Assignment, Grants, Role};

/// A part of one account: all of it, one number's conversations, or one conversation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Scope {
    pub account: AccountId,
    pub number: Option<NumberId>,
    pub conversation: Option<ConversationId>,
    /// Narrows the scope further, to what this user may do.
    pub user: Option<Arc<Grants>>,
}

impl Scope {
    pub fn whole(account: AccountId) -> Self {
        Self {
            account,
            number: None,
            conversation: None,
            user: None,
        }
    }

    /// Returns all that a user may reach in their account.
    pub fn of_user(account: AccountId, grants: Arc<Grants>) -> Self {
        Self {
            user: Some(grants),
            ..Self::whole(account)
        }
    }

    pub fn user_id(&self) -> Option<UserId> {
        self.user.as_ref().map(|grants| grants.user)
    }

    /// Returns the scope's user, if that is an agent.
    pub fn agent(&self) -> Option<UserId> {
        let grants = self.user.as_ref()?;
        (grants.role == Role::App).then_some(grants.user)
    }

    /// Whether the scope is limited to one number or one conversation.
    pub fn is_narrowed(&self) -> bool {
        self.number.is_some() || self.conversation.is_some()
    }

    /// Whether the scope belongs to a user who is not an admin.
    pub fn is_restricted(&self) -> bool {
        self.user
            .as_ref()
            .is_some_and(|grants| grants.role != Role::Admin)
    }

    /// Whether the scope's user, if it has one, may do this in a chat that is assigned and routed like this.
    pub fn may(&self, action: Action, assignment: Assignment, audience: Audience) -> bool {
        self.user
            .as_ref()
            .is_none_or(|grants| grants.may(action, assignment, audience))
    }

    /// Whether a listener in this scope that has asked for these topics is given the event.
    pub fn hears(&self, event: &Event, topics: Topics) -> bool {
        let Some(topic) = event.topic() else {
            return false;
        };
        topics.contains(topic)
            && self.is_routed_here(event, topic, topics)
            && self.covers(&event.account, event.number.as_ref(), event.conversation)
    }

    /// Reads a conversation id given by a caller in this scope. Ownership is checked later, when
    /// the conversation is looked up.
    pub fn target(&self, named: &str) -> Checked<ConversationId> {
        let id = ConversationId::parse(named);
        if self.conversation.is_some_and(|own| Some(own) != id) {
            return Err(out_of_scope());
        }
        id.ok_or_else(Failure::no_such_conversation)
    }

    /// Admits a conversation that was looked up in this scope's account. A user's scope must also pass
    /// [`Self::admit_routed`].
    pub fn admit<'a>(&self, found: Option<&'a Conversation>) -> Checked<&'a Conversation> {
        let conversation = found.ok_or_else(Failure::no_such_conversation)?;
        let number = Some(&conversation.number);
        if !self.covers(&self.account, number, Some(conversation.id)) {
            return Err(out_of_scope());
        }
        Ok(conversation)
    }

    /// Admits a conversation by its route, which only a user's scope depends on.
    pub fn admit_routed(&self, action: Action, route: Route) -> Checked<()> {
        if !self.may(action, route.assignment, route.audience()) {
            let message = "That conversation is not assigned or routed to this user, \
                           or a person has taken it over.";
            return Err(Failure::new(Code::Forbidden, message));
        }
        Ok(())
    }

    /// Admits a filter on a group's chats. A user who is not an admin may name only their own groups.
    pub fn admit_group_filter(&self, group: GroupId) -> Checked<()> {
        if let Some(grants) = &self.user
            && grants.role != Role::Admin
            && !grants.groups.contains(&group)
        {
            let message = "`assigned_group` must be one of your own groups.";
            return Err(Failure::new(Code::Forbidden, message));
        }
        Ok(())
    }

    /// Guards making a tag, putting one on and taking one off.
    pub fn require_tag_use(&self) -> Checked<()> {
        if let Some(grants) = &self.user
            && !grants.permissions.can_use_tags
        {
            return Err(Failure::new(Code::Forbidden, "This user may not use tags."));
        }
        Ok(())
    }

    /// Whether the scope may see, change and delete this user's webhook. Admins and the account's keys manage
    /// every user's.
    pub fn manages_webhook_of(&self, owner: UserId) -> bool {
        !self.is_restricted() || self.user_id() == Some(owner)
    }

    /// Whether something that belongs to this account, number and conversation is inside the scope.
    fn covers(
        &self,
        account: &AccountId,
        number: Option<&NumberId>,
        conversation: Option<ConversationId>,
    ) -> bool {
        self.account == *account
            && self.number.as_ref().is_none_or(|own| Some(own) == number)
            && self
                .conversation
                .is_none_or(|own| Some(own) == conversation)
    }

    fn is_routed_here(&self, event: &Event, topic: Topic, topics: Topics) -> bool {
        let is_inbox = topics.contains(Topic::Team) && self.agent().is_none();
        if event.is_kept_from_bots() && !is_inbox {
            return false;
        }
        // A bot answers what it hears, so it hears only the messages that are routed to it. Widgets
        // and the inbox only show them.
        let is_watching = self.conversation.is_some() || topics.contains(Topic::Team);
        let would_answer = topic == Topic::Messages && !is_watching;
        let Some(grants) = &self.user else {
            return !would_answer || event.audience == Audience::Bots;
        };
        if event.conversation.is_none() {
            return !self.is_restricted();
        }
        if would_answer && grants.role == Role::App {
            return event.audience == Audience::Agent(grants.user);
        }
        let may_read = |assignment| grants.may(Action::Read, assignment, event.audience);
        // A user who loses a chat is told so.
        if let EventBody::Team(team) = &event.body
            && team.change.assignment_before().is_some_and(may_read)
        {
            return true;
        }
        if let EventBody::Control(change) = &event.body
            && (change.before.agent == Some(grants.user) || may_read(change.assignment_before))
        {
            return true;
        }
        may_read(event.assignment)
    }
}

pub fn out_of_scope() -> Failure {
    let message = "That conversation is outside the scope of this connection or token.";
    Failure::new(Code::Forbidden, message)
}

#[cfg(test)]
pub(super) mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Returns the scope of user 1, who is in group 1.
    pub fn scope_of(role: Role) -> Scope {
        Scope::of_user("a".into(), Arc::new(grants_of(role)))
    }

    fn grants_of(role: Role) -> Grants {
        Grants {
            user: UserId(1),
            role,
            permissions: role.default_permissions(),
            groups: vec![GroupId(1)],
            teammates: vec![UserId(1)],
        }
    }

    #[test]
    fn a_user_filters_only_by_their_own_groups() {
        assert!(scope_of(Role::User).admit_group_filter(GroupId(1)).is_ok());
        assert!(scope_of(Role::User).admit_group_filter(GroupId(2)).is_err());
        for scope in [scope_of(Role::Admin), Scope::whole("a".into())] {
            assert!(scope.admit_group_filter(GroupId(2)).is_ok());
        }
    }

    #[test]
    fn only_a_user_who_is_denied_tags_cannot_use_them() {
        assert!(Scope::whole("a".into()).require_tag_use().is_ok());
        assert!(scope_of(Role::User).require_tag_use().is_ok());
        let mut denied = grants_of(Role::User);
        denied.permissions.can_use_tags = false;
        let scope = Scope::of_user("a".into(), Arc::new(denied));
        assert_eq!(scope.require_tag_use().unwrap_err().code, Code::Forbidden);
    }

    #[test]
    fn a_user_manages_only_their_own_webhook() {
        assert!(scope_of(Role::User).manages_webhook_of(UserId(1)));
        assert!(!scope_of(Role::User).manages_webhook_of(UserId(2)));
        assert!(scope_of(Role::Admin).manages_webhook_of(UserId(2)));
        assert!(Scope::whole("a".into()).manages_webhook_of(UserId(2)));
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn narrowing_never_widens_and_nothing_crosses_accounts(
            account in "[ab]", number in "[xy]", conversation in prop::option::of(0..2_i64),
            own_number in prop::option::of("[xy]"), own_conversation in prop::option::of(0..2_i64),
        ) {
            let whole = Scope::whole("a".into());
            let narrow = Scope {
                number: own_number.as_deref().map(Into::into),
                conversation: own_conversation.map(ConversationId),
                ..whole.clone()
            };
            let covers = |scope: &Scope| {
                let conversation = conversation.map(ConversationId);
                scope.covers(&account.as_str().into(), Some(&number.as_str().into()), conversation)
            };
            prop_assert_eq!(covers(&whole), account == "a");
            if covers(&narrow) {
                prop_assert!(covers(&whole));
                prop_assert!(own_conversation.is_none() || own_conversation == conversation);
                prop_assert!(own_number.is_none() || own_number == Some(number.clone()));
            }
        }
    }
}
