//! The histories of assignments and taggings. They have a table of their own, since they outlast the log.

use std::ops::Range;
use std::sync::Arc;

use crate::db::{self, Batch, DbConnection, Result, Row, params};
use crate::domain::conversation::Conversation;
use crate::domain::event::EventBody;
use crate::domain::identity::Identity;
use crate::domain::ids::{AccountId, ConversationId, MessageId, UserId};
use crate::domain::page::Slice;
use crate::domain::team::{Change, TeamEvent};
use crate::domain::time::Timestamp;
use crate::log::{self, NewEvent};
use crate::routing::{Viewer, is_visible};

/// Which history an event belongs to. The numbers are stored.
#[derive(Clone, Copy)]
pub enum HistoryKind {
    Assignment = 1,
    ChatTagging = 2,
    MessageTagging = 3,
}

impl HistoryKind {
    pub const ALL: [Self; 3] = [Self::Assignment, Self::ChatTagging, Self::MessageTagging];
}

pub struct HistoryFilter {
    pub kind: HistoryKind,
    /// The caller has checked that the viewer may read this chat.
    pub chat: Option<ConversationId>,
    pub message: Option<MessageId>,
    /// The time of the change, in Unix seconds.
    pub seconds: Range<i64>,
}

/// When a change was made, whose chat it is about, and the change itself.
pub type HistoryItem = (Timestamp, Identity, TeamEvent);

/// What brought a change about.
#[derive(Clone, Copy)]
pub(super) enum Cause {
    /// A request, with its user if the change counts as that user's own.
    Caller(Option<UserId>),
    /// A rule or a rule engine.
    Rule,
}

/// Writes a change to the history and to the log.
pub(super) fn record(
    batch: &mut Batch<'_>,
    account: &AccountId,
    chat: &Conversation,
    change: Change,
    cause: Cause,
) -> Result<()> {
    let (kind, message) = match &change {
        Change::Assignment { .. } => (HistoryKind::Assignment, None),
        Change::Tagging { message, .. } => match message {
            Some((id, _)) => (HistoryKind::MessageTagging, Some(*id)),
            None => (HistoryKind::ChatTagging, None),
        },
    };
    let by = match cause {
        Cause::Caller(user) => user,
        Cause::Rule => None,
    };
    let is_by_rule = matches!(cause, Cause::Rule);
    let event = TeamEvent { by, change };

    // This is the `seq` that the log is about to give the event.
    let seq = log::last_seq(batch, account)? + 1;
    let kind = kind as i64;
    let detail = db::json(&event)?;
    let sql = "INSERT INTO team_events (account, kind, seq, conversation_id, message_id, is_by_rule, detail, created_at)
               VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)";
    let values = params![
        account, kind, seq, chat.id, message, is_by_rule, detail, batch.now
    ];
    batch.db.execute(sql, values)?;

    let body = EventBody::Team(Arc::new(event));
    log::append(batch, NewEvent::within(account, chat, body))
}

/// The two queries of one list of history.
struct HistoryQueries {
    count: &'static str,
    page: &'static str,
}

/// Makes the queries over the chats that `$chats` picks by the account `?1` and the chat `?2`.
macro_rules! history_queries {
    ($chats:literal) => {
        HistoryQueries {
            count: history_queries!("count(*)", $chats, ""),
            page: history_queries!(
                "e.created_at, c.contact, e.detail",
                $chats,
                " ORDER BY e.seq DESC LIMIT ?8 OFFSET ?9"
            ),
        }
    };
    ($columns:literal, $chats:literal, $rest:literal) => {
        concat!(
            "SELECT ",
            $columns,
            " FROM team_events e JOIN conversations c ON c.id = e.conversation_id WHERE ",
            $chats,
            " AND e.kind = ?3 AND (e.message_id = ?4 OR ?4 IS NULL) AND e.created_at >= ?5 AND e.created_at < ?6 AND ",
            is_visible!("?7"),
            $rest
        )
    };
}

const OF_ONE_CHAT: HistoryQueries = history_queries!("c.account = ?1 AND e.conversation_id = ?2");

/// The cast gives PostgreSQL a type for the parameter, which is otherwise unused here.
const OF_ALL_CHATS: HistoryQueries =
    history_queries!("e.account = ?1 AND CAST(?2 AS BIGINT) IS NULL");

/// Returns how many changes pass the filter, and a slice of them, newest first.
pub(super) fn page(
    db: &DbConnection,
    viewer: &Viewer,
    filter: &HistoryFilter,
    slice: Slice,
) -> Result<(i64, Vec<HistoryItem>)> {
    let (limit, offset) = slice;
    let queries = match filter.chat {
        Some(_) => OF_ONE_CHAT,
        None => OF_ALL_CHATS,
    };
    let visible = match filter.chat {
        Some(_) => String::new(),
        None => viewer.visible(db)?.listed(),
    };
    let account = &viewer.scope.account;
    let kind = filter.kind as i64;
    let from = filter.seconds.start.saturating_mul(1000);
    let until = filter.seconds.end.saturating_mul(1000);
    let count_params = params![
        account,
        filter.chat,
        kind,
        filter.message,
        from,
        until,
        visible
    ];
    let page_params = [&count_params[..], params![limit, offset]].concat();

    let items = db.all(queries.page, &page_params, read_item)?;
    let count = db.value(queries.count, count_params)?;
    Ok((count.unwrap_or(0), items))
}

fn read_item(row: &Row<'_>) -> Result<HistoryItem> {
    let at = row.get(0)?;
    let person = row.json(1)?.unwrap_or_default();
    let event = row.json(2)?.ok_or_else(|| db::damaged(2))?;
    Ok((at, person, event))
}
