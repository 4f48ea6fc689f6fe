//! Conversations, each with its latest message.

use super::rows::{self, CONVERSATION_COLUMNS, Conversations, conversation_columns};
use crate::db::{DbConnection, PendingRows, Result, Row, params};
use crate::domain::conversation::Conversation;
use crate::domain::ids::{AccountId, ConversationId, NumberId};
use crate::domain::message::Message;
use crate::domain::page::{Page, PageRequest};
use crate::domain::time::Timestamp;
use crate::log::{self, AFTER_MESSAGE, message_columns};

const AFTER_CONVERSATION: usize = AFTER_MESSAGE + CONVERSATION_COLUMNS;

pub struct Summary {
    pub conversation: Conversation,
    pub created_at: Timestamp,
    pub latest: Option<Message>,
    /// Why its bot handed it off, for as long as a human is in charge.
    pub handoff_reason: Option<String>,
}

macro_rules! select_summaries {
    ($rest:literal) => {
        concat!(
            "SELECT ",
            message_columns!(),
            ", ",
            conversation_columns!(),
            ", c.created_at, c.latest_id, c.handoff_reason
             FROM conversations c LEFT JOIN messages m ON m.id = c.latest_id ",
            $rest
        )
    };
}

fn read_summary(row: &Row<'_>) -> Result<Summary> {
    Ok(Summary {
        conversation: rows::read_conversation(row, AFTER_MESSAGE)?,
        created_at: row.get(AFTER_CONVERSATION)?,
        latest: log::read_message_if_present(row)?,
        handoff_reason: row.get(AFTER_CONVERSATION + 2)?,
    })
}

/// Asks for one conversation's summary. Another account's conversation has none.
pub fn ask_for_summary(
    db: &DbConnection,
    account: &AccountId,
    id: ConversationId,
) -> Result<PendingRows<Summary>> {
    let sql = select_summaries!(
        "WHERE c.account = ?1 AND c.id = (SELECT coalesce(merged_into, id) FROM conversations WHERE id = ?2)"
    );
    db.pipeline(sql, params![account, id], read_summary)
}

pub fn summary(
    db: &DbConnection,
    account: &AccountId,
    id: ConversationId,
) -> Result<Option<Summary>> {
    ask_for_summary(db, account, id)?.first(db)
}

impl Conversations {
    /// Lists an account's conversations, the most recently active first.
    pub async fn list(
        &self,
        account: AccountId,
        number: Option<NumberId>,
        page: PageRequest,
    ) -> Result<Page<Summary>> {
        let sql = select_summaries!(
            "WHERE c.account = ?1 AND c.latest_id < ?2 AND c.number = coalesce(?4, c.number) AND c.merged_into IS NULL
             ORDER BY c.latest_id DESC LIMIT ?3"
        );
        let with_cursor =
            |row: &Row<'_>| Ok((row.get(AFTER_CONVERSATION + 1)?, read_summary(row)?));
        let rows = self.database.read_indexed(move |db| {
            db.all(
                sql,
                params![account, page.before(), page.rows(), number],
                with_cursor,
            )
        });
        Ok(page.cut(rows.await?))
    }

    /// Returns `None` for another account's conversation too.
    pub async fn summary(&self, account: AccountId, id: ConversationId) -> Result<Option<Summary>> {
        self.database
            .read_indexed(move |db| summary(db, &account, id))
            .await
    }
}
