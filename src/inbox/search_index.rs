//! The search index, which is built from the log by a task of its own.
//!
//! On SQLite it is FTS5, in a file apart, so that writing it never holds the log's lock. The file can
//! be deleted, and is then built again. On PostgreSQL it is a GIN index over arrays.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::db::{
    Database, DbConnection, Duplicates, Leftover, Result, TransactionKind, params, row,
};
use crate::domain::identity::Identity;
use crate::domain::ids::{AccountId, ConversationId, MessageId, Seq};
use crate::log::{self, AFTER_MESSAGE, EventLog, message_columns};
use crate::numbers::Numbers;
use crate::text_search::{index_entry, text_of_message, text_of_person};

const EVENTS_AT_A_TIME: i64 = 4000;

pub enum Corpus {
    Messages,
    Chats,
}

fn progress(db: &DbConnection, account: &AccountId) -> Result<Seq> {
    Ok(db
        .value(
            "SELECT seq FROM search_progress WHERE account = ?1",
            params![account],
        )?
        .unwrap_or(0))
}

#[derive(Default)]
struct Additions {
    messages: Vec<(MessageId, String)>,
    people: BTreeMap<ConversationId, String>,
}

fn read_additions(
    db: &DbConnection,
    account: &AccountId,
    after: Seq,
    through: Seq,
) -> Result<Additions> {
    let sql = concat!(
        "SELECT ", message_columns!(), ", c.id, c.contact FROM events e JOIN conversations c ON c.id = e.conversation_id
         LEFT JOIN messages m ON m.id = e.message_id AND e.kind = 'message' WHERE e.account = ?1 AND e.seq > ?2 AND e.seq <= ?3"
    );
    let mut new = Additions::default();
    db.scan(sql, params![account, after, through], |row| {
        new.messages
            .extend(log::read_message_if_present(row)?.map(|message| {
                (
                    message.id,
                    index_entry(account, &text_of_message(&message.content)),
                )
            }));
        let who: Identity = row.json(AFTER_MESSAGE + 1)?.unwrap_or_default();
        new.people
            .insert(row.get(AFTER_MESSAGE)?, text_of_person(&who));
        Ok(std::ops::ControlFlow::Continue(()))
    })?;
    // FTS5 starts a new segment whenever an id goes back.
    new.messages.sort_unstable_by_key(|(id, _)| *id);
    Ok(new)
}

fn write_additions(
    db: &DbConnection,
    account: &AccountId,
    (after, through): (Seq, Seq),
    new: &Additions,
) -> Result<()> {
    let sql = "INSERT INTO search_progress (account, seq) VALUES (?1, ?3) ON CONFLICT (account) DO UPDATE SET seq = ?3 WHERE search_progress.seq = ?2";
    // Another node may have been quicker.
    if !db.changes(sql, params![account, after, through])? {
        return Ok(());
    }
    db.insert_all(
        "message_search (rowid, pieces)",
        Duplicates::Fail,
        new.messages.iter().map(|(id, entry)| row![*id, *entry]),
    )?;
    let mut changed = Vec::new();
    for (id, text) in &new.people {
        let (hash, sql) = (ring::digest::digest(&ring::digest::SHA256, text.as_bytes()).as_ref()[..8].to_vec(), "INSERT INTO chat_search_texts (conversation_id, hash)
            VALUES (?1, ?2) ON CONFLICT (conversation_id) DO UPDATE SET hash = ?2 WHERE chat_search_texts.hash <> ?2");
        if db.changes(sql, params![id, hash])? {
            db.execute("DELETE FROM chat_search WHERE rowid = ?1", params![id])?;
            changed.push((*id, index_entry(account, text)));
        }
    }
    db.insert_all(
        "chat_search (rowid, pieces)",
        Duplicates::Fail,
        changed.iter().map(|(id, entry)| row![*id, *entry]),
    )
}

/// The index of messages and chats by their text.
pub struct SearchIndex {
    pub(super) database: Arc<Database>,
    pub(super) log: Arc<EventLog>,
    pub(super) numbers: Arc<Numbers>,
}

impl SearchIndex {
    pub fn new(database: &Arc<Database>, log: &Arc<EventLog>, numbers: &Arc<Numbers>) -> Self {
        Self {
            database: database.clone(),
            log: log.clone(),
            numbers: numbers.clone(),
        }
    }

    async fn on_index<T: Send + 'static>(
        &self,
        access: TransactionKind,
        work: impl FnOnce(&DbConnection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.database.on_search_index(access, work).await
    }

    /// The account's events up to here are in the index.
    pub async fn searchable_through(&self, account: &AccountId) -> Result<Seq> {
        let account = account.clone();
        self.on_index(TransactionKind::Read, move |db| progress(db, &account))
            .await
    }

    /// Indexes the account's next events. False when there were none.
    pub async fn extend_search_index(&self, account: &AccountId) -> Result<bool> {
        let (after, reader, writer) = (
            self.searchable_through(account).await?,
            account.clone(),
            account.clone(),
        );
        let (head, new) = self
            .database
            .read(move |db| {
                let head = log::head(db, &reader)?;
                Ok((
                    head,
                    read_additions(db, &reader, after, head.min(after + EVENTS_AT_A_TIME))?,
                ))
            })
            .await?;
        let access = self.index_access();
        if head < after {
            // The index is of a later state than the store, as after restoring a backup.
            let tables = [
                "message_search",
                "chat_search",
                "chat_search_texts",
                "search_progress",
            ];
            self.on_index(access, move |db| {
                tables
                    .iter()
                    .try_for_each(|table| db.execute(&format!("DELETE FROM {table}"), &[]))
            })
            .await?;
        } else if head > after {
            self.on_index(access, move |db| {
                write_additions(
                    db,
                    &writer,
                    (after, head.min(after + EVENTS_AT_A_TIME)),
                    &new,
                )
            })
            .await?;
        }
        Ok(head != after)
    }

    fn index_access(&self) -> TransactionKind {
        if !self.database.profile().has_search_file {
            TransactionKind::Unordered
        } else {
            TransactionKind::Write
        }
    }

    pub async fn remove_from_search(&self, leftovers: Vec<Leftover>) -> Result<()> {
        let remove = |db: &DbConnection, leftover: &Leftover| match leftover {
            Leftover::File(_) => Ok(()),
            Leftover::MessageEntry(id) => {
                db.execute("DELETE FROM message_search WHERE rowid = ?1", params![id])
            }
            Leftover::ChatEntry(id) => {
                db.execute("DELETE FROM chat_search WHERE rowid = ?1", params![id])?;
                db.execute(
                    "DELETE FROM chat_search_texts WHERE conversation_id = ?1",
                    params![id],
                )
            }
        };
        self.on_index(self.index_access(), move |db| {
            leftovers.iter().try_for_each(|one| remove(db, one))
        })
        .await
    }

    /// FTS5 only marks a row as deleted. This rewrites the index without those, a little at a time.
    pub async fn compact_search_file(&self) -> Result<()> {
        if !self.database.profile().has_search_file {
            return Ok(());
        }
        for table in ["message_search", "chat_search"] {
            let merge = move |pages: i64| {
                self.on_index(TransactionKind::Write, move |db| {
                    let changes = || {
                        db.value::<i64>("SELECT total_changes()", &[])
                            .map(Option::unwrap_or_default)
                    };
                    let before = changes()?;
                    db.execute(
                        &format!("INSERT INTO {table} ({table}, rank) VALUES ('merge', ?1)"),
                        params![pages],
                    )?;
                    Ok(changes()? - before >= 2)
                })
            };
            // Only a negative count starts a merge of everything, and each one starts it anew.
            let mut pages = -200;
            while merge(pages).await? {
                pages = 200;
                tokio::time::sleep(std::time::Duration::from_millis(50)).await;
            }
        }
        Ok(())
    }

    /// The greatest ids below `before` whose entries have all of these pieces.
    pub async fn candidates(
        &self,
        corpus: Corpus,
        pieces: &str,
        before: i64,
        most: i64,
    ) -> Result<Vec<i64>> {
        macro_rules! select {
            ($table:literal) => {
                match !self.database.profile().has_search_file {
                    true => concat!("SELECT rowid FROM ", $table, " WHERE string_to_array(pieces, ' ') @> string_to_array(?1, ' ') AND rowid + 0 < ?2 ORDER BY rowid + 0 DESC LIMIT ?3"),
                    false => concat!("SELECT rowid FROM ", $table, " WHERE ", $table, " MATCH ?1 AND rowid < ?2 ORDER BY rowid DESC LIMIT ?3"),
                }
            };
        }
        let (sql, pieces) = (
            if matches!(corpus, Corpus::Messages) {
                select!("message_search")
            } else {
                select!("chat_search")
            },
            pieces.to_owned(),
        );
        self.on_index(TransactionKind::Read, move |db| {
            if db.choose(crate::db::PerBackend { sqlite: false, postgres: true }) {
                // GIN gives every match before any is sorted, so a common phrase is first sought among the newest.
                let newest = "SELECT rowid FROM (SELECT * FROM message_search WHERE rowid < ?2 ORDER BY rowid DESC LIMIT ?3 * 4::bigint) AS newest
                              WHERE pieces LIKE ALL (string_to_array('%' || replace(?1, ' ', '% %') || '%', ' ')) ORDER BY rowid DESC LIMIT ?3";
                if matches!(corpus, Corpus::Messages) {
                    let found = db.all(newest, params![pieces, before, most], |row| row.get(0))?;
                    if found.len() as i64 == most {
                        return Ok(found);
                    }
                }
                // GIN has no other kind of scan, and our sessions have this one off.
                db.value::<String>("SELECT set_config('enable_bitmapscan', 'on', true)", &[])?;
            }
            db.all(sql, params![pieces, before, most], |row| row.get(0))
        })
        .await
    }
}
