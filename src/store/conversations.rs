//! Finding and making conversations, and the aliases by which their people are known.

use super::batch::Batch;
use super::sql::{self, Db, Row, params};
use super::{Result, Store};
use crate::domain::identity::Identity;
use crate::domain::ids::{AccountId, ConversationId, NumberId};
use crate::domain::inbound::RepeatKey;
use crate::domain::reply::Conversation;
use crate::domain::time::Timestamp;
use crate::domain::window::Window;

/// The columns of `conversations c` that `read` takes.
macro_rules! conversation_columns {
    () => {
        "c.id, c.number, c.contact, c.window_opened_at"
    };
}
pub(super) use conversation_columns;

/// How many columns that is.
pub const CONVERSATION_COLUMNS: usize = 4;

pub fn read(row: &Row<'_>, first: usize) -> Result<Conversation> {
    Ok(Conversation {
        id: row.get(first)?,
        number: row.get(first + 1)?,
        contact: row.json(first + 2)?.unwrap_or_default(),
        window: row.get(first + 3)?,
    })
}

fn find_by_id(db: &Db, id: ConversationId) -> Result<Option<(AccountId, Conversation)>> {
    let sql = concat!(
        "SELECT c.account, ",
        conversation_columns!(),
        " FROM conversations c WHERE c.id = ?1"
    );
    db.first(sql, params![id], |row| Ok((row.get(0)?, read(row, 1)?)))
}

/// The person with this alias, and their conversation on this number if they have one.
fn find_by_alias(
    db: &Db,
    account: &AccountId,
    number: &NumberId,
    alias: &str,
) -> Result<Option<(i64, Option<Conversation>)>> {
    let sql = concat!(
        "SELECT a.person_id, ",
        conversation_columns!(),
        " FROM person_aliases a
          LEFT JOIN conversations c ON c.person_id = a.person_id AND c.number = ?3
          WHERE a.account = ?1 AND a.alias = ?2"
    );
    db.first(sql, params![account, alias, number], |row| {
        let id: Option<ConversationId> = row.get(1)?;
        Ok((row.get(0)?, id.map(|_| read(row, 1)).transpose()?))
    })
}

impl Batch<'_> {
    /// A conversation and its account, with the window as it is now.
    pub fn conversation(&self, id: ConversationId) -> Result<Option<(AccountId, Conversation)>> {
        let found = find_by_id(self.db, id)?;
        Ok(found.map(|(account, conversation)| (account, self.up_to_date(conversation))))
    }

    pub fn up_to_date(&self, mut conversation: Conversation) -> Conversation {
        conversation.window = self.current_window(conversation.id, conversation.window);
        conversation
    }

    /// The person's id if any alias is known, and their conversation on this number.
    pub fn find_person(
        &self,
        account: &AccountId,
        number: &NumberId,
        who: &Identity,
    ) -> Result<(Option<i64>, Option<Conversation>)> {
        for alias in who.aliases() {
            if let Some((person, conversation)) = find_by_alias(self.db, account, number, alias)? {
                return Ok((
                    Some(person),
                    conversation.map(|found| self.up_to_date(found)),
                ));
            }
        }
        Ok((None, None))
    }

    /// The conversation of someone who wrote or called at `at`, made if it is their first time, and
    /// its window afterwards. Every change to a window comes through here.
    pub fn meet(
        &mut self,
        account: &AccountId,
        number: &NumberId,
        who: &Identity,
        at: Timestamp,
        opens_window: bool,
    ) -> Result<(ConversationId, Window)> {
        let now = self.now;
        let renewed = |window: Window| {
            if opens_window {
                window.renewed(at, now)
            } else {
                window
            }
        };
        let fingerprint = RepeatKey::of_sender(account, number, who);
        if let Some((id, window)) = self.senders.get(fingerprint) {
            *window = renewed(*window);
            return Ok((*id, *window));
        }
        let conversation = self.find_or_create(account, number, who, at)?;
        let (id, window) = (conversation.id, renewed(conversation.window));
        match conversation.contact.already_has(who) {
            true => self.senders.remember(fingerprint, id, window),
            false => self.senders.forget(id),
        }
        Ok((id, window))
    }

    fn find_or_create(
        &mut self,
        account: &AccountId,
        number: &NumberId,
        who: &Identity,
        at: Timestamp,
    ) -> Result<Conversation> {
        let (person, conversation) = self.find_person(account, number, who)?;
        let person = person.unwrap_or_else(|| self.next_id());
        let Some(mut conversation) = conversation else {
            self.add_aliases(account, person, who)?;
            return self.create_conversation(account, number, person, who);
        };
        if !conversation.contact.already_has(who) {
            self.add_aliases(account, person, who)?;
            // A message that arrives late must not bring back an older identity.
            if Some(at.seconds()) >= conversation.window.opened_at.map(Timestamp::seconds) {
                conversation.contact = who.completed_from(&conversation.contact);
                let sql = "UPDATE conversations SET contact = ?2 WHERE id = ?1";
                (self.db).execute(
                    sql,
                    params![conversation.id, sql::json(&conversation.contact)?],
                )?;
            }
        }
        Ok(conversation)
    }

    fn add_aliases(&self, account: &AccountId, person: i64, who: &Identity) -> Result<()> {
        for alias in who.aliases() {
            let sql = "INSERT INTO person_aliases (account, alias, person_id) VALUES (?1, ?2, ?3)
                       ON CONFLICT DO NOTHING";
            self.db.execute(sql, params![account, alias, person])?;
        }
        Ok(())
    }

    fn create_conversation(
        &mut self,
        account: &AccountId,
        number: &NumberId,
        person: i64,
        who: &Identity,
    ) -> Result<Conversation> {
        let id = ConversationId(self.next_id());
        self.db.execute(
            "INSERT INTO conversations (id, account, number, person_id, contact, latest_id,
                                        created_at)
             VALUES (?1, ?2, ?3, ?4, ?5, ?1, ?6)",
            params![id, account, number, person, sql::json(who)?, self.now],
        )?;
        Ok(Conversation {
            id,
            number: number.clone(),
            contact: who.clone(),
            window: Window::default(),
        })
    }
}

impl Store {
    /// `None` for another account's conversation too.
    pub async fn conversation(
        &self,
        account: &AccountId,
        id: ConversationId,
    ) -> Result<Option<Conversation>> {
        let found = match self.is_shared {
            true => self.read(move |db| find_by_id(db, id)).await?,
            // The writer knows the windows that the indexes do not have yet.
            false => self.write(move |batch| batch.conversation(id)).await?,
        };
        Ok(found.and_then(|(owner, conversation)| (owner == *account).then_some(conversation)))
    }

    /// The conversation, on this number, of the person with this phone number or BSUID.
    pub async fn conversation_with(
        &self,
        account: &AccountId,
        number: &NumberId,
        alias: String,
    ) -> Result<Option<ConversationId>> {
        let (account, number) = (account.clone(), number.clone());
        let found = self.read(move |db| find_by_alias(db, &account, &number, &alias));
        Ok(found.await?.and_then(|(_, found)| Some(found?.id)))
    }
}
