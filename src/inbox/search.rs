//! Searching messages and chats. What the index does not have yet is read from the log, so a result
//! never depends on how far the index has come.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use super::chats::Chats;
use super::entries::{EntryFilter, select_timelines};
use super::records;
use super::search_index::Corpus;
use crate::conversations::{
    self, CONVERSATION_COLUMNS, conversation_columns, current_id, messages_in,
};
use crate::db::{DbConnection, Result, Row, params};
use crate::domain::conversation::Conversation;
use crate::domain::ids::{AccountId, ConversationId, MessageId};
use crate::domain::message::Message;
use crate::log::{self, AFTER_MESSAGE, message_columns};
use crate::routing::{Viewer, is_visible};
use crate::text_search::{Needle, text_of_message, text_of_person};

/// A search counts this many matches, or one more than its page needs, and stops.
const COUNTED: i64 = 1000;
/// Up to this many chats, reading them is quicker than sifting everyone's matches.
const FEW_CHATS: i64 = 200;
/// Rows that one statement reads, since PostgreSQL's come all at once.
const CHUNK: i64 = 1000;

/// What has a tag whose name matches: messages, or chats.
fn tagged(
    db: &DbConnection,
    account: &AccountId,
    needle: &Needle,
    corpus: Corpus,
) -> Result<BTreeSet<i64>> {
    let sql = match corpus {
        Corpus::Messages => "SELECT message_id FROM taggings WHERE tag_id = ?1 AND message_id <> 0",
        Corpus::Chats => {
            "SELECT conversation_id FROM taggings WHERE tag_id = ?1 AND message_id = 0"
        }
    };
    let mut ids = BTreeSet::new();
    for tag in records::tags(db, account)?
        .iter()
        .filter(|tag| needle.is_in(&tag.name))
    {
        ids.extend(db.all(sql, params![tag.id], |row| row.get::<i64>(0))?);
    }
    Ok(ids)
}

#[derive(Clone)]
struct MessageSearch {
    viewer: Viewer,
    filter: EntryFilter,
    needle: Needle,
    wanted: usize,
}

impl MessageSearch {
    fn admits(&self, message: &Message, chat: &Conversation) -> bool {
        self.filter.seconds.contains(&message.sent_at.seconds())
            && self.viewer.sees(chat.assignment())
    }

    fn matches(&self, message: &Message) -> bool {
        self.needle.is_in(&text_of_message(&message.content))
    }

    /// Those that pass, until there are `wanted` or more.
    fn sift(
        &self,
        db: &DbConnection,
        ids: impl Iterator<Item = i64>,
        is_known_to_match: bool,
    ) -> Result<Vec<MessageId>> {
        let (ids, mut found) = (Vec::from_iter(ids), Vec::new());
        for chunk in ids.chunks(CHUNK as usize) {
            let loaded = messages_in(db, &self.viewer.scope.account, chunk)?.into_iter();
            let passing = loaded.filter(|(message, chat)| {
                self.admits(message, chat) && (is_known_to_match || self.matches(message))
            });
            found.extend(passing.map(|(message, _)| message.id));
            if found.len() >= self.wanted {
                break;
            }
        }
        Ok(found)
    }

    fn in_log_after(&self, db: &DbConnection, after: i64) -> Result<Vec<MessageId>> {
        let sql = concat!(
            "SELECT ",
            message_columns!(),
            ", ",
            conversation_columns!(),
            ", e.seq FROM events e JOIN messages m ON m.id = e.message_id
             JOIN conversations c ON c.id = ",
            current_id!("e.conversation_id"),
            " WHERE e.account = ?1 AND e.kind = 'message' AND e.seq > ?2 AND e.seq < ?3 ORDER BY e.seq DESC LIMIT ?4"
        );
        let (mut found, mut before) = (Vec::new(), Some(i64::MAX));
        while let Some(seq) = before.take().filter(|_| found.len() < self.wanted) {
            db.scan(
                sql,
                params![self.viewer.scope.account, after, seq, CHUNK],
                |row| {
                    let message = log::read_message(row)?;
                    before = Some(row.get(AFTER_MESSAGE + CONVERSATION_COLUMNS)?);
                    found.extend(
                        (self.matches(&message)
                            && self.admits(
                                &message,
                                &conversations::read_conversation(row, AFTER_MESSAGE)?,
                            ))
                        .then_some(message.id),
                    );
                    Ok(ControlFlow::Continue(()))
                },
            )?;
        }
        Ok(found)
    }

    /// `None` when the chats are too many.
    fn in_few_chats(
        &self,
        db: &DbConnection,
        tagged: &BTreeSet<i64>,
    ) -> Result<Option<Vec<MessageId>>> {
        let (visible, EntryFilter { chat, seconds, .. }) = (self.viewer.visible(db)?, &self.filter);
        if chat.is_none() && (visible.is_everything || visible.chats() > FEW_CHATS) {
            return Ok(None);
        }
        let sql = select_timelines!(
            message_columns!(),
            "CROSS JOIN messages m",
            chat.is_some(),
            "AND m.id = t.message_id"
        );
        let listed = if chat.is_some() && !self.viewer.is_narrowed() {
            String::new()
        } else {
            visible.listed()
        };
        let mut found = Vec::new();
        db.scan(
            sql,
            params![
                self.viewer.scope.account,
                chat,
                listed,
                seconds.start,
                seconds.end
            ],
            |row| {
                found.extend(
                    Some(log::read_message(row)?)
                        .filter(|message| tagged.contains(&message.id.0) || self.matches(message))
                        .map(|message| message.id),
                );
                Ok(ControlFlow::Continue(()))
            },
        )?;
        Ok(Some(found))
    }
}

impl Chats {
    /// Newest first: all of them, or more than `needed`.
    pub async fn search_messages(
        &self,
        viewer: &Viewer,
        filter: &EntryFilter,
        needle: Needle,
        needed: i64,
    ) -> Result<Vec<MessageId>> {
        let (account, wanted) = (&viewer.scope.account, COUNTED.max(needed + 1) as usize);
        let (pieces, search) = (
            needle.index_query(account),
            MessageSearch {
                viewer: viewer.clone(),
                filter: filter.clone(),
                needle,
                wanted,
            },
        );
        let indexed = if pieces.is_some() {
            self.search_index.searchable_through(account).await?
        } else {
            0
        };
        let own = search.clone();
        let (mut found, is_whole) = self
            .database
            .read(move |db| {
                let tagged = tagged(db, &own.viewer.scope.account, &own.needle, Corpus::Messages)?;
                Ok(match own.in_few_chats(db, &tagged)? {
                    Some(all) => (all, true),
                    None => (
                        [
                            own.in_log_after(db, indexed)?,
                            own.sift(db, tagged.into_iter().rev(), true)?,
                        ]
                        .concat(),
                        false,
                    ),
                })
            })
            .await?;
        let (mut before, enough) = (
            pieces
                .as_ref()
                .filter(|_| !is_whole)
                .map(|pieces| (pieces, i64::MAX)),
            found.len() + wanted,
        );
        while let Some((pieces, id)) = before.filter(|_| found.len() < enough) {
            let (ids, own) = (
                self.search_index
                    .candidates(Corpus::Messages, pieces, id, CHUNK)
                    .await?,
                search.clone(),
            );
            before = ids
                .last()
                .filter(|_| ids.len() as i64 == CHUNK)
                .map(|last| (pieces, *last));
            found.extend(
                self.database
                    .read(move |db| own.sift(db, ids.into_iter(), false))
                    .await?,
            );
        }
        found.sort_unstable_by(|a, b| b.cmp(a));
        found.dedup();
        found.truncate(if is_whole { usize::MAX } else { wanted });
        Ok(found)
    }

    /// The most recently active first: all of them, or more than `needed`.
    pub async fn search_chats(
        &self,
        viewer: &Viewer,
        (needle, searches_tags): (Needle, bool),
        needed: i64,
    ) -> Result<Vec<ConversationId>> {
        const MOST_CANDIDATES: i64 = 3000;
        let (viewer, wanted) = (viewer.clone(), COUNTED.max(needed + 1) as usize);
        let indexed = self
            .search_index
            .searchable_through(&viewer.scope.account)
            .await?;
        let candidates = match needle.index_query(&viewer.scope.account) {
            Some(pieces) => Some(
                self.search_index
                    .candidates(Corpus::Chats, &pieces, i64::MAX, MOST_CANDIDATES)
                    .await?,
            ),
            None => None,
        };
        self.database.read(move |db| {
            macro_rules! select {
                ($rest:literal) => {
                    concat!("SELECT c.latest_id, ", conversation_columns!(), " FROM conversations c WHERE c.account = ?1 AND c.merged_into IS NULL AND ", $rest)
                };
            }
            let account = &viewer.scope.account;
            let tagged = if searches_tags { tagged(db, account, &needle, Corpus::Chats)? } else { BTreeSet::new() };
            let read = |row: &Row<'_>| {
                let chat = conversations::read_conversation(row, 1)?;
                let matches = viewer.sees(chat.assignment()) && (tagged.contains(&chat.id.0) || needle.is_in(&text_of_person(&chat.contact)));
                Ok((row.get::<i64>(0)?, matches.then_some(chat.id)))
            };
            let sql = "SELECT conversation_id FROM events WHERE account = ?1 AND seq > ?2 AND conversation_id IS NOT NULL LIMIT ?3";
            let fresh = db.all(sql, params![account, indexed, MOST_CANDIDATES], |row| row.get::<i64>(0))?;
            let all = candidates.map(|ids| ids.into_iter().chain(fresh).chain(tagged.iter().copied()).collect::<Vec<_>>());
            let mut found = Vec::new();
            if let Some(few) = all.filter(|ids| (ids.len() as i64) < MOST_CANDIDATES) {
                for id in BTreeSet::from_iter(few) {
                    found.extend(db.first(select!("c.id = ?2"), params![account, id], read)?);
                }
                found.sort_unstable_by(|a, b| b.cmp(a));
            } else {
                // So many match that the most recent ones are soon found in order.
                let mut before = Some(i64::MAX);
                while let Some(latest) = before.filter(|_| found.len() < wanted) {
                    let chunk = db.all(select!("c.latest_id < ?2 ORDER BY c.latest_id DESC LIMIT ?3"), params![account, latest, CHUNK], read)?;
                    before = chunk.last().map(|(latest, _)| *latest);
                    found.extend(chunk.into_iter().filter(|(_, id)| id.is_some()));
                }
                found.truncate(wanted);
            }
            Ok(found.into_iter().filter_map(|(_, id)| id).collect())
        })
        .await
    }
}
