//! Conversations and messages by offset, with a count, as some dialects page them.

use std::ops::ControlFlow;

use super::rows::{self, Conversations, conversation_columns};
use super::summaries::{self, Summary};
use crate::db::{DbConnection, Result, WriteScope, params};
use crate::domain::conversation::Conversation;
use crate::domain::ids::{AccountId, ConversationId, MessageId, NumberId};
use crate::domain::message::Message;
use crate::domain::page::Slice;
use crate::domain::time::Timestamp;
use crate::domain::window::LENGTH;
use crate::log::{self, message_columns};

/// Conversations that are looked at in one go, when SQL cannot do all of the filtering.
const CHUNK: i64 = 2000;

pub type ConversationTest = Box<dyn Fn(&Conversation) -> bool + Send>;

/// A field that is `None` does not filter.
#[derive(Default)]
pub struct ConversationFilter {
    pub number: Option<NumberId>,
    /// As `alias_key` gives it.
    pub alias: Option<String>,
    pub is_window_open: Option<bool>,
    /// The last message is the customer's, and has not been marked as read.
    pub has_unread: Option<bool>,
    pub last_message_after: Option<Timestamp>,
    pub last_message_before: Option<Timestamp>,
    /// A condition that SQL cannot express.
    pub test: Option<ConversationTest>,
    pub is_oldest_first: bool,
}

/// Each test that reads another table is skipped unless it is asked for.
macro_rules! select {
    ($columns:expr, $rest:literal) => {
        concat!(
            "SELECT ", $columns, " FROM conversations c
             WHERE c.account = ?1 AND c.merged_into IS NULL AND c.number = coalesce(?2, c.number)
               AND (?3 = '' OR c.person_id = (
                    SELECT person_id FROM person_aliases WHERE account = ?1 AND alias = ?3))
               AND (?4 < 0 OR (?4 = 1) = (coalesce(c.window_opened_at, 0) > ?5))
               AND (?6 < 0 OR (?6 = 1) = EXISTS (SELECT 1 FROM messages m
                    WHERE m.id = c.latest_id AND m.sender IS NOT NULL AND m.id > c.read_through))
               AND (?7 = 0 OR EXISTS (SELECT 1 FROM messages m
                    WHERE m.id = c.latest_id AND m.sent_at > ?8 AND m.sent_at < ?9)) ",
            $rest
        )
    };
}

fn matching(
    db: &DbConnection,
    account: &AccountId,
    filter: &ConversationFilter,
    (limit, offset): Slice,
) -> Result<(i64, Vec<ConversationId>)> {
    let flag = |flag: Option<bool>| flag.map_or(-1, i64::from);
    let alias = filter.alias.clone().unwrap_or_default();
    let open = flag(filter.is_window_open);
    let unread = flag(filter.has_unread);
    let after = filter.last_message_after;
    let before = filter.last_message_before;
    let is_timed = after.or(before).is_some();
    let after = after.map_or(-1, Timestamp::millis);
    let before = before.map_or(i64::MAX, Timestamp::millis);
    let opened_since = db.now()? - LENGTH;
    let shared = params![
        account,
        filter.number,
        alias,
        open,
        opened_since,
        unread,
        is_timed,
        after,
        before
    ];
    let visit_chunk =
        |from: i64, rows: i64, skipped: i64, visit: &mut dyn FnMut(Conversation, i64)| {
            let sql = if filter.is_oldest_first {
                select!(
                    concat!("c.latest_id, ", conversation_columns!()),
                    "AND c.latest_id > ?10 ORDER BY c.latest_id \
    LIMIT ?11 OFFSET ?12"
                )
            } else {
                select!(
                    concat!("c.latest_id, ", conversation_columns!()),
                    "AND c.latest_id < ?10 ORDER BY c.latest_id \
    DESC LIMIT ?11 OFFSET ?12"
                )
            };
            db.scan(
                sql,
                &[&shared[..], params![from, rows, skipped]].concat(),
                |row| {
                    visit(rows::read_conversation(row, 1)?, row.get(0)?);
                    Ok(ControlFlow::Continue(()))
                },
            )
        };
    let mut from = if filter.is_oldest_first { 0 } else { i64::MAX };
    let mut page = Vec::new();
    let Some(test) = &filter.test else {
        visit_chunk(from, limit, offset, &mut |conversation, _| {
            page.push(conversation.id)
        })?;
        return Ok((
            db.value(select!("count(*)", ""), shared)?.unwrap_or(0),
            page,
        ));
    };
    let mut count = 0;
    loop {
        let start = from;
        visit_chunk(start, CHUNK, 0, &mut |conversation, place| {
            from = place;
            if test(&conversation) {
                if (offset..offset + limit).contains(&count) {
                    page.push(conversation.id);
                }
                count += 1;
            }
        })?;
        if from == start {
            return Ok((count, page));
        }
    }
}

impl Conversations {
    /// How many match, and a slice of them in the order of their last messages.
    pub async fn slice_of_conversations(
        &self,
        account: AccountId,
        filter: ConversationFilter,
        slice: Slice,
    ) -> Result<(i64, Vec<Summary>)> {
        self.database
            .read_indexed(move |db| {
                let (count, ids) = matching(db, &account, &filter, slice)?;
                let summaries = ids
                    .into_iter()
                    .filter_map(|id| summaries::summary(db, &account, id).transpose());
                Ok((count, summaries.collect::<Result<_>>()?))
            })
            .await
    }

    /// The caller has checked that it may see this conversation.
    pub async fn slice_of_messages(
        &self,
        id: ConversationId,
        is_oldest_first: bool,
        (limit, offset): Slice,
    ) -> Result<(i64, Vec<Message>)> {
        macro_rules! select_in {
            ($order:literal) => {
                concat!(
                    "SELECT ",
                    message_columns!(),
                    " FROM timeline t JOIN messages m ON m.id = t.message_id
                     WHERE t.conversation_id = ?1 ORDER BY t.seq ",
                    $order,
                    " LIMIT ?2 OFFSET ?3"
                )
            };
        }
        let sql = if is_oldest_first {
            select_in!("ASC")
        } else {
            select_in!("DESC")
        };
        self.database
            .read_indexed(move |db| {
                let count = db.value(
                    "SELECT count(message_id) FROM timeline WHERE conversation_id = ?1",
                    params![id],
                )?;
                Ok((
                    count.unwrap_or(0),
                    db.all(sql, params![id, limit, offset], log::read_message)?,
                ))
            })
            .await
    }

    pub async fn message(&self, id: MessageId) -> Result<Option<Message>> {
        let sql = concat!(
            "SELECT ",
            message_columns!(),
            " FROM messages m WHERE m.id = ?1"
        );
        self.database
            .read(move |db| db.first(sql, params![id], log::read_message))
            .await
    }

    /// The provider's id of the latest message that was marked as read.
    pub async fn last_read(&self, id: ConversationId) -> Result<Option<String>> {
        let sql = "SELECT m.provider_id FROM conversations c JOIN messages m ON m.id = c.read_through WHERE c.id = ?1";
        self.database
            .read(move |db| db.value(sql, params![id]))
            .await
    }

    pub async fn mark_read_through(
        &self,
        account: &AccountId,
        id: ConversationId,
        message: MessageId,
    ) -> Result<()> {
        let sql = "UPDATE conversations SET read_through = ?2 WHERE id = ?1 AND read_through < ?2";
        self.database
            .write_in(WriteScope::account(account), move |batch| {
                batch.db.execute(sql, params![id, message])
            })
            .await
    }
}
