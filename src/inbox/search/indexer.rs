//! The loop that builds the search index from the log.
//!
//! Searches read from the log what the index has not reached, so the index may trail. It waits during a burst.

use std::collections::{BTreeMap, HashMap};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Duration;

use ring::digest::{SHA256, digest};
use tokio::time::{Instant, sleep};

use super::index::SearchIndex;
use crate::db::{DbConnection, Duplicates, PendingRows, Result, params, row};
use crate::domain::identity::Identity;
use crate::domain::ids::{AccountId, ConversationId, MessageId, Seq};
use crate::log::{self, AFTER_MESSAGE, message_columns};
use crate::text_search::{index_entry, text_of_message, text_of_person};

const PAUSE_BETWEEN_ROUNDS: Duration = Duration::from_secs(1);

/// Once a round has taken this long, each account that is still behind gets only one more step in it.
const LONGEST_ROUND: Duration = Duration::from_secs(4);

const EVENTS_PER_STEP: i64 = 4000;

/// What the loop knows of one account's log.
struct IndexProgress {
    /// The log's last `seq` at the start of the latest round.
    head: Seq,
    is_caught_up: bool,
}

/// The entries for the events after `after`, up to and including `through`.
struct IndexAdditions {
    after: Seq,
    through: Seq,
    /// Each message's entry, in the order of their ids.
    messages: Vec<(MessageId, String)>,
    /// The searchable text of each chat that has had an event. It needs a new entry only if it has changed.
    chats: BTreeMap<ConversationId, String>,
}

impl SearchIndex {
    /// Keeps the index close behind the log, for as long as the relay runs.
    pub async fn keep_search_index(self: Arc<Self>) {
        let busy_events_per_second = self.database.profile().busy_events_per_second;
        while !self.adopt_recipe().await.unwrap_or(false) {
            sleep(PAUSE_BETWEEN_ROUNDS).await;
        }
        let mut accounts = HashMap::new();
        loop {
            sleep(PAUSE_BETWEEN_ROUNDS).await;
            let new_events = self.count_new_events(&mut accounts).await;
            if new_events <= busy_events_per_second {
                self.run_round(&mut accounts).await;
                // The database logs its own faults, and the next round tries again.
                let _ = self.refresh_stale_entries().await;
            }
        }
    }

    /// Notes where each account's log ends, and returns how many events have come since the last call.
    async fn count_new_events(&self, accounts: &mut HashMap<AccountId, IndexProgress>) -> i64 {
        // The database logs its own faults, and the next round tries again.
        let Ok(heads) = self.log.all_heads().await else {
            return 0;
        };
        let mut new_events = 0;
        for account in self.numbers.accounts() {
            let head = heads.get(&account).copied().unwrap_or(0);
            let progress = accounts.entry(account).or_insert(IndexProgress {
                head: 0,
                // An empty log has nothing to index.
                is_caught_up: head == 0,
            });
            if head != progress.head {
                new_events += head - progress.head;
                progress.head = head;
                progress.is_caught_up = false;
            }
        }
        new_events
    }

    async fn run_round(&self, accounts: &mut HashMap<AccountId, IndexProgress>) {
        let deadline = Instant::now() + LONGEST_ROUND;
        for (account, progress) in accounts {
            while !progress.is_caught_up {
                let Ok(had_work) = self.index_next_events(account).await else {
                    break;
                };
                progress.is_caught_up = !had_work;
                if Instant::now() > deadline {
                    break;
                }
            }
        }
    }

    /// Takes one step for an account, and returns whether there was anything to do.
    async fn index_next_events(&self, account: &AccountId) -> Result<bool> {
        let indexed = self.indexed_through(account).await?;
        let owned_account = account.clone();
        let read = move |db: &DbConnection| {
            let head = log::head(db, &owned_account)?;
            // A step starts at the next event that exists, since the log may have a long gap.
            let sql = "SELECT seq FROM events WHERE account = ?1 AND seq > ?2 ORDER BY seq LIMIT 1";
            let next = db
                .value(sql, params![owned_account, indexed])?
                .unwrap_or(head);
            let through = head.min(next + EVENTS_PER_STEP - 1);
            read_additions(db, &owned_account, indexed, through)
        };
        let additions = self.database.read(read).await?;

        if additions.through == indexed {
            return Ok(false);
        }
        if additions.through < indexed {
            // The index is ahead of the log, as after restoring a backup, so it is built again.
            self.clear().await?;
            return Ok(true);
        }
        let account = account.clone();
        self.write(move |db| write_additions(db, &account, &additions))
            .await?;
        Ok(true)
    }
}

fn read_additions(
    db: &DbConnection,
    account: &AccountId,
    after: Seq,
    through: Seq,
) -> Result<IndexAdditions> {
    let sql = concat!(
        "SELECT ",
        message_columns!(),
        ", c.id, c.contact FROM events e
         JOIN conversations c ON c.id = e.conversation_id
         LEFT JOIN messages m ON m.id = e.message_id AND e.kind = 'message'
         WHERE e.account = ?1 AND e.seq > ?2 AND e.seq <= ?3"
    );
    let mut messages = Vec::new();
    let mut chats = BTreeMap::new();
    db.scan(sql, params![account, after, through], |row| {
        if let Some(message) = log::read_message_if_present(row)? {
            let entry = index_entry(account, &text_of_message(&message.content));
            messages.push((message.id, entry));
        }
        let person: Identity = row.json(AFTER_MESSAGE + 1)?.unwrap_or_default();
        chats.insert(row.get(AFTER_MESSAGE)?, text_of_person(&person));
        Ok(ControlFlow::Continue(()))
    })?;
    // FTS5 starts a new segment whenever an id goes back.
    messages.sort_unstable_by_key(|(id, _)| *id);
    Ok(IndexAdditions {
        after,
        through,
        messages,
        chats,
    })
}

fn write_additions(
    db: &DbConnection,
    account: &AccountId,
    additions: &IndexAdditions,
) -> Result<()> {
    let sql = "INSERT INTO search_progress (account, seq) VALUES (?1, ?3)
               ON CONFLICT (account) DO UPDATE SET seq = ?3 WHERE search_progress.seq = ?2";
    if !db.changes(sql, params![account, additions.after, additions.through])? {
        // Another node has been quicker.
        return Ok(());
    }

    let messages = additions.messages.iter();
    let rows = messages.map(|(id, entry)| row![*id, *entry]);
    db.insert_all("message_search (rowid, pieces)", Duplicates::Fail, rows)?;

    let mut updates = Vec::new();
    for (id, text) in &additions.chats {
        updates.push((id, text, update_text_hash(db, *id, text)?));
    }
    let mut changed_chats = Vec::new();
    for (id, text, update) in updates {
        if update.first(db)?.is_some() {
            db.execute("DELETE FROM chat_search WHERE rowid = ?1", params![id])?;
            changed_chats.push((*id, index_entry(account, text)));
        }
    }
    let rows = changed_chats.iter().map(|(id, entry)| row![*id, *entry]);
    db.insert_all("chat_search (rowid, pieces)", Duplicates::Fail, rows)
}

/// Stores a hash of the chat's text. The answer has a row if it differs from the one that was stored before.
fn update_text_hash(
    db: &DbConnection,
    chat: ConversationId,
    text: &str,
) -> Result<PendingRows<()>> {
    let hash = digest(&SHA256, text.as_bytes()).as_ref()[..8].to_vec();
    let sql = "INSERT INTO chat_search_texts (conversation_id, hash) VALUES (?1, ?2)
               ON CONFLICT (conversation_id) DO UPDATE SET hash = ?2 WHERE chat_search_texts.hash <> ?2
               RETURNING conversation_id";
    db.pipeline(sql, params![chat, hash], |_| Ok(()))
}
