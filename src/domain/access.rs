//! Who may see or answer what. Every route and socket asks here.

use std::sync::Arc;

use super::conversation::Conversation;
use super::event::{Event, EventBody, Topic, Topics};
use super::failure::{Code, Failure};
use super::ids::{AccountId, ConversationId, KeyId, NumberId, UserId};
use super::reply::Request;
use super::routing::{Audience, Route};
use super::team::{Action, Assignment, Grants, Role};
use super::time::Timestamp;

/// What a presented key or widget token turned out to be.
#[derive(Clone, Debug)]
pub struct Caller {
    pub scope: Scope,
    /// The key itself, or the key that made the token. Revoking it ends both.
    pub key: KeyId,
    /// `Some` for a widget token.
    pub token_expires_at: Option<Timestamp>,
    /// The key begins `ak_`, so its client expects `event` frames.
    pub is_app: bool,
}

impl Caller {
    pub fn is_widget(&self) -> bool {
        self.token_expires_at.is_some()
    }

    /// A widget token sits in a web page. It may not spend money on templates, make the relay
    /// fetch a URL, or name a file, which might be another conversation's.
    pub fn may_ask(&self, request: Request) -> Result<Request, Failure> {
        let is_modest = match &request {
            Request::Send(reply) => {
                reply.file.is_none()
                    && reply.content.notes.is_none()
                    && ["text", "reaction"].contains(&&*reply.content.kind)
                    && reply.content.named_files().is_empty()
            }
            Request::Receipt(receipt) => receipt.message.is_none(),
        };
        if !is_modest {
            self.require_key()?;
        }
        Ok(request)
    }

    /// Or an admin's.
    pub fn require_account_key(&self) -> Result<(), Failure> {
        self.require_key()?;
        let message = "This needs a key of the account, or an admin. A user's key reaches the conversations that its permissions cover.";
        (!self.scope.is_restricted())
            .then_some(())
            .ok_or_else(|| Failure::new(Code::Forbidden, message))
    }

    pub fn require_admin(&self) -> Result<(), Failure> {
        self.require_key()?;
        let is_admin = self.scope.user.is_some() && !self.scope.is_restricted();
        is_admin.then_some(()).ok_or_else(|| {
            Failure::new(
                Code::Forbidden,
                "Only an admin, signed in as such, may do this.",
            )
        })
    }

    pub fn require_key(&self) -> Result<(), Failure> {
        if self.is_widget() {
            let message = "This needs an API key. A widget token only reads its conversation, and \
                           answers it on its socket with text and reactions.";
            return Err(Failure::new(Code::Forbidden, message));
        }
        Ok(())
    }
}

/// A part of one account: all of it, one number's conversations, or one conversation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Scope {
    pub account: AccountId,
    pub number: Option<NumberId>,
    pub conversation: Option<ConversationId>,
    /// Further, only what this user may.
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

    pub fn is_narrowed(&self) -> bool {
        self.number.is_some() || self.conversation.is_some()
    }

    /// Whether something at this place is inside the scope.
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

    pub fn user_id(&self) -> Option<UserId> {
        self.user.as_ref().map(|grants| grants.user)
    }

    /// Whether it is a user's, other than an admin's.
    pub fn is_restricted(&self) -> bool {
        self.user
            .as_ref()
            .is_some_and(|grants| grants.role != Role::Admin)
    }

    pub fn may(&self, action: Action, assignment: Assignment, audience: Audience) -> bool {
        self.user
            .as_ref()
            .is_none_or(|grants| grants.may(action, assignment, audience))
    }

    pub fn hears(&self, event: &Event, topics: Topics) -> bool {
        // A bot answers what it hears, so it hears only the messages that are routed to it. Widgets
        // and the inbox only show them.
        let is_watching = self.conversation.is_some() || topics.contains(Topic::Team);
        let is_routed_here = |topic| match &self.user {
            None => topic != Topic::Messages || is_watching || event.audience == Audience::Bots,
            Some(_) if event.conversation.is_none() => !self.is_restricted(),
            Some(app) if app.role == Role::App && topic == Topic::Messages && !is_watching => {
                event.audience == Audience::Agent(app.user)
            }
            Some(user) => {
                // Whoever loses a chat is told so.
                let before = match &event.body {
                    EventBody::Team(team) => team.change.assignment_before(),
                    _ => None,
                };
                before
                    .into_iter()
                    .chain([event.assignment])
                    .any(|assignment| user.may(Action::Read, assignment, event.audience))
            }
        };
        event
            .topic()
            .is_some_and(|topic| topics.contains(topic) && is_routed_here(topic))
            && self.covers(&event.account, event.number.as_ref(), event.conversation)
    }

    /// Reads a conversation id given by a caller in this scope. Ownership is checked later, when
    /// the conversation is looked up.
    pub fn target(&self, named: &str) -> Result<ConversationId, Failure> {
        let id = ConversationId::parse(named);
        if self.conversation.is_some_and(|own| Some(own) != id) {
            return Err(out_of_scope());
        }
        id.ok_or_else(Failure::no_such_conversation)
    }

    /// The rest of `admit`, for a user's scope.
    pub fn admit_routed(&self, action: Action, route: Route) -> Result<(), Failure> {
        let message = "That conversation is not assigned or routed to this user, or a person has taken it over.";
        self.may(action, route.assignment, route.audience())
            .then_some(())
            .ok_or_else(|| Failure::new(Code::Forbidden, message))
    }

    /// Admits a conversation that was looked up in this scope's account.
    pub fn admit<'a>(&self, found: Option<&'a Conversation>) -> Result<&'a Conversation, Failure> {
        let conversation = found.ok_or_else(Failure::no_such_conversation)?;
        if self.covers(
            &self.account,
            Some(&conversation.number),
            Some(conversation.id),
        ) {
            Ok(conversation)
        } else {
            Err(out_of_scope())
        }
    }
}

pub fn out_of_scope() -> Failure {
    let message = "That conversation is outside the scope of this connection or token.";
    Failure::new(Code::Forbidden, message)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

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
