//! What the search index needs from the database that keeps it. `fts5.rs` and `gin.rs` implement it.
//!
//! The index's tables have the same names and columns on both, so writing and deleting rows needs no seam.

use futures_util::future::BoxFuture;

use crate::db::{Database, DbConnection, Result, TransactionKind};

/// One of the two things that can be searched, each with its own table in the index.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Corpus {
    Messages,
    Chats,
}

/// A request for the greatest `limit` ids below `before` whose entries have all of the pieces.
pub(super) struct CandidateQuery {
    pub corpus: Corpus,
    /// The pieces from `Needle::index_query`.
    pub pieces: String,
    pub before: i64,
    pub limit: i64,
}

pub(super) trait SearchEngine: Sync {
    /// The kind of transaction that changes the index without making messages wait.
    fn write_transaction(&self) -> TransactionKind;

    /// Returns the ids that the query asks for, greatest first.
    fn candidates(&self, db: &DbConnection, query: &CandidateQuery) -> Result<Vec<i64>>;

    /// Removes all entries of messages and chats, in a time that does not depend on their number.
    fn remove_all(&self, db: &DbConnection) -> Result<()>;

    /// Rewrites the index without what is left of deleted entries, where that is the relay's job.
    fn compact<'a>(&self, database: &'a Database) -> BoxFuture<'a, Result<()>>;
}
