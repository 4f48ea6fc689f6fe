//! Finding and starting conversations by who the customer is.

use std::sync::Arc;
use std::time::Duration;

use super::SharedNumbers;
use super::directory::{AccountNumber, find_holder, meet};
use super::resolution::Encounter;
use crate::conversations::{self, conversation_columns};
use crate::db::{Database, DbConnection, Result, params};
use crate::domain::access::{Scope, out_of_scope};
use crate::domain::conversation::Conversation;
use crate::domain::failure::Failure;
use crate::domain::identity::{Identity, alias_key};
use crate::domain::ids::{AccountId, ConversationId, NumberId};
use crate::domain::reply::Reply;
use crate::domain::routing::Audience;
use crate::domain::team::{Action, Assignment};
use crate::domain::time::Timestamp;
use crate::numbers::Numbers;

/// For this long a caller reaches someone by the phone number that they gave up. Later it may be a stranger's.
pub const FORWARDING: Duration = Duration::from_secs(24 * 60 * 60);

pub struct People {
    database: Arc<Database>,
    numbers: Arc<Numbers>,
    shared_numbers: Arc<SharedNumbers>,
}

/// The conversation of a person whom a caller has named.
pub struct NamedPerson {
    pub conversation: ConversationId,
    /// The alias that the caller used, if it is still the person's but is not where the conversation's replies go.
    other_address: Option<String>,
}

impl NamedPerson {
    /// Makes a reply go to the identity that its caller named.
    pub fn address(&self, reply: &mut Reply) {
        if self.other_address.is_some() {
            reply.content.notes_mut().named_recipient = self.other_address.clone();
        }
    }
}

impl People {
    pub fn new(
        database: &Arc<Database>,
        numbers: &Arc<Numbers>,
        shared_numbers: &Arc<SharedNumbers>,
    ) -> Self {
        Self {
            database: database.clone(),
            numbers: numbers.clone(),
            shared_numbers: shared_numbers.clone(),
        }
    }

    /// Returns the person's conversation. If they have none, `may_start` says whether to start one, or why not.
    pub async fn conversation_to(
        &self,
        scope: &Scope,
        (number, who): (Option<&str>, Identity),
        may_start: Result<(), Failure>,
    ) -> Result<NamedPerson, Failure> {
        let number = self.numbers.in_scope(scope, number)?;
        if who.lacks_country_code() {
            return Err(Failure::invalid(
                "The recipient's phone number lacks its country code: write +44 7700 900123, not 07700 900123.",
            ));
        }
        self.shared_numbers
            .check_joined(&scope.account, &number, &who)
            .await?;
        if let Some(known) = self.find_named(&scope.account, &number.id, &who).await? {
            return Ok(known);
        }
        // A new conversation is assigned to nobody, so the caller must be allowed to write to such ones.
        let may_write = scope.may(Action::Write, Assignment::default(), Audience::Nobody);
        if scope.conversation.is_some() || !may_write {
            return Err(out_of_scope());
        }
        may_start?;
        Ok(NamedPerson {
            conversation: self
                .start_conversation(&scope.account, &number.id, who)
                .await?,
            other_address: None,
        })
    }

    /// Lists the conversations of whoever has this phone number or BSUID, the most recently active first.
    pub async fn conversations_with(
        &self,
        account: AccountId,
        alias: &str,
    ) -> Result<Vec<Conversation>> {
        let sql = concat!(
            "SELECT ",
            conversation_columns!(),
            " FROM person_aliases a JOIN conversations c ON c.person_id = a.person_id
              WHERE a.account = ?1 AND a.alias = ?2 AND a.retired_at IS NULL ORDER BY c.latest_id DESC"
        );
        let alias = alias_key(alias).into_owned();
        let find = move |db: &DbConnection| {
            db.all(sql, params![account, alias], |row| {
                conversations::read_conversation(row, 0)
            })
        };
        let found = self.database.read(find.clone()).await?;
        // Only their order needs the indexes that trail the log.
        if found.len() > 1 {
            return self.database.read_indexed(find).await;
        }
        Ok(found)
    }

    /// Finds the conversation, on this number, of the person with this phone number or BSUID.
    pub async fn conversation_with(
        &self,
        account: &AccountId,
        number: &NumberId,
        who: &Identity,
    ) -> Result<Option<ConversationId>> {
        let found = self.find_named(account, number, who).await?;
        Ok(found.map(|person| person.conversation))
    }

    async fn find_named(
        &self,
        account: &AccountId,
        number: &NumberId,
        who: &Identity,
    ) -> Result<Option<NamedPerson>> {
        let account = account.clone();
        let number = number.clone();
        let alias = who.aliases().next().unwrap_or_default().to_owned();
        let find = move |db: &DbConnection| {
            find_holder(
                db,
                AccountNumber {
                    account: &account,
                    number: &number,
                },
                &alias,
            )
        };
        let Some(holder) = self.database.read(find).await? else {
            return Ok(None);
        };
        let is_phone = who.user_id.is_none();
        let has_forwarding_ended = holder
            .retired_at
            .is_some_and(|at| at + FORWARDING <= Timestamp::now());
        if is_phone && has_forwarding_ended {
            return Ok(None);
        }
        let Some(here) = holder.here else {
            return Ok(None);
        };
        let contact = &here.conversation.contact;
        let mut address = contact.address();
        if holder.retired_at.is_none() {
            address = who.address().and_then(|named| contact.address_named(named));
        }
        let other_address = address.filter(|address| Some(*address) != contact.address());
        Ok(Some(NamedPerson {
            conversation: here.conversation.id,
            other_address: other_address.map(|address| address.alias().to_owned()),
        }))
    }

    /// Makes a conversation with someone who has not written yet.
    pub async fn start_conversation(
        &self,
        account: &AccountId,
        number: &NumberId,
        who: Identity,
    ) -> Result<ConversationId> {
        let scope = self.numbers.write_scope(account, number);
        let account = account.clone();
        let number = number.clone();
        self.database
            .write_in(scope, move |batch| {
                let place = AccountNumber {
                    account: &account,
                    number: &number,
                };
                Ok(meet(batch, place, &who, batch.now, Encounter::Named)?.id)
            })
            .await
    }
}
