//! Messages across an account's conversations.

use std::sync::Arc;

use super::rows::{self, CONVERSATION_COLUMNS, conversation_columns, current_id};
use crate::db::{
    Database, DbConnection, PendingRows, PerBackend, Result, Row, ToValue, WriteScope, params,
};
use crate::domain::conversation::Conversation;
use crate::domain::ids::{AccountId, ConversationId, MessageId, NumberId};
use crate::domain::inbound::RepeatKey;
use crate::domain::message::KnownMessage;
use crate::domain::message::Message;
use crate::domain::page::{Page, PageRequest};
use crate::domain::time::Timestamp;
use crate::log::{self, AFTER_MESSAGE, message_columns};

/// A field that is `None` does not filter.
pub struct MessageFilter {
    pub conversation: Option<ConversationId>,
    /// As `alias_key` gives it.
    pub alias: Option<String>,
    pub number: Option<NumberId>,
    pub is_inbound: Option<bool>,
    pub from: Option<Timestamp>,
    pub until: Option<Timestamp>,
}

fn read(row: &Row<'_>) -> Result<(Message, Conversation)> {
    Ok((
        log::read_message(row)?,
        rows::read_conversation(row, AFTER_MESSAGE)?,
    ))
}

/// `$source` joins `c` and `m` to an `e` that has each message's `seq`, and starts the conditions.
macro_rules! select {
    ($source:expr) => {
        concat!(
            "SELECT ",
            message_columns!(),
            ", ",
            conversation_columns!(),
            ", e.seq FROM ",
            $source,
            " AND e.seq < ?2 AND e.seq > ?3 AND c.number = coalesce(?4, c.number)
              AND (?5 < 0 OR (?5 = 1) = (m.sender IS NOT NULL))
              AND m.sent_at >= ?6 AND m.sent_at < ?7 ORDER BY e.seq DESC LIMIT ?8"
        )
    };
}

pub fn message_in(
    db: &DbConnection,
    account: Option<&AccountId>,
    id: MessageId,
) -> Result<Option<(Message, Conversation)>> {
    ask_for_message(db, account, id)?.first(db)
}

/// Asks for a message with its conversation. With an account, only one of that account's is found.
pub fn ask_for_message(
    db: &DbConnection,
    account: Option<&AccountId>,
    id: MessageId,
) -> Result<PendingRows<(Message, Conversation)>> {
    let sql = concat!(
        "SELECT ",
        message_columns!(),
        ", ",
        conversation_columns!(),
        " FROM messages m JOIN conversations c ON c.id = ",
        current_id!("m.conversation_id"),
        " WHERE m.id = ?1 AND c.account = coalesce(?2, c.account)"
    );
    db.pipeline(sql, params![id, account], read)
}

/// Loads those of the messages that the account has, in any order. PostgreSQL is asked once, since each
/// question is a round trip.
pub fn messages_in(
    db: &DbConnection,
    account: &AccountId,
    ids: &[i64],
) -> Result<Vec<(Message, Conversation)>> {
    let find: fn(_, _, _) -> _ = db.choose(PerBackend {
        sqlite: messages_one_by_one,
        postgres: messages_at_once,
    });
    find(db, account, ids)
}

fn messages_one_by_one(
    db: &DbConnection,
    account: &AccountId,
    ids: &[i64],
) -> Result<Vec<(Message, Conversation)>> {
    ids.iter()
        .filter_map(|id| message_in(db, Some(account), MessageId(*id)).transpose())
        .collect()
}

fn messages_at_once(
    db: &DbConnection,
    account: &AccountId,
    ids: &[i64],
) -> Result<Vec<(Message, Conversation)>> {
    let sql = concat!(
        "SELECT ",
        message_columns!(),
        ", ",
        conversation_columns!(),
        " FROM unnest(string_to_array(?1, ',')::bigint[]) AS w (id)
          JOIN messages m ON m.id = w.id JOIN conversations c ON c.id = ",
        current_id!("m.conversation_id"),
        " WHERE c.account || '' = ?2"
    );
    db.all(
        sql,
        params![
            Vec::from_iter(ids.iter().map(i64::to_string)).join(","),
            account
        ],
        read,
    )
}

/// Returns the rows of one page, each with its `seq`.
fn list_page(
    db: &DbConnection,
    account: &AccountId,
    filter: &MessageFilter,
    page: PageRequest,
) -> Result<Vec<(i64, (Message, Conversation))>> {
    // An event is never written before its message, so the log's position at `from` bounds the search.
    let mut first = 0;
    if let Some(from) = filter.from {
        first = log::position_at(db, account, from)?;
    }
    // Messages outlast the log's start, so a position there bounds nothing.
    if first <= log::trimmed_seq(db, account)? {
        first = 0;
    }
    let direction = filter.is_inbound.map_or(-1, i64::from);
    let from = filter.from.unwrap_or_default();
    let until = filter.until.map_or(i64::MAX, Timestamp::millis);
    let before = page.before();
    let rows = page.rows();
    let mut parameters = params![
        account,
        before,
        first,
        filter.number,
        direction,
        from,
        until,
        rows
    ]
    .to_vec();
    let sql = if let Some(id) = &filter.conversation {
        parameters.push(id.to_value());
        select!(concat!(
            "conversations c JOIN timeline e ON e.conversation_id = c.id JOIN messages m ON m.id = e.message_id
             WHERE c.account = ?1 AND c.id = ",
            current_id!("?9")
        ))
    } else if let Some(alias) = &filter.alias {
        parameters.push(alias.to_value());
        select!(
            "conversations c JOIN timeline e ON e.conversation_id = c.id JOIN messages m ON m.id = e.message_id
             WHERE c.person_id = (SELECT person_id FROM person_aliases WHERE account = ?1 AND alias = ?9)"
        )
    } else {
        select!(concat!(
            "events e JOIN messages m ON m.id = e.message_id JOIN conversations c ON c.id = ",
            current_id!("e.conversation_id"),
            " WHERE e.account = ?1 AND e.kind = 'message'"
        ))
    };
    db.all(sql, &parameters, |row| {
        Ok((row.get(AFTER_MESSAGE + CONVERSATION_COLUMNS)?, read(row)?))
    })
}

/// Looks stored messages up, and lists them.
pub struct Messages {
    pub(super) database: Arc<Database>,
}

impl Messages {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    /// The account's message with this id: the provider's, on any of these numbers, or ours.
    pub async fn message_named(
        &self,
        account: AccountId,
        numbers: Vec<NumberId>,
        name: String,
    ) -> Result<Option<(Message, Conversation)>> {
        self.database
            .write_in(WriteScope::account(&account), move |batch| {
                let mut ids = Vec::from_iter(MessageId::parse(&name));
                for key in numbers
                    .iter()
                    .flat_map(|number| RepeatKey::all_of(number, &name))
                {
                    ids.extend(log::find_key(batch, key)?.flatten());
                }
                ids.into_iter()
                    .find_map(|id| message_in(batch.db, Some(&account), id).transpose())
                    .transpose()
            })
            .await
    }

    /// Whether the customer wrote this message to the number, or the number sent it.
    pub async fn known_message(
        &self,
        number: &NumberId,
        provider_id: &str,
    ) -> Result<KnownMessage> {
        let received = RepeatKey::of_message(number, provider_id);
        let sent = RepeatKey::of_send(number, provider_id);
        self.database
            .write(move |batch| {
                Ok(KnownMessage {
                    was_received: log::find_key(batch, received)?.is_some(),
                    was_sent: log::find_key(batch, sent)?.is_some(),
                })
            })
            .await
    }

    /// Lists an account's messages, newest first.
    pub async fn list(
        &self,
        account: AccountId,
        filter: MessageFilter,
        page: PageRequest,
    ) -> Result<Page<(Message, Conversation)>> {
        let rows = self
            .database
            .read_indexed(move |db| list_page(db, &account, &filter, page));
        Ok(page.cut(rows.await?))
    }

    /// `None` for another account's too.
    pub async fn message_in(
        &self,
        account: AccountId,
        id: MessageId,
    ) -> Result<Option<(Message, Conversation)>> {
        self.database
            .read(move |db| message_in(db, Some(&account), id))
            .await
    }
}
