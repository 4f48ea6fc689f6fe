//! What the searches for messages and for chats share: when to stop, and matching by the name of a tag.

use std::collections::BTreeSet;

use super::engine::Corpus;
use crate::db::{DbConnection, Result, params};
use crate::domain::ids::AccountId;
use crate::inbox::records;
use crate::text_search::Needle;

/// How many rows one statement reads. PostgreSQL sends all of a statement's rows at once.
pub(super) const CHUNK: i64 = 1000;

/// A search counts at least this many matches before it stops.
const COUNTED_MATCHES: i64 = 1000;

/// Returns how many matches to look for. It is more than the page needs, so the caller can tell that more follow.
pub(super) fn wanted_matches(needed: i64) -> usize {
    COUNTED_MATCHES.max(needed + 1) as usize
}

/// Returns the ids of the messages or chats that have a tag with the needle in its name.
pub(super) fn ids_with_matching_tag(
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
    for tag in records::tags(db, account)? {
        if needle.is_in(&tag.name) {
            ids.extend(db.all(sql, params![tag.id], |row| row.get::<i64>(0))?);
        }
    }
    Ok(ids)
}
