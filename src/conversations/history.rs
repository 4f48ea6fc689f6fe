//! Pages of conversations, and of one conversation's messages.

use super::rows::{self, CONVERSATION_COLUMNS, Conversations, conversation_columns};
use crate::db::{DbConnection, Result, Row, params};
use crate::domain::conversation::Conversation;
use crate::domain::ids::{AccountId, ConversationId, NumberId, Seq};
use crate::domain::message::Message;
use crate::domain::page::{Page, PageRequest};
use crate::domain::time::Timestamp;
use crate::log::{self, AFTER_MESSAGE, message_columns};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Listing {
    NewestFirst,
    OldestFirst,
    /// Only what the customer's phone was sent, newest first.
    AcceptedSends,
    /// Only what the customer wrote to us, newest first.
    Received,
}

pub struct Summary {
    pub conversation: Conversation,
    pub created_at: Timestamp,
    pub latest: Option<Message>,
}

macro_rules! select_summaries {
    ($rest:literal) => {
        concat!(
            "SELECT ",
            message_columns!(),
            ", ",
            conversation_columns!(),
            ", c.created_at, c.latest_id
             FROM conversations c LEFT JOIN messages m ON m.id = c.latest_id ",
            $rest
        )
    };
}

fn read_summary(row: &Row<'_>) -> Result<(i64, Summary)> {
    let rest = AFTER_MESSAGE + CONVERSATION_COLUMNS;
    let summary = Summary {
        conversation: rows::read_conversation(row, AFTER_MESSAGE)?,
        created_at: row.get(rest)?,
        latest: log::read_message_if_present(row)?,
    };
    Ok((row.get(rest + 1)?, summary))
}

pub fn summary(
    db: &DbConnection,
    account: &AccountId,
    id: ConversationId,
) -> Result<Option<Summary>> {
    let sql = select_summaries!(
        "WHERE c.account = ?1 AND c.id = (SELECT coalesce(merged_into, id) FROM conversations WHERE id = ?2)"
    );
    Ok(db
        .first(sql, params![account, id], read_summary)?
        .map(|(_, summary)| summary))
}

pub struct History {
    /// Each message with the `seq` of its event.
    pub page: Page<(Seq, Message)>,
    /// Sends that have no outcome yet, oldest first.
    pub pending: Vec<Message>,
}

macro_rules! select_timeline {
    ($rest:literal) => {
        concat!(
            "SELECT ",
            message_columns!(),
            ", t.seq FROM timeline t JOIN messages m ON m.id = t.message_id
             WHERE t.conversation_id = ?1 AND ",
            $rest
        )
    };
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
            "WHERE c.account = ?1 AND c.latest_id < ?2 AND c.number = coalesce(?4, c.number)
               AND c.merged_into IS NULL
             ORDER BY c.latest_id DESC LIMIT ?3"
        );
        let rows = self.database.read_indexed(move |db| {
            db.all(
                sql,
                params![account, page.before(), page.rows(), number],
                read_summary,
            )
        });
        Ok(page.cut(rows.await?))
    }

    /// `None` for another account's conversation too.
    pub async fn summary(&self, account: AccountId, id: ConversationId) -> Result<Option<Summary>> {
        self.database
            .read_indexed(move |db| summary(db, &account, id))
            .await
    }

    /// The caller has checked that it may see this conversation.
    pub async fn history(
        &self,
        conversation: ConversationId,
        listing: Listing,
        page: PageRequest,
    ) -> Result<History> {
        let (sql, from) = match listing {
            Listing::NewestFirst => (
                select_timeline!("t.seq < ?2 ORDER BY t.seq DESC LIMIT ?3"),
                page.before(),
            ),
            Listing::OldestFirst => (
                select_timeline!("t.seq > ?2 ORDER BY t.seq LIMIT ?3"),
                page.cursor.unwrap_or(0),
            ),
            Listing::Received => (
                select_timeline!("t.seq < ?2 AND m.sender IS NOT NULL AND m.origin IS NULL AND m.kind <> 'system'
                     ORDER BY t.seq DESC LIMIT ?3"),
                page.before(),
            ),
            Listing::AcceptedSends => (
                select_timeline!(
                    "t.seq < ?2 AND m.sender IS NULL AND m.provider_id IS NOT NULL AND m.status <> 'failed'
                     ORDER BY t.seq DESC LIMIT ?3"
                ),
                page.before(),
            ),
        };
        self.database.read_indexed(move |db| {
            let rows = db.all(sql, params![conversation, from, page.rows()], |row| {
                let seq = row.get(AFTER_MESSAGE)?;
                Ok((seq, (seq, log::read_message(row)?)))
            })?;
            let sql = concat!(
                "SELECT ",
                message_columns!(),
                " FROM outbox o JOIN messages m ON m.id = o.message_id
                  WHERE o.conversation_id IN (
                          SELECT CAST(?1 AS BIGINT) UNION ALL SELECT id FROM conversations WHERE merged_into = ?1)
                  ORDER BY o.message_id"
            );
            Ok(History {
                page: page.cut(rows),
                pending: db.all(sql, params![conversation], log::read_message)?,
            })
        })
        .await
    }
}
