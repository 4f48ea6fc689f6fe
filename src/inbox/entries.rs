//! Messages as the inbox lists them, and the queries behind those lists.

use std::ops::Range;

use super::marks;
use super::taggings::{self, Tagging};
use crate::conversations::{ask_for_message, message_in};
use crate::db::{DbConnection, PendingRows, Result, Row, params};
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
    fn of_message(message: MessageId) -> Self {
        Self { message, seq: None }
    }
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
            select_timelines!(
                "c.account = ?1 AND CAST(?2 AS BIGINT) IS NULL",
                $columns,
                $joins,
                $rest
            )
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
    let ids = matches.iter().skip(offset as usize).take(limit as usize);
    let positions = ids.copied().map(EntryPosition::of_message).collect();
    Ok((matches.len() as i64, load_all(db, viewer, positions)?))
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

/// Loads a message of the viewer's account.
pub(super) fn load(db: &DbConnection, viewer: &Viewer, id: MessageId) -> Result<Option<Entry>> {
    let position = EntryPosition::of_message(id);
    Ok(load_all(db, viewer, vec![position])?.pop())
}

/// A message whose tags and quoted message have been asked for.
pub(super) struct PendingEntry {
    conversation: Conversation,
    message: Message,
    tags: PendingRows<Tagging>,
    /// The message that each repeat key of the quoted id stands for.
    quoted_candidates: Vec<PendingRows<Option<MessageId>>>,
}

impl PendingEntry {
    pub fn ask(db: &DbConnection, conversation: Conversation, message: Message) -> Result<Self> {
        let mut quoted_candidates = Vec::new();
        if let Some(provider_id) = quoted_id(&message) {
            let sql = "SELECT message_id FROM repeat_keys WHERE repeat_key = ?1";
            for key in RepeatKey::all_of(&conversation.number, provider_id) {
                quoted_candidates.push(db.pipeline(sql, params![key], |row| row.get(0))?);
            }
        }
        Ok(Self {
            tags: taggings::ask_for_message(db, conversation.id, message.id)?,
            conversation,
            message,
            quoted_candidates,
        })
    }

    /// `is_marked` says whether the viewer's read mark has reached the message.
    pub fn finish(self, db: &DbConnection, is_marked: bool) -> Result<Entry> {
        let is_inbound = matches!(self.message.direction, Direction::Inbound { .. });
        let can_be_unread = is_inbound && self.message.origin == Origin::Live;
        Ok(Entry {
            quoted: find_quoted(db, self.conversation.id, self.quoted_candidates)?,
            tags: self.tags.all(db)?,
            is_received: is_marked || !can_be_unread,
            conversation: self.conversation,
            message: self.message,
            seq: None,
        })
    }
}

/// Returns the provider's id of the message that this one quotes.
pub(super) fn quoted_id(message: &Message) -> Option<&str> {
    let context = message.content.members.get("context")?;
    message.content.quoted().or(context["message_id"].as_str())
}

/// Loads the first candidate that is a message, if it is in the same conversation.
fn find_quoted(
    db: &DbConnection,
    chat: ConversationId,
    candidates: Vec<PendingRows<Option<MessageId>>>,
) -> Result<Option<Message>> {
    for candidate in candidates {
        let Some(id) = candidate.first(db)?.flatten() else {
            continue;
        };
        return match message_in(db, None, id)? {
            Some((quoted, its_chat)) if its_chat.id == chat => Ok(Some(quoted)),
            _ => Ok(None),
        };
    }
    Ok(None)
}

fn ask_for_seq(db: &DbConnection, chat: ConversationId, id: MessageId) -> Result<PendingRows<Seq>> {
    let sql = "SELECT seq FROM timeline WHERE conversation_id = ?1 AND message_id = ?2 ORDER BY seq DESC LIMIT 1";
    db.pipeline(sql, params![chat, id], |row| row.get(0))
}

/// Loads entries in their order. Each stage asks about all of them before it waits, so they share its round trip.
fn load_all(
    db: &DbConnection,
    viewer: &Viewer,
    positions: Vec<EntryPosition>,
) -> Result<Vec<Entry>> {
    let account = Some(&viewer.scope.account);
    let mut pending_messages = Vec::new();
    for position in positions {
        let message = ask_for_message(db, account, position.message)?;
        pending_messages.push((message, position.seq));
    }
    let mut messages = Vec::new();
    for (message, seq) in pending_messages {
        if let Some((message, conversation)) = message.first(db)? {
            messages.push((message, conversation, seq));
        }
    }

    let mut pending_entries = Vec::new();
    for (message, conversation, seq) in messages {
        let seq = match seq {
            Some(seq) => PendingRows::ready(vec![seq]),
            None => ask_for_seq(db, conversation.id, message.id)?,
        };
        let mark = marks::ask_for_mark(db, viewer, conversation.id)?;
        pending_entries.push((PendingEntry::ask(db, conversation, message)?, seq, mark));
    }
    let mut entries = Vec::new();
    for (entry, seq, mark) in pending_entries {
        let seq = seq.first(db)?;
        let mark = mark.first(db)?.unwrap_or(0);
        let is_marked = seq.is_some_and(|seq| seq <= mark);
        let entry = entry.finish(db, is_marked)?;
        entries.push(Entry { seq, ..entry });
    }
    Ok(entries)
}
