//! The queries behind the list of chats.

use std::cmp::Reverse;
use std::collections::HashSet;

use super::entries::{Entry, PendingEntry};
use super::marks;
use super::taggings::{self, Tagging};
use crate::conversations::{self, Summary};
use crate::db::{DbConnection, PendingRows, Result, Row, params};
use crate::domain::conversation::Conversation;
use crate::domain::ids::ConversationId;
use crate::domain::page::Slice;
use crate::routing::{Viewer, is_visible};
use crate::text_search::Needle;

/// A conversation as one viewer's list shows it.
pub struct Chat {
    pub conversation: Conversation,
    pub unread: i64,
    pub latest: Option<Entry>,
    pub tags: Vec<Tagging>,
    pub handoff_reason: Option<String>,
}

pub struct ChatFilter {
    /// The text to find in the person's name, number or username.
    pub needle: Option<Needle>,
    /// Whether a chat also matches when the needle is in the name of one of its tags.
    pub searches_tags: bool,
    /// The id of a tag that each chat must have.
    pub tag: Option<i64>,
}

/// The chats that a page is cut from, the most recently active first.
struct ChatSelection {
    /// The ids reach at least to the end of the page.
    ids: Vec<ConversationId>,
    total: i64,
}

impl ChatSelection {
    fn of_all(ids: Vec<ConversationId>) -> Self {
        let total = ids.len() as i64;
        Self { ids, total }
    }
}

/// Returns how many chats there are, and a slice of them. `matches` is the result of the search, if there was one.
pub(super) fn page(
    db: &DbConnection,
    viewer: &Viewer,
    tag: Option<i64>,
    matches: Option<Vec<ConversationId>>,
    slice: Slice,
) -> Result<(i64, Vec<Chat>)> {
    let (limit, offset) = slice;
    let selection = if let Some(tag) = tag {
        let mut tagged = with_tag(db, viewer, tag)?;
        if let Some(matches) = matches {
            let matches: HashSet<_> = matches.into_iter().collect();
            tagged.retain(|id| matches.contains(id));
        }
        ChatSelection::of_all(tagged)
    } else if let Some(matches) = matches {
        ChatSelection::of_all(matches)
    } else {
        most_recent(db, viewer, offset + limit)?
    };

    let from_offset = selection.ids.into_iter().skip(offset as usize);
    let ids: Vec<_> = from_offset.take(limit as usize).collect();
    Ok((selection.total, load_all(db, viewer, &ids)?))
}

pub(super) fn load(db: &DbConnection, viewer: &Viewer, id: ConversationId) -> Result<Option<Chat>> {
    Ok(load_all(db, viewer, &[id])?.pop())
}

/// Loads chats in their order. Each stage asks about all of them before it waits, so they share its round trip.
fn load_all(db: &DbConnection, viewer: &Viewer, ids: &[ConversationId]) -> Result<Vec<Chat>> {
    let mut pending_summaries = Vec::new();
    for id in ids {
        pending_summaries.push(conversations::ask_for_summary(
            db,
            &viewer.scope.account,
            *id,
        )?);
    }
    let mut summaries = Vec::new();
    for summary in pending_summaries {
        summaries.extend(summary.first(db)?);
    }

    let mut pending_chats = Vec::new();
    for summary in summaries {
        pending_chats.push(PendingChat::ask(db, viewer, summary)?);
    }
    pending_chats
        .into_iter()
        .map(|chat| chat.finish(db))
        .collect()
}

/// A chat whose further queries have been sent.
struct PendingChat {
    conversation: Conversation,
    unread: PendingRows<i64>,
    latest: Option<PendingEntry>,
    tags: PendingRows<Tagging>,
    handoff_reason: Option<String>,
}

impl PendingChat {
    fn ask(db: &DbConnection, viewer: &Viewer, summary: Summary) -> Result<Self> {
        let conversation = summary.conversation;
        let mut latest = None;
        if let Some(message) = summary.latest {
            latest = Some(PendingEntry::ask(db, conversation.clone(), message)?);
        }
        Ok(Self {
            unread: marks::ask_for_unread_count(db, viewer, conversation.id)?,
            tags: taggings::ask_for_chat(db, conversation.id)?,
            handoff_reason: summary.handoff_reason,
            latest,
            conversation,
        })
    }

    fn finish(self, db: &DbConnection) -> Result<Chat> {
        let unread = self.unread.first(db)?.unwrap_or(0);
        let mut latest = None;
        if let Some(entry) = self.latest {
            latest = Some(entry.finish(db, unread == 0)?);
        }
        Ok(Chat {
            conversation: self.conversation,
            unread,
            latest,
            tags: self.tags.all(db)?,
            handoff_reason: self.handoff_reason,
        })
    }
}

/// The first `?2` of the account's chats that meet a condition, the most recently active first.
macro_rules! select_recent {
    ($condition:literal) => {
        concat!(
            "SELECT latest_id, id FROM conversations WHERE account = ?1 AND merged_into IS NULL ",
            $condition,
            " ORDER BY latest_id DESC LIMIT ?2"
        )
    };
}

/// Selects at least the `needed` most recently active chats that the viewer sees.
///
/// For a viewer who sees only some assignments, the first chats of each assignment are read, and then merged.
fn most_recent(db: &DbConnection, viewer: &Viewer, needed: i64) -> Result<ChatSelection> {
    let visible = viewer.visible(db)?;
    let account = &viewer.scope.account;
    let read = |row: &Row<'_>| Ok((row.get::<i64>(0)?, row.get::<ConversationId>(1)?));

    let mut found = Vec::new();
    if visible.is_everything {
        found = db.all(select_recent!(""), params![account, needed], read)?;
    } else {
        for bucket in &visible.buckets {
            // The index by assignment has only assigned chats. The sums steer the planner away from it, or to it.
            let sql = if bucket.user + bucket.group == 0 {
                select_recent!("AND assigned_user + assigned_group = CAST(?3 AS BIGINT) + ?4")
            } else {
                select_recent!(
                    "AND assigned_user = ?3 AND assigned_group = ?4 AND assigned_user + assigned_group > 0"
                )
            };
            let limit = needed.min(bucket.chats);
            let values = params![account, limit, bucket.user, bucket.group];
            found.extend(db.all(sql, values, read)?);
        }
    }
    found.sort_unstable_by_key(|(latest_message, _)| Reverse(*latest_message));
    Ok(ChatSelection {
        ids: found.into_iter().map(|(_, id)| id).collect(),
        total: visible.chats(),
    })
}

/// Returns all of the viewer's chats that have a tag, the most recently active first.
fn with_tag(db: &DbConnection, viewer: &Viewer, tag: i64) -> Result<Vec<ConversationId>> {
    // `CROSS JOIN`, `|| ''` and `+ 0` make the planner start from the tag, and not walk all of the account's chats.
    let sql = concat!(
        "SELECT c.id FROM taggings t CROSS JOIN conversations c
         WHERE t.tag_id = ?2 AND t.message_id = 0 AND c.id = t.conversation_id
           AND c.account || '' = ?1 AND c.merged_into IS NULL AND ",
        is_visible!("?3"),
        " ORDER BY c.latest_id + 0 DESC"
    );
    let visible = viewer.visible(db)?.listed();
    let values = params![viewer.scope.account, tag, visible];
    db.all(sql, values, |row| row.get(0))
}
