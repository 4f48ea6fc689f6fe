//! The search index on SQLite: FTS5 tables in a file of their own.
//!
//! Writing that file never holds the log's lock. The file can be deleted, and is then built again.

use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use super::engine::{CandidateQuery, Corpus, SearchEngine};
use crate::db::{Database, DbConnection, Result, TransactionKind, params};

const PAGES_PER_MERGE: i64 = 200;
const PAUSE_BETWEEN_MERGES: Duration = Duration::from_millis(50);

pub(super) struct Fts5Engine;

impl SearchEngine for Fts5Engine {
    fn write_transaction(&self) -> TransactionKind {
        TransactionKind::Write
    }

    fn candidates(&self, db: &DbConnection, query: &CandidateQuery) -> Result<Vec<i64>> {
        let sql = match query.corpus {
            Corpus::Messages => {
                "SELECT rowid FROM message_search WHERE message_search MATCH ?1 AND rowid < ?2
                 ORDER BY rowid DESC LIMIT ?3"
            }
            Corpus::Chats => {
                "SELECT rowid FROM chat_search WHERE chat_search MATCH ?1 AND rowid < ?2
                 ORDER BY rowid DESC LIMIT ?3"
            }
        };
        let values = params![query.pieces, query.before, query.limit];
        db.all(sql, values, |row| row.get(0))
    }

    fn remove_all(&self, db: &DbConnection) -> Result<()> {
        db.execute(
            "INSERT INTO message_search (message_search) VALUES ('delete-all')",
            &[],
        )?;
        db.execute(
            "INSERT INTO chat_search (chat_search) VALUES ('delete-all')",
            &[],
        )?;
        db.execute("DELETE FROM chat_search_texts", &[])
    }

    /// FTS5 only marks an entry as deleted. Merging all of a table's segments leaves such entries out.
    fn compact<'a>(&self, database: &'a Database) -> BoxFuture<'a, Result<()>> {
        async move {
            merge_all(database, "message_search").await?;
            merge_all(database, "chat_search").await
        }
        .boxed()
    }
}

/// Merges a table's segments a little at a time, so that indexing can go on in between.
async fn merge_all(database: &Database, table: &'static str) -> Result<()> {
    // Only a negative count starts a merge of everything, and each negative count starts it anew.
    let mut pages = -PAGES_PER_MERGE;
    loop {
        let step = move |db: &DbConnection| merge_some(db, table, pages);
        if !database
            .on_search_index(TransactionKind::Write, step)
            .await?
        {
            return Ok(());
        }
        pages = PAGES_PER_MERGE;
        tokio::time::sleep(PAUSE_BETWEEN_MERGES).await;
    }
}

/// Returns whether there was anything to merge. FTS5 tells that only by making two changes or more.
fn merge_some(db: &DbConnection, table: &str, pages: i64) -> Result<bool> {
    let before = total_changes(db)?;
    let sql = format!("INSERT INTO {table} ({table}, rank) VALUES ('merge', ?1)");
    db.execute(&sql, params![pages])?;
    Ok(total_changes(db)? - before >= 2)
}

fn total_changes(db: &DbConnection) -> Result<i64> {
    let changes = db.value("SELECT total_changes()", &[])?;
    Ok(changes.unwrap_or(0))
}
