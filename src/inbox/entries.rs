//! Messages as the inbox lists them, and the queries behind those lists.

use std::ops::Range;

use super::marks;
use super::taggings::{self, Tagging};
use crate::conversations::message_in;
use crate::db::{DbConnection, Result, Row, params};
use crate::domain::conversation::Conversation;
use crate::domain::ids::{ConversationId, MessageId, Seq};
use crate::domain::inbound::RepeatKey;
use crate::domain::message::{Direction, Message, Origin};
use crate::domain::page::Slice;
use crate::routing::{Viewer, is_visible};
use crate::text_search::Needle;

const ALL_TIME: Range<i64> = 0..i64::MAX;

/// A message with all that the inbox shows around it.
pub struct Entry {
    pub conversation: Conversation,
    pub message: Message,
    /// False only for a live message from the customer that the viewer has not marked as received.
    pub is_received: bool,
    pub tags: Vec<Tagging>,
    pub quoted: Option<Message>,
    /// `None` for a chat's latest message, for a fresh entry, and for a message that has no event yet.
    pub seq: Option<Seq>,
}

#[derive(Clone)]
pub struct EntryFilter {
    /// The caller has checked that the viewer may read this chat.
    pub chat: Option<ConversationId>,
    /// The messages' own timestamps, in Unix seconds.
    pub seconds: Range<i64>,
    pub needle: Option<Needle>,
}

/// A message's place in a list.
struct EntryPosition {
    message: MessageId,
    seq: Option<Seq>,
}

impl EntryPosition {
    fn read(row: &Row<'_>) -> Result<Self> {
        Ok(Self {
            message: row.get(0)?,
            seq: row.get(1)?,
        })
    }
}

/// A query over the messages in the timelines `t` of the chats `c`.
///
/// `?1` is the account, `?2` is the one chat or NULL, `?3` is from `Visible::listed`, and `?4` to `?5` are the
/// seconds. `CROSS JOIN` makes SQLite start from the chats. The cast gives PostgreSQL a type for an unused parameter.
macro_rules! select_timelines {
    (of_one_chat: $is_one_chat:expr, $columns:expr, $joins:literal, $rest:literal) => {
        if $is_one_chat {
            select_timelines!("c.id = ?2 AND c.account = ?1", $columns, $joins, $rest)
        } else {
            select_timelines!("c.account = ?1 AND CAST(?2 AS BIGINT) IS NULL", $columns, $joins, $rest)
        }
    };
    ($chats:literal, $columns:expr, $joins:literal, $rest:literal) => {
        concat!(
            "SELECT ",
            $columns,
            " FROM conversations c CROSS JOIN timeline t ",
            $joins,
            " WHERE ",
            $chats,
            " AND ",
            is_visible!("?3"),
            " AND t.conversation_id = c.id AND t.message_id IS NOT NULL AND t.second >= ?4 AND t.second < ?5 ",
            $rest
        )
    };
}
pub(super) use select_timelines;

/// Returns how many messages pass a filter that has no needle, and a slice of them, newest first.
pub(super) fn page(
    db: &DbConnection,
    viewer: &Viewer,
    filter: &EntryFilter,
    slice: Slice,
) -> Result<(i64, Vec<Entry>)> {
    let (limit, offset) = slice;
    let account = &viewer.scope.account;
    let is_one_chat = filter.chat.is_some();
    let visible = if is_one_chat && !viewer.is_narrowed() {
        String::new()
    } else {
        viewer.visible(db)?.listed()
    };

    // With nothing to filter by, the log has the order and the account has the count.
    if !is_one_chat && visible.is_empty() && filter.seconds == ALL_TIME {
        let sql = "SELECT messages FROM accounts WHERE id = ?1";
        let count = db.value(sql, params![account])?;
        let sql = "SELECT message_id, seq FROM events WHERE account = ?1 AND kind = 'message'
                   ORDER BY seq DESC LIMIT ?2 OFFSET ?3";
        let positions = db.all(sql, params![account, limit, offset], EntryPosition::read)?;
        return Ok((count.unwrap_or(0), load_all(db, viewer, positions)?));
    }

    let seconds = &filter.seconds;
    let count_params = params![account, filter.chat, visible, seconds.start, seconds.end];
    let sql = select_timelines!(of_one_chat: is_one_chat, "count(*)", "", "");
    let count = db.value(sql, count_params)?;

    let page_params = [&count_params[..], params![limit, offset]].concat();
    let sql = select_timelines!(
        of_one_chat: is_one_chat,
        "t.message_id, t.seq",
        "",
        "ORDER BY t.second DESC, t.seq DESC LIMIT ?6 OFFSET ?7"
    );
    let positions = db.all(sql, &page_params, EntryPosition::read)?;
    Ok((count.unwrap_or(0), load_all(db, viewer, positions)?))
}

/// Returns how many messages a search has found, and a slice of them.
pub(super) fn page_of_matches(
    db: &DbConnection,
    viewer: &Viewer,
    matches: &[MessageId],
    slice: Slice,
) -> Result<(i64, Vec<Entry>)> {
    let (limit, offset) = slice;
    let mut entries = Vec::new();
    for id in matches.iter().skip(offset as usize).take(limit as usize) {
        entries.extend(load(db, viewer, *id, None)?);
    }
    Ok((matches.len() as i64, entries))
}

/// Returns the latest `limit` unread messages before a `seq`, oldest first.
pub(super) fn unreceived(
    db: &DbConnection,
    viewer: &Viewer,
    chat: ConversationId,
    before: Seq,
    limit: i64,
) -> Result<Vec<Entry>> {
    let mark = marks::received_through(db, viewer, chat)?;
    let sql = "SELECT message_id, seq FROM timeline
               WHERE conversation_id = ?1 AND seq > ?2 AND seq < ?3 AND is_news = 1
               ORDER BY seq DESC LIMIT ?4";
    let mut positions = db.all(sql, params![chat, mark, before, limit], EntryPosition::read)?;
    positions.reverse();
    load_all(db, viewer, positions)
}

/// Loads a message of the viewer's account. Its `seq` is looked up if the caller does not know it.
pub(super) fn load(
    db: &DbConnection,
    viewer: &Viewer,
    id: MessageId,
    mut seq: Option<Seq>,
) -> Result<Option<Entry>> {
    let Some((message, conversation)) = message_in(db, Some(&viewer.scope.account), id)? else {
        return Ok(None);
    };
    if seq.is_none() {
        let sql = "SELECT seq FROM timeline WHERE conversation_id = ?1 AND message_id = ?2 ORDER BY seq DESC LIMIT 1";
        seq = db.value(sql, params![conversation.id, id])?;
    }
    let mark = marks::received_through(db, viewer, conversation.id)?;
    let is_marked = seq.is_some_and(|seq| seq <= mark);
    let entry = complete(db, conversation, message, is_marked)?;
    Ok(Some(Entry { seq, ..entry }))
}

/// Makes a message's entry, by adding its tags and the message that it quotes.
///
/// `is_marked` says whether the viewer's read mark has reached the message.
pub(super) fn complete(
    db: &DbConnection,
    conversation: Conversation,
    message: Message,
    is_marked: bool,
) -> Result<Entry> {
    let quoted = find_quoted(db, &conversation, &message)?;
    let tags = taggings::of_message(db, conversation.id, message.id)?;
    let is_inbound = matches!(message.direction, Direction::Inbound { .. });
    let can_be_unread = is_inbound && message.origin == Origin::Live;
    Ok(Entry {
        conversation,
        message,
        is_received: is_marked || !can_be_unread,
        tags,
        quoted,
        seq: None,
    })
}

/// Returns the provider's id of the message that this one quotes.
pub(super) fn quoted_id(message: &Message) -> Option<&str> {
    let context = message.content.members.get("context")?;
    message.content.quoted().or(context["message_id"].as_str())
}

/// Finds the message that this one quotes, if it is in the same conversation.
fn find_quoted(
    db: &DbConnection,
    conversation: &Conversation,
    message: &Message,
) -> Result<Option<Message>> {
    let Some(provider_id) = quoted_id(message) else {
        return Ok(None);
    };
    let sql = "SELECT message_id FROM repeat_keys WHERE repeat_key = ?1";
    for key in RepeatKey::all_of(&conversation.number, provider_id) {
        let Some(id) = db.value(sql, params![key])? else {
            continue;
        };
        return match message_in(db, None, id)? {
            Some((quoted, its_chat)) if its_chat.id == conversation.id => Ok(Some(quoted)),
            _ => Ok(None),
        };
    }
    Ok(None)
}

fn load_all(
    db: &DbConnection,
    viewer: &Viewer,
    positions: Vec<EntryPosition>,
) -> Result<Vec<Entry>> {
    let mut entries = Vec::new();
    for position in positions {
        entries.extend(load(db, viewer, position.message, position.seq)?);
    }
    Ok(entries)
}
