//! The rules that say which person an identity belongs to.
//!
//! An alias is a phone number or a BSUID. A person has any number of aliases, and one conversation
//! on each business number. The rules read and change these only through a [`AliasDirectory`], so they
//! know no database and no clock.

mod changes;
mod senders;
#[cfg(test)]
mod tests;

pub use self::changes::{follow_change, learn_aliases};
pub use self::senders::find_or_create;
use crate::domain::conversation::Conversation;
use crate::domain::identity::Identity;
use crate::domain::ids::{ConversationId, NumberId};
use crate::domain::time::Timestamp;

pub type PersonId = i64;

/// How the relay comes upon a person.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encounter {
    /// They wrote or called, which opens the window.
    Opens,
    /// They sent something that shows their present identity, but does not open the window.
    Speaks,
    /// Someone else names them, so the identity may be an old one.
    Named,
}

/// One of a person's conversations.
#[derive(Clone)]
pub struct PersonConversation {
    pub conversation: Conversation,
    /// When a notice of a new identity last changed the conversation's contact.
    pub changed_at: Option<Timestamp>,
}

/// The person that an alias belongs to, or last belonged to.
pub struct AliasHolder {
    pub person: PersonId,
    /// When the person gave the alias up.
    pub retired_at: Option<Timestamp>,
    /// Their conversation on the directory's number.
    pub here: Option<PersonConversation>,
}

/// One account's people, as seen from one of its business numbers.
pub trait AliasDirectory {
    type Error;

    fn number(&self) -> &NumberId;

    fn holder(&self, alias: &str) -> Result<Option<AliasHolder>, Self::Error>;

    /// Lists the person's conversations on all numbers.
    fn conversations_of(&self, person: PersonId) -> Result<Vec<PersonConversation>, Self::Error>;

    fn new_person(&mut self) -> PersonId;

    /// Makes the alias this person's, whoever had it before.
    fn give_alias(&mut self, alias: &str, person: PersonId) -> Result<(), Self::Error>;

    /// Marks the alias as given up, if it is this person's and is not marked so already.
    fn retire_alias(
        &mut self,
        alias: &str,
        person: PersonId,
        at: Timestamp,
    ) -> Result<(), Self::Error>;

    /// Starts the person's conversation on the directory's number.
    fn create_conversation(
        &mut self,
        person: PersonId,
        contact: &Identity,
    ) -> Result<Conversation, Self::Error>;

    fn set_contact(
        &mut self,
        conversation: ConversationId,
        contact: &Identity,
    ) -> Result<(), Self::Error>;

    fn set_changed_at(
        &mut self,
        conversation: ConversationId,
        at: Timestamp,
    ) -> Result<(), Self::Error>;

    /// Gives `person` all that is `other`'s. It does nothing if they are one person.
    fn merge_people(&mut self, person: PersonId, other: PersonId) -> Result<(), Self::Error>;
}

impl PersonConversation {
    /// Whether the contact dates from after `at`. Providers' times are whole seconds.
    fn is_newer_than(&self, at: Timestamp) -> bool {
        let latest = self.conversation.window.opened_at.max(self.changed_at);
        latest.is_some_and(|latest| latest.seconds() > at.seconds())
    }
}

impl AliasHolder {
    fn is_other_than(&self, who: &Identity) -> bool {
        self.here
            .as_ref()
            .is_some_and(|here| are_different_people(&here.conversation.contact, who))
    }
}

/// Two BSUIDs on one number are two people, whatever phone number they have had in turn.
pub fn are_different_people(one: &Identity, other: &Identity) -> bool {
    match (&one.user_id, &other.user_id) {
        (Some(one), Some(other)) => one != other,
        _ => false,
    }
}

/// Returns the contact of two conversations that merge. The one that the customer wrote in last has the say.
pub fn merged_contact(ending: &Conversation, lasting: &Conversation) -> Identity {
    if ending.window > lasting.window {
        ending.contact.completed_from(&lasting.contact)
    } else {
        lasting.contact.completed_from(&ending.contact)
    }
}

/// Stops replies to this person from going to a phone that is now someone else's.
fn take_phone_from<D: AliasDirectory>(
    directory: &mut D,
    person: PersonId,
    phone: &str,
) -> Result<(), D::Error> {
    for PersonConversation { conversation, .. } in directory.conversations_of(person)? {
        let mut contact = conversation.contact;
        if contact.answers_to(phone) && contact.user_id.is_some() {
            contact.phone = None;
            directory.set_contact(conversation.id, &contact)?;
        }
    }
    Ok(())
}
