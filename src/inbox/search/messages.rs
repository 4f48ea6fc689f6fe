//! Searching messages by their text and by the names of their tags.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::engine::{CandidateQuery, Corpus};
use super::index::SearchIndex;
use super::matching::{CHUNK, ids_with_matching_tag, wanted_matches};
use super::stale::stale_ids;
use crate::conversations::{self, CONVERSATION_COLUMNS, conversation_columns, current_id};
use crate::db::{DbConnection, Result, params};
use crate::domain::conversation::Conversation;
use crate::domain::ids::{MessageId, Seq};
use crate::domain::message::Message;
use crate::inbox::entries::{EntryFilter, select_timelines};
use crate::log::{self, AFTER_MESSAGE, message_columns};
use crate::routing::{Viewer, is_visible};
use crate::text_search::{Needle, text_of_message};

/// For a viewer with up to this many chats, reading them all is quicker than sifting everyone's candidates.
const FEW_CHATS: i64 = 200;

struct MessageSearch {
    viewer: Viewer,
    filter: EntryFilter,
    needle: Needle,
    /// Each source of matches is read until it has given this many.
    wanted: usize,
}

/// What a search finds before it asks the index.
enum DirectMatches {
    /// The chats were few enough to be read whole, so these are all the matches.
    Complete(Vec<MessageId>),
    /// These are the matches that the index does not know of: the newest ones, changed ones, and those by a tag.
    Partial(Vec<MessageId>),
}

impl SearchIndex {
    /// Returns the messages that match, newest first: all of them, or more than `needed`.
    pub(in crate::inbox) async fn search_messages(
        &self,
        viewer: &Viewer,
        filter: &EntryFilter,
        needle: Needle,
        needed: i64,
    ) -> Result<Vec<MessageId>> {
        let account = &viewer.scope.account;
        let pieces = needle.index_query(account);
        let indexed_through = match pieces {
            Some(_) => self.indexed_through(account).await?,
            // The needle is too short for the index, so all of the log is read.
            None => 0,
        };
        let search = Arc::new(MessageSearch {
            viewer: viewer.clone(),
            filter: filter.clone(),
            needle,
            wanted: wanted_matches(needed),
        });

        let shared = search.clone();
        let direct = self
            .database
            .read(move |db| shared.without_index(db, indexed_through))
            .await?;
        let mut found = match direct {
            DirectMatches::Complete(all) => return Ok(newest_first(all)),
            DirectMatches::Partial(some) => some,
        };
        if let Some(pieces) = pieces {
            found.extend(self.indexed_matches(&search, &pieces).await?);
        }
        let mut found = newest_first(found);
        found.truncate(search.wanted);
        Ok(found)
    }

    /// Checks the index's candidates a chunk at a time, newest first, until enough of them have matched.
    async fn indexed_matches(
        &self,
        search: &Arc<MessageSearch>,
        pieces: &str,
    ) -> Result<Vec<MessageId>> {
        let mut found = Vec::new();
        let mut before = i64::MAX;
        while found.len() < search.wanted {
            let query = CandidateQuery {
                corpus: Corpus::Messages,
                pieces: pieces.to_owned(),
                before,
                limit: CHUNK,
            };
            let candidates = self.candidates(query).await?;
            let is_full_chunk = candidates.len() as i64 == CHUNK;
            let oldest = candidates.last().copied();

            let search = search.clone();
            let sift = move |db: &DbConnection| {
                search.sift(db, &candidates, |message| search.has_needle(message))
            };
            found.extend(self.database.read(sift).await?);
            match oldest {
                Some(oldest) if is_full_chunk => before = oldest,
                _ => break,
            }
        }
        Ok(found)
    }
}

impl MessageSearch {
    fn without_index(&self, db: &DbConnection, indexed_through: Seq) -> Result<DirectMatches> {
        let account = &self.viewer.scope.account;
        let tagged = ids_with_matching_tag(db, account, &self.needle, Corpus::Messages)?;
        if let Some(all) = self.in_few_chats(db, &tagged)? {
            return Ok(DirectMatches::Complete(all));
        }
        let mut found = self.in_log_after(db, indexed_through)?;
        let changed = stale_ids(db, account)?;
        found.extend(self.sift(db, &changed, |message| self.has_needle(message))?);
        let newest_tagged: Vec<i64> = tagged.into_iter().rev().collect();
        // These match by their tags, whatever their text is.
        found.extend(self.sift(db, &newest_tagged, |_| true)?);
        Ok(DirectMatches::Partial(found))
    }

    /// Reads every message of the chats that are searched. Returns `None` when those chats are too many.
    fn in_few_chats(
        &self,
        db: &DbConnection,
        tagged: &BTreeSet<i64>,
    ) -> Result<Option<Vec<MessageId>>> {
        let EntryFilter { chat, seconds, .. } = &self.filter;
        let is_one_chat = chat.is_some();
        let visible = self.viewer.visible(db)?;
        if !is_one_chat && (visible.is_everything || visible.chats() > FEW_CHATS) {
            return Ok(None);
        }
        let listed = if is_one_chat && !self.viewer.is_narrowed() {
            String::new()
        } else {
            visible.listed()
        };

        // `CROSS JOIN` makes SQLite look the messages up last.
        let sql = select_timelines!(
            of_one_chat: is_one_chat,
            message_columns!(),
            "CROSS JOIN messages m",
            "AND m.id = t.message_id"
        );
        let account = &self.viewer.scope.account;
        let values = params![account, chat, listed, seconds.start, seconds.end];
        let mut found = Vec::new();
        db.scan(sql, values, |row| {
            let message = log::read_message(row)?;
            if tagged.contains(&message.id.0) || self.has_needle(&message) {
                found.push(message.id);
            }
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(Some(found))
    }

    /// Reads the log's messages after a `seq`, newest first, until enough of them have matched.
    fn in_log_after(&self, db: &DbConnection, after: Seq) -> Result<Vec<MessageId>> {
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
        let account = &self.viewer.scope.account;
        let mut found = Vec::new();
        let mut before = Seq::MAX;
        while found.len() < self.wanted {
            let mut oldest = None;
            db.scan(sql, params![account, after, before, CHUNK], |row| {
                let message = log::read_message(row)?;
                oldest = Some(row.get(AFTER_MESSAGE + CONVERSATION_COLUMNS)?);
                if self.has_needle(&message) {
                    let chat = conversations::read_conversation(row, AFTER_MESSAGE)?;
                    if self.may_list(&message, &chat) {
                        found.push(message.id);
                    }
                }
                Ok(ControlFlow::Continue(()))
            })?;
            let Some(oldest) = oldest else {
                break;
            };
            before = oldest;
        }
        Ok(found)
    }

    /// Loads messages by their ids, and keeps those that match and may be listed, until there are enough.
    fn sift(
        &self,
        db: &DbConnection,
        ids: &[i64],
        is_match: impl Fn(&Message) -> bool,
    ) -> Result<Vec<MessageId>> {
        let account = &self.viewer.scope.account;
        let mut found = Vec::new();
        for chunk in ids.chunks(CHUNK as usize) {
            for (message, chat) in conversations::messages_in(db, account, chunk)? {
                if self.may_list(&message, &chat) && is_match(&message) {
                    found.push(message.id);
                }
            }
            if found.len() >= self.wanted {
                break;
            }
        }
        Ok(found)
    }

    /// Whether the message is within the filter's times, and in a chat that the viewer sees.
    fn may_list(&self, message: &Message, chat: &Conversation) -> bool {
        let is_in_range = self.filter.seconds.contains(&message.sent_at.seconds());
        is_in_range && self.viewer.sees(chat.assignment())
    }

    fn has_needle(&self, message: &Message) -> bool {
        self.needle.is_in(&text_of_message(&message.content))
    }
}

/// Sorts the ids, and drops those that were found twice.
fn newest_first(mut ids: Vec<MessageId>) -> Vec<MessageId> {
    ids.sort_unstable_by_key(|id| Reverse(*id));
    ids.dedup();
    ids
}
