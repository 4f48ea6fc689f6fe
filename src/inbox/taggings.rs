//! Putting tags on chats and on messages, and taking them off.

use serde_json::Value;

use super::history::{self, Cause};
use super::records::{self, InboxRecords};
use super::rules;
use crate::conversations;
use crate::db::{self, Batch, DbConnection, PendingRows, Result, Row, WriteScope, params};
use crate::domain::access::Scope;
use crate::domain::failure::{Checked, Failure};
use crate::domain::ids::{AccountId, ConversationId, MessageId, UserId};
use crate::domain::team::Change;

/// The `message_id` of a tagging that is on the chat itself.
const NO_MESSAGE: MessageId = MessageId(0);

/// One tag on one chat or message.
#[derive(Clone)]
pub struct Tagging {
    pub id: i64,
    pub tag: i64,
    pub chat: ConversationId,
    /// The tagged message, with its id on the wire. It is `None` for a tag on the chat itself.
    pub message: Option<(MessageId, String)>,
    /// Whatever the caller wants kept with the tagging.
    pub extra: Value,
}

/// The start of a query for `read_tagging`.
macro_rules! select_taggings {
    ($rest:literal) => {
        concat!(
            "SELECT id, tag_id, conversation_id, message_id, message_name, extra FROM taggings ",
            $rest
        )
    };
}

impl InboxRecords {
    /// Stores a tagging under a new id, and follows the tag's rule in the same write.
    ///
    /// A message's tag goes on its chat too.
    pub async fn add_tagging(&self, scope: &Scope, new: Tagging) -> Checked<Tagging> {
        let by = scope.user_id();
        self.database
            .write_in(WriteScope::account(&scope.account), move |batch| {
                add(batch, &new, by)
            })
            .await?
    }

    pub async fn tagging(&self, account: AccountId, id: i64) -> Result<Option<Tagging>> {
        let sql = select_taggings!(
            "WHERE id = ?1 AND (SELECT account FROM conversations c WHERE c.id = conversation_id) = ?2"
        );
        self.database
            .read(move |db| db.first(sql, params![id, account], read_tagging))
            .await
    }

    pub async fn remove_tagging(&self, scope: &Scope, tagging: Tagging) -> Result<()> {
        let by = scope.user_id();
        let sql = "DELETE FROM taggings WHERE id = ?1";
        self.database
            .write_in(WriteScope::account(&scope.account), move |batch| {
                if batch.db.changes(sql, params![tagging.id])? {
                    record_change(batch, &tagging, false, by)?;
                }
                Ok(())
            })
            .await
    }
}

/// Asks for the taggings on the chat itself, oldest first.
pub(super) fn ask_for_chat(
    db: &DbConnection,
    chat: ConversationId,
) -> Result<PendingRows<Tagging>> {
    ask_for_message(db, chat, NO_MESSAGE)
}

/// Asks for the taggings on a message, oldest first.
pub(super) fn ask_for_message(
    db: &DbConnection,
    chat: ConversationId,
    message: MessageId,
) -> Result<PendingRows<Tagging>> {
    let sql = select_taggings!("WHERE conversation_id = ?1 AND message_id = ?2 ORDER BY id");
    db.pipeline(sql, params![chat, message], read_tagging)
}

fn read_tagging(row: &Row<'_>) -> Result<Tagging> {
    let message_id: MessageId = row.get(3)?;
    let wire_id: Option<String> = row.get(4)?;
    Ok(Tagging {
        id: row.get(0)?,
        tag: row.get(1)?,
        chat: row.get(2)?,
        message: wire_id.map(|wire_id| (message_id, wire_id)),
        extra: row.json(5)?.unwrap_or_default(),
    })
}

fn add(batch: &mut Batch<'_>, new: &Tagging, by: Option<UserId>) -> Result<Checked<Tagging>> {
    let (account, chat) = conversations::load(batch, new.chat)?;
    if records::tag(batch.db, &account, new.tag)?.is_none() {
        return Ok(Err(records::unknown_tag()));
    }
    // The chat has another id if it has been merged since the caller found it.
    let new = Tagging {
        chat: chat.id,
        ..new.clone()
    };
    let Some(added) = insert(batch, new, by)? else {
        return Ok(Err(Failure::invalid("It has that tag already.")));
    };
    if added.message.is_some() {
        let on_chat = Tagging {
            message: None,
            ..added.clone()
        };
        insert(batch, on_chat, by)?;
    }
    rules::apply_rules(batch, &account, chat.id, Some(added.tag))?;
    Ok(Ok(added))
}

/// Returns the tagging with its new id, or `None` when the chat or message has the tag already.
fn insert(batch: &mut Batch<'_>, new: Tagging, by: Option<UserId>) -> Result<Option<Tagging>> {
    let id = batch.next_small_id()?;
    let (message_id, wire_id) = new.message.clone().unzip();
    let message_id = message_id.unwrap_or(NO_MESSAGE);
    let extra = db::json(&new.extra)?;
    let sql = "INSERT INTO taggings (id, tag_id, conversation_id, message_id, message_name, extra)
               VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT DO NOTHING";
    let values = params![id, new.tag, new.chat, message_id, wire_id, extra];
    if !batch.db.changes(sql, values)? {
        return Ok(None);
    }
    record_change(batch, &new, true, by)?;
    Ok(Some(Tagging { id, ..new }))
}

/// Writes to the history that a tagging was added or removed.
fn record_change(
    batch: &mut Batch<'_>,
    tagging: &Tagging,
    added: bool,
    by: Option<UserId>,
) -> Result<()> {
    let (account, chat) = conversations::load(batch, tagging.chat)?;
    let Some(tag) = records::tag(batch.db, &account, tagging.tag)? else {
        return Ok(());
    };
    let change = Change::Tagging {
        added,
        tag,
        message: tagging.message.clone(),
        extra: tagging.extra.clone(),
    };
    history::record(batch, &account, &chat, change, Cause::Caller(by))
}
