//! The queue of customers' files that are still to be fetched from their providers. Each fetch belongs to one node.

use std::sync::Arc;
use std::time::Duration;

use super::files::{self, FileRecords};
use crate::conversations::{self, is_first_held};
use crate::db::{self, Batch, DbConnection, Leftover, Result, Row, WriteScope, params};
use crate::domain::files::{Attachment, FileState, KINDS, UNKNOWN_TYPE, clean_name};
use crate::domain::ids::{AccountId, ConversationId, MediaId, MessageId, NumberId};
use crate::domain::inbound::Arrival;
use crate::domain::time::Timestamp;
use crate::people::AccountNumber;

const FETCHES_AT_A_TIME: u32 = 2000;

/// The next try of a fetch that a caller is waiting for comes within this time.
const HURRIED_WAIT: Duration = Duration::from_secs(1);

/// A file that is to be fetched from the provider.
#[derive(Clone)]
pub struct Fetch {
    pub account: AccountId,
    pub number: NumberId,
    pub conversation: ConversationId,
    pub file: Attachment,
    /// The provider's id for the file, or its link if the provider gave one.
    pub provider_id: String,
    /// The hash as the webhook gave it.
    pub sha256: Option<String>,
    pub failures: u32,
    /// How many of the latest failures in a row have looked lasting.
    pub lasting_in_a_row: u32,
    pub age: Duration,
}

/// What this node's fetcher has to do now, and how soon it has more.
pub struct MediaWork {
    pub fetches: Vec<Fetch>,
    /// Whether any fetch belongs to a node that is gone.
    pub has_orphans: bool,
    /// Whether any held event has waited as long as it may.
    pub has_overdue_holds: bool,
    /// The time until the next held event or postponed fetch is due.
    pub more_in: Option<Duration>,
}

/// The earliest due time of each kind of work.
#[derive(Default)]
struct EarliestDue {
    held_event: Option<Timestamp>,
    postponed_fetch: Option<Timestamp>,
    orphaned_fetch: Option<Timestamp>,
}

impl FileRecords {
    pub(in crate::media) async fn media_work(&self) -> Result<MediaWork> {
        let node = self.database.node();
        self.database.read(move |db| find_work(db, node)).await
    }

    /// Takes over the fetches of nodes that are gone, to be tried at once.
    pub(in crate::media) async fn adopt_fetches(&self) -> Result<()> {
        let sql = "UPDATE media_fetches SET node_id = ?1, due_at = ?2 WHERE node_id NOT IN (SELECT id FROM nodes)";
        let node = self.database.node();
        self.database
            .write(move |batch| batch.db.execute(sql, params![node, batch.now]))
            .await
    }

    /// Counts a failure, and sets the time of the next try.
    pub(in crate::media) async fn postpone_fetch(
        &self,
        fetch: &Fetch,
        wait: Duration,
        lasting_in_a_row: u32,
    ) -> Result<()> {
        let id = fetch.file.id.clone();
        let sql = "UPDATE media_fetches SET failures = failures + 1, lasting = ?3, due_at = ?2 WHERE media_id = ?1";
        self.database
            .write_in(WriteScope::account(&fetch.account), move |batch| {
                let due_at = batch.now + wait;
                batch.db.execute(sql, params![id, due_at, lasting_in_a_row])
            })
            .await
    }

    /// Brings the next try forward, because a caller is waiting for the file.
    pub(in crate::media) async fn hurry_fetch(
        &self,
        account: &AccountId,
        id: MediaId,
    ) -> Result<()> {
        let sql = "UPDATE media_fetches SET due_at = ?2 WHERE media_id = ?1 AND due_at > ?2";
        self.database
            .write_in(WriteScope::account(account), move |batch| {
                batch.db.execute(sql, params![id, batch.now + HURRIED_WAIT])
            })
            .await?;
        self.fetch_wanted.notify_one();
        Ok(())
    }

    /// Records the file as stored or as unavailable, and releases the message that was held for it.
    pub(in crate::media) async fn finish_fetch(
        &self,
        account: &AccountId,
        file: Attachment,
        sha256: Option<String>,
    ) -> Result<()> {
        let is_audio = self
            .database
            .write_in(WriteScope::account(account), move |batch| {
                finish(batch, &file, sha256.as_deref())
            })
            .await?;
        if is_audio {
            self.audio_fetched.notify_one();
        }
        Ok(())
    }
}

/// Queues an arriving message's file for `node` to fetch, and returns the file as the message shows it.
///
/// It returns `None` for a message without a file. A file that the provider gave no id for is unavailable at once.
pub fn expect_file(
    batch: &Batch<'_>,
    recipient: AccountNumber<'_>,
    (conversation, message): (ConversationId, MessageId),
    arrival: &Arrival,
    node: i64,
) -> Result<Option<Arc<Attachment>>> {
    if !KINDS.contains(&&*arrival.content.kind) {
        return Ok(None);
    }
    let member = |name: &str| arrival.content.part()[name].as_str();
    let mut file = Attachment {
        id: MediaId::random(),
        mime_type: member("mime_type").unwrap_or(UNKNOWN_TYPE).into(),
        file_name: member("filename").and_then(clean_name),
        byte_size: 0,
        state: FileState::Pending,
    };
    let Some(provider_id) = arrival.file_id() else {
        file.state = FileState::Unavailable;
        return Ok(Some(Arc::new(file)));
    };

    files::insert(batch, recipient.account, &file, None, provider_id)?;
    files::show_file_in(batch, &file.id, conversation, message)?;
    let number = recipient.number;
    let source = arrival.file_link.as_deref().unwrap_or(provider_id);
    let sha256 = member("sha256");
    let sql =
        "INSERT INTO media_fetches (media_id, message_id, conversation_id, number, provider_id,
                                          sha256, node_id, due_at)
               VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)";
    let values = params![
        file.id,
        message,
        conversation,
        number,
        source,
        sha256,
        node,
        batch.now
    ];
    batch.db.execute(sql, values)?;
    Ok(Some(Arc::new(file)))
}

fn find_work(db: &DbConnection, node: i64) -> Result<MediaWork> {
    let now = db.now()?;
    let earliest = earliest_due(db, node, now)?;
    let sql = "SELECT m.account, f.number, f.conversation_id, m.file, f.provider_id, f.sha256, f.failures,
                      m.created_at, f.lasting
               FROM media_fetches f JOIN media m ON m.id = f.media_id
               WHERE f.node_id = ?1 AND f.due_at <= ?2
               ORDER BY f.failures, f.message_id LIMIT ?3";
    let values = params![node, now, FETCHES_AT_A_TIME];
    let fetches = db.all(sql, values, |row| read_fetch(row, now))?;

    let due_times = [earliest.held_event, earliest.postponed_fetch];
    let next_due = due_times.into_iter().flatten().min();
    Ok(MediaWork {
        fetches,
        has_orphans: earliest.orphaned_fetch.is_some(),
        has_overdue_holds: earliest.held_event.is_some_and(|due| due <= now),
        more_in: next_due.map(|due| due.since(now)),
    })
}

fn earliest_due(db: &DbConnection, node: i64, now: Timestamp) -> Result<EarliestDue> {
    let sql = concat!(
        "SELECT (SELECT min(h.due_at) FROM held_events h WHERE ",
        is_first_held!(),
        "),
                (SELECT min(due_at) FROM media_fetches WHERE node_id = ?1 AND due_at > ?2),
                (SELECT min(due_at) FROM media_fetches WHERE node_id NOT IN (SELECT id FROM nodes))"
    );
    let found = db.first(sql, params![node, now], |row| {
        Ok(EarliestDue {
            held_event: row.get(0)?,
            postponed_fetch: row.get(1)?,
            orphaned_fetch: row.get(2)?,
        })
    })?;
    Ok(found.unwrap_or_default())
}

fn read_fetch(row: &Row<'_>, now: Timestamp) -> Result<Fetch> {
    Ok(Fetch {
        account: row.get(0)?,
        number: row.get(1)?,
        conversation: row.get(2)?,
        file: row.json(3)?.ok_or_else(|| db::damaged(3))?,
        provider_id: row.get(4)?,
        sha256: row.get(5)?,
        failures: row.get(6)?,
        age: now.since(row.get(7)?),
        lasting_in_a_row: row.get(8)?,
    })
}

/// Returns whether the file belongs to an audio message.
fn finish(batch: &mut Batch<'_>, file: &Attachment, sha256: Option<&str>) -> Result<bool> {
    let db = batch.db;
    let sql = "SELECT f.message_id, f.conversation_id, (SELECT kind FROM messages WHERE id = f.message_id)
               FROM media_fetches f WHERE f.media_id = ?1";
    let queued = db.first(sql, params![file.id], |row| {
        let message: MessageId = row.get(0)?;
        let conversation: ConversationId = row.get(1)?;
        let kind: Option<String> = row.get(2)?;
        Ok((message, conversation, kind))
    })?;
    let Some((message, conversation, kind)) = queued else {
        // If the file was erased while it was being fetched, the bytes that have just been stored must go too.
        if !files::exists(db, &file.id)? {
            db::schedule_cleanup(batch, &Leftover::File(file.id.clone()))?;
        }
        return Ok(false);
    };

    let json = db::json(file)?;
    let sql = "DELETE FROM media_fetches WHERE media_id = ?1";
    db.execute(sql, params![file.id])?;
    let sql = "UPDATE media SET file = ?2, sha256 = ?3 WHERE id = ?1";
    db.execute(sql, params![file.id, json, sha256])?;
    let sql = "UPDATE messages SET file = ?2 WHERE id = ?1";
    db.execute(sql, params![message, json])?;
    conversations::release_held(batch, conversation)?;
    Ok(kind.as_deref() == Some("audio"))
}
