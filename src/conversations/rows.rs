//! Rows of `conversations`. The id of one that was merged stands for the one that it went into.

use std::sync::Arc;

use super::cache;
use crate::db::{self, Batch, Database, DbConnection, DbError, Result, Row, params};
use crate::domain::conversation::Conversation;
use crate::domain::identity::Identity;
use crate::domain::ids::{AccountId, ConversationId, NumberId};
use crate::domain::team::Assignment;
use crate::domain::window::Window;
use crate::log;

/// How many columns `conversation_columns!` names.
pub const CONVERSATION_COLUMNS: usize = 5;

/// The columns of `conversations c` that `read` takes.
macro_rules! conversation_columns {
    () => {
        "c.id, c.number, c.contact, c.window_opened_at, c.routing"
    };
}
pub(crate) use conversation_columns;

/// The id under which the conversation with the given one goes on.
macro_rules! current_id {
    ($id:literal) => {
        concat!(
            "(SELECT coalesce(merged_into, id) FROM conversations WHERE id = ",
            $id,
            ")"
        )
    };
}
pub(crate) use current_id;

pub fn read_conversation(row: &Row<'_>, first: usize) -> Result<Conversation> {
    Ok(Conversation {
        id: row.get(first)?,
        number: row.get(first + 1)?,
        contact: row.json(first + 2)?.unwrap_or_default(),
        window: row.get(first + 3)?,
        routing: row.json(first + 4)?,
    })
}

fn find_by_id(db: &DbConnection, id: ConversationId) -> Result<Option<(AccountId, Conversation)>> {
    let sql = concat!(
        "SELECT c.account, ",
        conversation_columns!(),
        " FROM conversations c WHERE c.id = ",
        current_id!("?1")
    );
    db.first(sql, params![id], |row| {
        Ok((row.get(0)?, read_conversation(row, 1)?))
    })
}

/// A conversation and its account, with the window as it is now.
pub fn find(batch: &Batch<'_>, id: ConversationId) -> Result<Option<(AccountId, Conversation)>> {
    let found = find_by_id(batch.db, id)?;
    Ok(found.map(|(account, conversation)| (account, with_current_window(batch, conversation))))
}

/// Loads a conversation whose id came from the database, so that its absence is a fault.
pub fn load(batch: &Batch<'_>, id: ConversationId) -> Result<(AccountId, Conversation)> {
    find(batch, id)?.ok_or_else(|| DbError::new(format!("{id} is missing")))
}

pub fn with_current_window(batch: &Batch<'_>, mut conversation: Conversation) -> Conversation {
    conversation.window = log::current_window(batch, conversation.id, conversation.window);
    conversation
}

/// Stores a window. This is needed only when no event of the conversation is about to carry it.
pub fn save_window(batch: &Batch<'_>, id: ConversationId, window: Window) -> Result<()> {
    batch.db.execute(
        "UPDATE conversations SET window_opened_at = ?2 WHERE id = ?1",
        params![id, window],
    )
}

pub fn set_contact(batch: &mut Batch<'_>, id: ConversationId, contact: &Identity) -> Result<()> {
    cache::forget(batch, id);
    let sql = "UPDATE conversations SET contact = ?2 WHERE id = ?1";
    batch.db.execute(sql, params![id, db::json(contact)?])
}

pub fn create(
    batch: &mut Batch<'_>,
    account: &AccountId,
    number: &NumberId,
    person: i64,
    who: &Identity,
) -> Result<Conversation> {
    let id = ConversationId(batch.next_id());
    batch.db.execute(
        "INSERT INTO conversations (id, account, number, person_id, contact, latest_id, created_at)
         VALUES (?1, ?2, ?3, ?4, ?5, ?1, ?6)",
        params![id, account, number, person, db::json(who)?, batch.now],
    )?;
    count_chat(batch, account, Default::default(), 1)?;
    Ok(Conversation {
        id,
        number: number.clone(),
        contact: who.clone(),
        window: Window::default(),
        routing: None,
    })
}

/// Changes the count of the account's chats that have this assignment.
pub fn count_chat(
    batch: &Batch<'_>,
    account: &AccountId,
    assignment: Assignment,
    change: i64,
) -> Result<()> {
    let sql = "INSERT INTO chat_counts (account, assigned_user, assigned_group, chats) VALUES (?1, ?2, ?3, ?4)
               ON CONFLICT (account, assigned_user, assigned_group) DO UPDATE SET chats = chat_counts.chats + ?4";
    batch.db.execute(
        sql,
        params![
            account,
            assignment.user.map_or(0, |id| id.0),
            assignment.group.map_or(0, |id| id.0),
            change
        ],
    )
}

/// Looks conversations up, lists them, and keeps their windows.
pub struct Conversations {
    pub(super) database: Arc<Database>,
}

impl Conversations {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    /// `None` for another account's conversation too.
    pub async fn get(
        &self,
        account: &AccountId,
        id: ConversationId,
    ) -> Result<Option<Conversation>> {
        let found = if self.database.profile().defers_indexes {
            // The writer knows the windows that the indexes do not have yet.
            self.database.write(move |batch| find(batch, id)).await?
        } else {
            self.database.read(move |db| find_by_id(db, id)).await?
        };
        Ok(found.and_then(|(owner, conversation)| (owner == *account).then_some(conversation)))
    }
}
