//! Properties of the rules, on a directory in memory.

use std::collections::{BTreeMap, BTreeSet};
use std::convert::Infallible;

use proptest::prelude::*;

use super::*;
use crate::domain::identity::alias_key;
use crate::domain::window::Window;

type Done<T> = Result<T, Infallible>;

struct MemoryDirectory {
    number: NumberId,
    aliases: BTreeMap<String, (PersonId, Option<Timestamp>)>,
    conversations: BTreeMap<PersonId, PersonConversation>,
    last_id: i64,
}

impl AliasDirectory for MemoryDirectory {
    type Error = Infallible;

    fn number(&self) -> &NumberId {
        &self.number
    }

    fn holder(&self, alias: &str) -> Done<Option<AliasHolder>> {
        Ok(self
            .aliases
            .get(&*alias_key(alias))
            .map(|&(person, retired_at)| AliasHolder {
                person,
                retired_at,
                here: self.conversations.get(&person).cloned(),
            }))
    }

    fn conversations_of(&self, person: PersonId) -> Done<Vec<PersonConversation>> {
        Ok(Vec::from_iter(self.conversations.get(&person).cloned()))
    }

    fn new_person(&mut self) -> PersonId {
        self.last_id += 1;
        self.last_id
    }

    fn give_alias(&mut self, alias: &str, person: PersonId) -> Done<()> {
        self.aliases.insert(alias_key(alias).into(), (person, None));
        Ok(())
    }

    fn retire_alias(&mut self, alias: &str, person: PersonId, at: Timestamp) -> Done<()> {
        if let Some((holder, retired_at)) = self.aliases.get_mut(&*alias_key(alias))
            && *holder == person
        {
            retired_at.get_or_insert(at);
        }
        Ok(())
    }

    fn create_conversation(&mut self, person: PersonId, contact: &Identity) -> Done<Conversation> {
        self.last_id += 1;
        let conversation = Conversation {
            id: ConversationId(self.last_id),
            number: self.number.clone(),
            contact: contact.clone(),
            window: Window::default(),
            routing: None,
        };
        let own = PersonConversation {
            conversation: conversation.clone(),
            changed_at: None,
        };
        assert!(
            self.conversations.insert(person, own).is_none(),
            "a person got a second conversation"
        );
        Ok(conversation)
    }

    fn set_contact(&mut self, id: ConversationId, contact: &Identity) -> Done<()> {
        self.find(id).1.conversation.contact = contact.clone();
        Ok(())
    }

    fn set_changed_at(&mut self, id: ConversationId, at: Timestamp) -> Done<()> {
        self.find(id).1.changed_at = Some(at);
        Ok(())
    }

    fn merge_people(&mut self, person: PersonId, other: PersonId) -> Done<()> {
        let mut both: Vec<_> = [person, other]
            .iter()
            .filter_map(|id| self.conversations.remove(id))
            .collect();
        both.sort_by_key(|own| own.conversation.id);
        if let [lasting, ending] = &mut both[..] {
            lasting.conversation.contact =
                merged_contact(&ending.conversation, &lasting.conversation);
            lasting.conversation.window =
                lasting.conversation.window.max(ending.conversation.window);
            lasting.changed_at = lasting.changed_at.max(ending.changed_at);
        }
        if let Some(lasting) = both.into_iter().next() {
            self.conversations.insert(person, lasting);
        }
        for (holder, _) in self
            .aliases
            .values_mut()
            .filter(|(holder, _)| *holder == other)
        {
            *holder = person;
        }
        Ok(())
    }
}

impl MemoryDirectory {
    fn new() -> Self {
        Self {
            number: "main".into(),
            aliases: BTreeMap::new(),
            conversations: BTreeMap::new(),
            last_id: 0,
        }
    }

    fn find(&mut self, id: ConversationId) -> (PersonId, &mut PersonConversation) {
        let (person, own) = self
            .conversations
            .iter_mut()
            .find(|(_, own)| own.conversation.id == id)
            .unwrap();
        (*person, own)
    }

    fn write(&mut self, who: &Identity, second: i64) -> ConversationId {
        let at = Timestamp::from_seconds(second);
        let Ok(Conversation { id, .. }) = find_or_create(self, who, at, Encounter::Opens);
        let window = &mut self.find(id).1.conversation.window;
        *window = window.renewed(at, at);
        id
    }

    fn change(&mut self, old: &Identity, new: &Identity, second: i64) {
        let at = Timestamp::from_seconds(second);
        let Ok(Conversation { id, .. }) = find_or_create(self, old, at, Encounter::Named);
        let (person, _) = self.find(id);
        let Ok(()) = follow_change(self, person, old, new, at);
    }

    fn contacts(&self) -> Vec<Identity> {
        self.conversations
            .values()
            .map(|own| own.conversation.contact.clone())
            .collect()
    }
}

fn identity(phone: Option<usize>, user: Option<usize>) -> Identity {
    Identity {
        phone: phone.map(|phone| format!("1555010000{phone}")),
        user_id: user.map(|user| format!("US.{user}")),
        ..Identity::default()
    }
}

/// Messages from three people who pass three phones around, each with its time and in any order.
fn messages_on_shared_phones() -> impl Strategy<Value = Vec<(i64, Identity)>> {
    prop::collection::vec((prop::option::of(0..3_usize), 0..3_usize), 1..12)
        .prop_map(|senders| {
            (1..)
                .zip(senders)
                .map(|(at, (phone, user))| (at, identity(phone, Some(user))))
                .collect()
        })
        .prop_shuffle()
}

proptest! {
    #![proptest_config(crate::domain::seeded())]

    #[test]
    fn each_user_id_keeps_one_conversation_of_its_own(messages in messages_on_shared_phones()) {
        let mut directory = MemoryDirectory::new();
        let mut conversation_of_user = BTreeMap::new();
        for (at, who) in &messages {
            let conversation = directory.write(who, *at);
            prop_assert_eq!(*conversation_of_user.entry(&who.user_id).or_insert(conversation), conversation);
        }
        prop_assert_eq!(BTreeSet::from_iter(conversation_of_user.values()).len(), conversation_of_user.len());
    }

    #[test]
    fn a_phone_is_never_the_address_of_two_people(mut messages in messages_on_shared_phones()) {
        messages.sort_by_key(|(at, _)| *at);
        let mut directory = MemoryDirectory::new();
        for (at, who) in &messages {
            let conversation = directory.write(who, *at);
            prop_assert_eq!(&directory.find(conversation).1.conversation.contact, who);
            let phones: Vec<_> = directory.contacts().into_iter().filter_map(|contact| contact.phone).collect();
            prop_assert_eq!(BTreeSet::from_iter(&phones).len(), phones.len());
        }
    }

    #[test]
    fn a_message_with_both_aliases_makes_one_person_of_them(
        forms in Just(vec![(Some(1), None), (None, Some(1)), (Some(1), Some(1)), (Some(1), None)]).prop_shuffle(),
    ) {
        let mut directory = MemoryDirectory::new();
        let mut first = None;
        for (at, (phone, user)) in (1..).zip(forms) {
            let conversation = directory.write(&identity(phone, user), at);
            first.get_or_insert(conversation);
        }
        let remaining: Vec<_> = directory.conversations.values().map(|own| own.conversation.id).collect();
        prop_assert_eq!(remaining, Vec::from_iter(first));
    }

    #[test]
    fn a_change_of_identity_ends_the_same_in_any_order(steps in Just(vec![0, 1, 2]).prop_shuffle()) {
        let old = identity(Some(1), Some(1));
        let new = identity(Some(2), Some(2));
        let mut directory = MemoryDirectory::new();
        for step in steps {
            match step {
                0 => _ = directory.write(&old, 10),
                1 => directory.change(&old, &new, 20),
                _ => _ = directory.write(&new, 30),
            }
        }
        prop_assert_eq!(directory.contacts(), [new]);
    }

    #[test]
    fn a_phone_that_was_given_up_passes_to_a_stranger(has_user_id: bool, later in 1..100_000_i64) {
        let mut directory = MemoryDirectory::new();
        let former = directory.write(&identity(Some(1), None), 10);
        directory.change(&identity(Some(1), None), &identity(Some(2), None), 20);
        let stranger = identity(Some(1), has_user_id.then_some(9));
        prop_assert_ne!(directory.write(&stranger, 20 + later), former);
        prop_assert_eq!(directory.write(&identity(Some(2), None), 20 + later), former);
    }
}
