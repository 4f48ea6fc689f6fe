//! Searching chats by the person's name, number or username, and by the names of their tags.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use super::engine::{CandidateQuery, Corpus};
use super::index::SearchIndex;
use super::matching::{CHUNK, ids_with_matching_tag, wanted_matches};
use crate::conversations::{self, conversation_columns};
use crate::db::{DbConnection, Result, Row, params};
use crate::domain::ids::{AccountId, ConversationId, Seq};
use crate::routing::Viewer;
use crate::text_search::{Needle, text_of_person};

/// With this many candidates, so many chats match that the most recent ones are soon found by reading in order.
const TOO_MANY_CANDIDATES: i64 = 3000;

/// A query for `ChatSearch::check`, over the account's chats.
macro_rules! select_chats {
    ($rest:literal) => {
        concat!(
            "SELECT c.latest_id, ",
            conversation_columns!(),
            " FROM conversations c WHERE c.account = ?1 AND c.merged_into IS NULL AND ",
            $rest
        )
    };
}

struct ChatSearch {
    viewer: Viewer,
    needle: Needle,
    /// The chats that match by one of their tags.
    tagged: BTreeSet<i64>,
}

/// A chat that has been read and compared with the needle.
struct CheckedChat {
    id: ConversationId,
    /// The id of its latest message, by which chats are ordered.
    latest_id: i64,
    is_match: bool,
}

impl SearchIndex {
    /// Returns the chats that match, the most recently active first: all of them, or more than `needed`.
    pub(in crate::inbox) async fn search_chats(
        &self,
        viewer: &Viewer,
        needle: Needle,
        searches_tags: bool,
        needed: i64,
    ) -> Result<Vec<ConversationId>> {
        let account = &viewer.scope.account;
        let indexed_through = self.indexed_through(account).await?;
        // This stays `None` when the needle is too short for the index.
        let mut candidates = None;
        if let Some(pieces) = needle.index_query(account) {
            let query = CandidateQuery {
                corpus: Corpus::Chats,
                pieces,
                before: i64::MAX,
                limit: TOO_MANY_CANDIDATES,
            };
            candidates = Some(self.candidates(query).await?);
        }

        let viewer = viewer.clone();
        self.database
            .read(move |db| {
                let account = &viewer.scope.account;
                let mut tagged = BTreeSet::new();
                if searches_tags {
                    tagged = ids_with_matching_tag(db, account, &needle, Corpus::Chats)?;
                }
                let unindexed = chats_with_events_after(db, account, indexed_through)?;
                let search = ChatSearch {
                    viewer,
                    needle,
                    tagged,
                };
                if let Some(mut candidates) = candidates {
                    candidates.extend(unindexed);
                    candidates.extend(&search.tagged);
                    if (candidates.len() as i64) < TOO_MANY_CANDIDATES {
                        return search.among(db, candidates);
                    }
                }
                search.in_order(db, wanted_matches(needed))
            })
            .await
    }
}

impl ChatSearch {
    /// Checks each of the candidates, and returns all that match.
    fn among(&self, db: &DbConnection, candidates: Vec<i64>) -> Result<Vec<ConversationId>> {
        let sql = select_chats!("c.id = ?2");
        let account = &self.viewer.scope.account;
        let mut found = Vec::new();
        for id in BTreeSet::from_iter(candidates) {
            let chat = db.first(sql, params![account, id], |row| self.check(row))?;
            found.extend(chat.filter(|chat| chat.is_match));
        }
        found.sort_unstable_by_key(|chat| Reverse((chat.latest_id, chat.id)));
        Ok(found.into_iter().map(|chat| chat.id).collect())
    }

    /// Checks the account's chats, the most recently active first, until `wanted` of them have matched.
    fn in_order(&self, db: &DbConnection, wanted: usize) -> Result<Vec<ConversationId>> {
        let sql = select_chats!("c.latest_id < ?2 ORDER BY c.latest_id DESC LIMIT ?3");
        let account = &self.viewer.scope.account;
        let mut found = Vec::new();
        let mut before = i64::MAX;
        while found.len() < wanted {
            let chunk = db.all(sql, params![account, before, CHUNK], |row| self.check(row))?;
            let Some(oldest) = chunk.last() else {
                break;
            };
            before = oldest.latest_id;
            let matches = chunk.iter().filter(|chat| chat.is_match);
            found.extend(matches.map(|chat| chat.id));
        }
        found.truncate(wanted);
        Ok(found)
    }

    fn check(&self, row: &Row<'_>) -> Result<CheckedChat> {
        let chat = conversations::read_conversation(row, 1)?;
        let is_match = self.viewer.sees(chat.assignment())
            && (self.tagged.contains(&chat.id.0)
                || self.needle.is_in(&text_of_person(&chat.contact)));
        Ok(CheckedChat {
            id: chat.id,
            latest_id: row.get(0)?,
            is_match,
        })
    }
}

/// Returns the chat of each event after a `seq`. These chats may have a text that the index does not know yet.
fn chats_with_events_after(db: &DbConnection, account: &AccountId, after: Seq) -> Result<Vec<i64>> {
    let sql = "SELECT conversation_id FROM events
               WHERE account = ?1 AND seq > ?2 AND conversation_id IS NOT NULL LIMIT ?3";
    let values = params![account, after, TOO_MANY_CANDIDATES];
    db.all(sql, values, |row| row.get(0))
}
