//! The histories of assignments and taggings.

use std::sync::Arc;

use super::chats::Chats;
use crate::db::{self, Batch, Result, params};
use crate::domain::conversation::Conversation;
use crate::domain::event::EventBody;
use crate::domain::identity::Identity;
use crate::domain::ids::{AccountId, ConversationId, MessageId};
use crate::domain::page::Slice;
use crate::domain::team::{Change, TeamEvent};
use crate::domain::time::Timestamp;
use crate::log::{self, NewEvent};
use crate::routing::{Viewer, is_visible};

/// The numbers are stored.
#[derive(Clone, Copy)]
pub enum HistoryKind {
    Assignment = 1,
    ChatTagging = 2,
    MessageTagging = 3,
}

pub struct HistoryFilter {
    pub kind: HistoryKind,
    pub chat: Option<ConversationId>,
    pub message: Option<MessageId>,
    pub seconds: std::ops::Range<i64>,
}

/// Writes it to the log, and to the history, which outlasts the log.
pub fn tell_team(
    batch: &mut Batch<'_>,
    account: &AccountId,
    chat: &Conversation,
    event: TeamEvent,
    is_by_rule: bool,
) -> Result<()> {
    let (kind, message) = match &event.change {
        Change::Assignment { .. } => (HistoryKind::Assignment, None),
        Change::Tagging { message: None, .. } => (HistoryKind::ChatTagging, None),
        Change::Tagging {
            message: Some((id, _)),
            ..
        } => (HistoryKind::MessageTagging, Some(*id)),
    };
    let sql = "INSERT INTO team_events (account, kind, seq, conversation_id, message_id, is_by_rule, detail, created_at)
               VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)";
    batch.db.execute(
        sql,
        params![
            account,
            kind as i64,
            log::last_seq(batch, account)? + 1,
            chat.id,
            message,
            is_by_rule,
            db::json(&event)?,
            batch.now
        ],
    )?;
    log::append(
        batch,
        NewEvent::within(account, chat, EventBody::Team(Arc::new(event))),
    )
}

macro_rules! select {
    ($columns:literal, $chat:literal, $rest:literal) => {
        concat!(
            "SELECT ", $columns, " FROM team_events e JOIN conversations c ON c.id = e.conversation_id
             WHERE ", $chat, " AND e.kind = ?3 AND (e.message_id = ?4 OR ?4 IS NULL) AND e.created_at >= ?5 AND e.created_at < ?6 AND ",
            is_visible!("?7"), $rest
        )
    };
}

macro_rules! count_and_page {
    ($chat:literal) => {
        (
            select!("count(*)", $chat, ""),
            select!(
                "e.created_at, c.contact, e.detail",
                $chat,
                " ORDER BY e.seq DESC LIMIT ?8 OFFSET ?9"
            ),
        )
    };
}

impl Chats {
    /// How many there are, and a slice of them, newest first, each with whose chat it is about.
    pub async fn team_history(
        &self,
        viewer: Viewer,
        filter: HistoryFilter,
        (limit, offset): Slice,
    ) -> Result<(i64, Vec<(Timestamp, Identity, TeamEvent)>)> {
        self.database
            .read(move |db| {
                let HistoryFilter {
                    kind,
                    chat,
                    message,
                    seconds,
                } = filter;
                let (count, page) = match chat {
                    Some(_) => count_and_page!("c.account = ?1 AND e.conversation_id = ?2"),
                    None => count_and_page!("e.account = ?1 AND CAST(?2 AS BIGINT) IS NULL"),
                };
                let visible = if chat.is_some() {
                    String::new()
                } else {
                    viewer.visible(db)?.listed()
                };
                let (kind, [from, until]) = (
                    kind as i64,
                    [seconds.start, seconds.end].map(|second| second.saturating_mul(1000)),
                );
                let shared = params![
                    viewer.scope.account,
                    chat,
                    kind,
                    message,
                    from,
                    until,
                    visible
                ];
                let page = db.all(
                    page,
                    &[&shared[..], params![limit, offset]].concat(),
                    |row| {
                        Ok((
                            row.get(0)?,
                            row.json(1)?.unwrap_or_default(),
                            row.json(2)?.ok_or_else(|| db::damaged(2))?,
                        ))
                    },
                )?;
                Ok((db.value(count, shared)?.unwrap_or(0), page))
            })
            .await
    }
}
