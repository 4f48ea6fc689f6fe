//! Rows of `conversations`. The id of one that was merged stands for the one that it went into.

use std::sync::Arc;

use super::cache;
use crate::db::{self, Batch, Database, DbConnection, DbError, Result, Row, WriteScope, params};
use crate::domain::conversation::Conversation;
use crate::domain::identity::Identity;
use crate::domain::ids::{AccountId, ConversationId, NumberId};
use crate::domain::team::Assignment;
use crate::domain::time::Timestamp;
use crate::domain::window::Window;
use crate::log::{self, SharedBacklog};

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

const SELECT_BY_ID: &str = concat!(
    "SELECT c.account, ",
    conversation_columns!(),
    " FROM conversations c WHERE c.id = ",
    current_id!("?1")
);

fn read_with_account(row: &Row<'_>) -> Result<(AccountId, Conversation)> {
    Ok((row.get(0)?, read_conversation(row, 1)?))
}

/// A conversation and its account, with the window as it is now.
pub fn find(batch: &Batch<'_>, id: ConversationId) -> Result<Option<(AccountId, Conversation)>> {
    let found = batch
        .db
        .first(SELECT_BY_ID, params![id], read_with_account)?;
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

/// Reads a row of an account and a conversation's id.
pub fn read_place(row: &Row<'_>) -> Result<(AccountId, ConversationId)> {
    Ok((row.get(0)?, row.get(1)?))
}

/// Runs `work` for each conversation, under the lock of that conversation's account alone.
pub async fn write_to_each(
    database: &Database,
    conversations: Vec<(AccountId, ConversationId)>,
    work: fn(&mut Batch<'_>, ConversationId) -> Result<()>,
) -> Result<()> {
    let mut writes = Vec::new();
    for (account, id) in conversations {
        writes.push(database.write_in(WriteScope::account(&account), move |batch| work(batch, id)));
    }
    futures_util::future::join_all(writes)
        .await
        .into_iter()
        .collect()
}

/// Looks conversations up, lists them, and keeps their windows.
pub struct Conversations {
    pub(super) database: Arc<Database>,
    pub(super) backlog: SharedBacklog,
}

impl Conversations {
    pub fn new(database: &Arc<Database>, backlog: SharedBacklog) -> Self {
        Self {
            database: database.clone(),
            backlog,
        }
    }

    /// Returns the conversation with its window as it is now. Another account's conversation gives `None` too.
    pub async fn get(
        &self,
        account: &AccountId,
        id: ConversationId,
    ) -> Result<Option<Conversation>> {
        let Some(conversation) = self.read_with_backlog(account, id).await? else {
            return Ok(None);
        };
        if conversation.window.is_open(Timestamp::now()) || !self.database.profile().defers_indexes
        {
            return Ok(Some(conversation));
        }
        // A message is readable a moment before the backlog has it, and only the writer knows its window by then.
        let found = self.database.write(move |batch| find(batch, id)).await?;
        Ok(found.map(|(_, conversation)| conversation))
    }

    async fn read_with_backlog(
        &self,
        account: &AccountId,
        mut id: ConversationId,
    ) -> Result<Option<Conversation>> {
        loop {
            // The backlog must be asked before the row is read.
            let unindexed_window = self.backlog.window(id);
            let lookup = self.database.look_up(move |db| {
                let found = db.pipeline(SELECT_BY_ID, params![id], read_with_account)?;
                Ok(|db: &DbConnection| found.first(db))
            });
            let Some((owner, mut conversation)) = lookup.await? else {
                return Ok(None);
            };
            if owner != *account {
                return Ok(None);
            }
            if conversation.id == id {
                conversation.window = conversation.window.max(unindexed_window);
                return Ok(Some(conversation));
            }
            // The conversation has been merged, so the backlog knows its window under the other id.
            id = conversation.id;
        }
    }
}
