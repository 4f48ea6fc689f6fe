//! The search index on PostgreSQL: ordinary tables, each with a GIN index over the array of an entry's pieces.

use futures_util::FutureExt;
use futures_util::future::{self, BoxFuture};

use super::engine::{CandidateQuery, Corpus, SearchEngine};
use crate::db::{Database, DbConnection, Result, TransactionKind, params};

/// Looks for the pieces among the newest few messages, without the GIN index.
const AMONG_NEWEST_MESSAGES: &str = "
    SELECT rowid
    FROM (SELECT * FROM message_search WHERE rowid < ?2 ORDER BY rowid DESC LIMIT ?3 * 4::bigint) AS newest
    WHERE pieces LIKE ALL (string_to_array('%' || replace(?1, ' ', '% %') || '%', ' '))
    ORDER BY rowid DESC LIMIT ?3";

/// Looks for the pieces in a table's GIN index. Each `+ 0` keeps the planner from walking the primary key instead.
macro_rules! select_by_index {
    ($table:literal) => {
        concat!(
            "SELECT rowid FROM ",
            $table,
            " WHERE string_to_array(pieces, ' ') @> string_to_array(?1, ' ') AND rowid + 0 < ?2
              ORDER BY rowid + 0 DESC LIMIT ?3"
        )
    };
}

pub(super) struct GinEngine;

impl SearchEngine for GinEngine {
    fn write_transaction(&self) -> TransactionKind {
        TransactionKind::Unordered
    }

    fn candidates(&self, db: &DbConnection, query: &CandidateQuery) -> Result<Vec<i64>> {
        let values = params![query.pieces, query.before, query.limit];

        // GIN gives every match before any is sorted, so a common phrase is first sought among the newest messages.
        if query.corpus == Corpus::Messages {
            let newest = db.all(AMONG_NEWEST_MESSAGES, values, |row| row.get(0))?;
            if newest.len() as i64 == query.limit {
                return Ok(newest);
            }
        }

        // GIN can only be read by a bitmap scan, and our sessions have those off.
        db.value::<String>("SELECT set_config('enable_bitmapscan', 'on', true)", &[])?;
        let sql = match query.corpus {
            Corpus::Messages => select_by_index!("message_search"),
            Corpus::Chats => select_by_index!("chat_search"),
        };
        db.all(sql, values, |row| row.get(0))
    }

    fn remove_all(&self, db: &DbConnection) -> Result<()> {
        db.execute(
            "TRUNCATE message_search, chat_search, chat_search_texts",
            &[],
        )
    }

    /// PostgreSQL's vacuum removes deleted entries.
    fn compact<'a>(&self, _database: &'a Database) -> BoxFuture<'a, Result<()>> {
        future::ok(()).boxed()
    }
}
