//! Messages as the inbox lists them.

use std::ops::Range;

use super::chats::{Chats, received_through};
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

pub struct Entry {
    pub conversation: Conversation,
    pub message: Message,
    pub is_received: bool,
    pub tags: Vec<Tagging>,
    pub quoted: Option<Message>,
    /// Known in lists.
    pub seq: Option<Seq>,
}

#[derive(Clone)]
pub struct EntryFilter {
    /// The caller has checked that the viewer may read it.
    pub chat: Option<ConversationId>,
    pub seconds: Range<i64>,
    pub needle: Option<Needle>,
}

fn quoted_id(message: &Message) -> Option<&str> {
    message
        .content
        .quoted()
        .or(message.content.members.get("context")?["message_id"].as_str())
}

pub fn complete(
    db: &DbConnection,
    conversation: Conversation,
    message: Message,
    is_received: bool,
) -> Result<Entry> {
    let mut quoted = None;
    for key in quoted_id(&message)
        .into_iter()
        .flat_map(|id| RepeatKey::all_of(&conversation.number, id))
    {
        if let Some(id) = db.value(
            "SELECT message_id FROM repeat_keys WHERE repeat_key = ?1",
            params![key],
        )? {
            quoted = message_in(db, None, id)?
                .filter(|(_, own)| own.id == conversation.id)
                .map(|(message, _)| message);
            break;
        }
    }
    let is_news =
        matches!(message.direction, Direction::Inbound { .. }) && message.origin == Origin::Live;
    Ok(Entry {
        tags: taggings::on(db, conversation.id, Some(message.id))?,
        is_received: is_received || !is_news,
        conversation,
        message,
        quoted,
        seq: None,
    })
}

fn load(
    db: &DbConnection,
    viewer: &Viewer,
    id: MessageId,
    seq: Option<Seq>,
) -> Result<Option<Entry>> {
    let Some((message, conversation)) = message_in(db, Some(&viewer.scope.account), id)? else {
        return Ok(None);
    };
    let sql = "SELECT seq FROM timeline WHERE conversation_id = ?1 AND message_id = ?2 ORDER BY seq DESC LIMIT 1";
    let seq = seq.map_or_else(
        || db.value(sql, params![conversation.id, id]),
        |seq| Ok(Some(seq)),
    )?;
    let mark = received_through(db, viewer, conversation.id)?;
    complete(
        db,
        conversation,
        message,
        seq.is_some_and(|seq| seq <= mark),
    )
    .map(|entry| Some(Entry { seq, ..entry }))
}

/// The timeline of the chats that `?2` names or `?3` lists, within the seconds `?4` to `?5`.
macro_rules! select_timelines {
    ($columns:expr, $joins:literal, $is_one_chat:expr, $rest:literal) => {{
        macro_rules! with {
            ($chats:literal) => {
                concat!(
                    "SELECT ", $columns, " FROM conversations c CROSS JOIN timeline t ", $joins, " WHERE ", $chats, " AND ", is_visible!("?3"),
                    " AND t.conversation_id = c.id AND t.message_id IS NOT NULL AND t.second >= ?4 AND t.second < ?5 ", $rest
                )
            };
        }
        if $is_one_chat { with!("c.id = ?2 AND c.account = ?1") } else { with!("c.account = ?1 AND CAST(?2 AS BIGINT) IS NULL") }
    }};
}
pub(crate) use select_timelines;

type Place = (MessageId, Option<Seq>);

fn slice(
    db: &DbConnection,
    viewer: &Viewer,
    EntryFilter { chat, seconds, .. }: &EntryFilter,
    (limit, offset): Slice,
) -> Result<(i64, Vec<Place>)> {
    let visible = if chat.is_some() && !viewer.is_narrowed() {
        String::new()
    } else {
        viewer.visible(db)?.listed()
    };
    let account = &viewer.scope.account;
    let read = |row: &Row<'_>| Ok((row.get(0)?, row.get(1)?));
    if chat.is_none() && visible.is_empty() && *seconds == (0..i64::MAX) {
        let sql = "SELECT message_id, seq FROM events WHERE account = ?1 AND kind = 'message' ORDER BY seq DESC LIMIT ?2 OFFSET ?3";
        let count = db.value(
            "SELECT messages FROM accounts WHERE id = ?1",
            params![account],
        )?;
        return Ok((
            count.unwrap_or(0),
            db.all(sql, params![account, limit, offset], read)?,
        ));
    }
    let shared = params![account, chat, visible, seconds.start, seconds.end];
    let page = select_timelines!(
        "t.message_id, t.seq",
        "",
        chat.is_some(),
        "ORDER BY t.second DESC, t.seq DESC LIMIT ?6 OFFSET ?7"
    );
    let count = db.value(
        select_timelines!("count(*)", "", chat.is_some(), ""),
        shared,
    )?;
    Ok((
        count.unwrap_or(0),
        db.all(page, &[&shared[..], params![limit, offset]].concat(), read)?,
    ))
}

impl Chats {
    /// How many there are, and a slice of them, newest first.
    pub async fn entries(
        &self,
        viewer: Viewer,
        filter: EntryFilter,
        (limit, offset): Slice,
    ) -> Result<(i64, Vec<Entry>)> {
        self.database.catch_up_indexes().await?;
        let searched = match filter.needle.clone() {
            Some(needle) => Some(
                self.search_messages(&viewer, &filter, needle, offset + limit)
                    .await?,
            ),
            None => None,
        };
        self.database
            .read(move |db| {
                let (count, ids) = match searched {
                    Some(ids) => (
                        ids.len() as i64,
                        ids.into_iter()
                            .skip(offset as usize)
                            .take(limit as usize)
                            .map(|id| (id, None))
                            .collect(),
                    ),
                    None => slice(db, &viewer, &filter, (limit, offset))?,
                };
                Ok((
                    count,
                    ids.into_iter()
                        .filter_map(|(id, seq)| load(db, &viewer, id, seq).transpose())
                        .collect::<Result<_>>()?,
                ))
            })
            .await
    }

    pub async fn entry(&self, viewer: Viewer, id: MessageId) -> Result<Option<Entry>> {
        self.database
            .read_indexed(move |db| load(db, &viewer, id, None))
            .await
    }

    /// For a message that is being told of as it happens. One that has no event yet has `seq` 0.
    pub async fn fresh_entry(
        &self,
        viewer: Viewer,
        conversation: Conversation,
        (message, seq): (Message, Seq),
    ) -> Result<Entry> {
        if quoted_id(&message).is_some() {
            self.database.catch_up_indexes().await?;
        }
        self.database
            .read(move |db| {
                let is_received =
                    (1..=received_through(db, &viewer, conversation.id)?).contains(&seq);
                complete(db, conversation, message, is_received)
            })
            .await
    }

    /// The latest of the customer's messages before `seq` that the viewer has not received, oldest first.
    pub async fn unreceived(
        &self,
        viewer: Viewer,
        chat: ConversationId,
        seq: Seq,
        most: i64,
    ) -> Result<Vec<Entry>> {
        let sql = "SELECT message_id, seq FROM timeline WHERE conversation_id = ?1 AND seq > ?2 AND seq < ?3 AND is_news = 1 ORDER BY seq DESC LIMIT ?4";
        self.database
            .read_indexed(move |db| {
                let ids = db.all(
                    sql,
                    params![chat, received_through(db, &viewer, chat)?, seq, most],
                    |row| Ok((row.get(0)?, row.get(1)?)),
                )?;
                ids.into_iter()
                    .rev()
                    .filter_map(|(id, seq)| load(db, &viewer, id, seq).transpose())
                    .collect()
            })
            .await
    }
}
