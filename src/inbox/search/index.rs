//! The search index itself: reading candidates from it, and removing entries from it.
//!
//! `message_search` and `chat_search` have one entry for each message and chat, under its id. `search_progress` has
//! the `seq` that each account is indexed through, and under the empty account the index's recipe.

use std::sync::Arc;

use super::engine::{CandidateQuery, SearchEngine};
use super::fts5::Fts5Engine;
use super::gin::GinEngine;
use crate::db::{Database, DbConnection, Leftover, Result, TransactionKind, params};
use crate::domain::ids::{AccountId, Seq};
use crate::log::EventLog;
use crate::numbers::Numbers;
use crate::text_search::INDEX_RECIPE;

/// The index of messages and chats by their text.
pub struct SearchIndex {
    pub(super) database: Arc<Database>,
    pub(super) log: Arc<EventLog>,
    pub(super) numbers: Arc<Numbers>,
    pub(super) engine: &'static dyn SearchEngine,
}

impl SearchIndex {
    pub fn new(database: &Arc<Database>, log: &Arc<EventLog>, numbers: &Arc<Numbers>) -> Self {
        let engine: &dyn SearchEngine = if database.profile().has_search_file {
            &Fts5Engine
        } else {
            &GinEngine
        };
        Self {
            database: database.clone(),
            log: log.clone(),
            numbers: numbers.clone(),
            engine,
        }
    }

    /// Removes the entries of deleted messages and chats. Leftovers of other kinds are passed over.
    pub async fn remove_entries(&self, leftovers: Vec<Leftover>) -> Result<()> {
        self.write(move |db| {
            for leftover in &leftovers {
                remove_entry(db, leftover)?;
            }
            Ok(())
        })
        .await
    }

    /// Rewrites the index without what is left of removed entries, where the database does not do so itself.
    pub async fn compact(&self) -> Result<()> {
        self.engine.compact(&self.database).await
    }

    /// Returns the `seq` up to which the account's events are in the index. An index of another recipe has none.
    pub(super) async fn indexed_through(&self, account: &AccountId) -> Result<Seq> {
        let account = account.clone();
        let sql = "SELECT seq FROM search_progress
                   WHERE account = ?1 AND (SELECT seq FROM search_progress WHERE account = '') = ?2";
        let seq = self
            .read(move |db| db.value(sql, params![account, INDEX_RECIPE]))
            .await?;
        Ok(seq.unwrap_or(0))
    }

    /// Returns the ids that may match, greatest first.
    pub(super) async fn candidates(&self, query: CandidateQuery) -> Result<Vec<i64>> {
        let engine = self.engine;
        self.read(move |db| engine.candidates(db, &query)).await
    }

    /// Runs `work` in one transaction that may change the index.
    pub(super) async fn write(
        &self,
        work: impl FnOnce(&DbConnection) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let kind = self.engine.write_transaction();
        self.database.on_search_index(kind, work).await
    }

    async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&DbConnection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let kind = TransactionKind::Read;
        self.database.on_search_index(kind, work).await
    }
}

fn remove_entry(db: &DbConnection, leftover: &Leftover) -> Result<()> {
    match leftover {
        Leftover::File(_) => Ok(()),
        Leftover::MessageEntry(id) => {
            db.execute("DELETE FROM message_search WHERE rowid = ?1", params![id])
        }
        Leftover::ChatEntry(id) => {
            db.execute("DELETE FROM chat_search WHERE rowid = ?1", params![id])?;
            let sql = "DELETE FROM chat_search_texts WHERE conversation_id = ?1";
            db.execute(sql, params![id])
        }
    }
}
