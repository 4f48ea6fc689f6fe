//! The queue of voice notes that are still to be transcribed. Each belongs to one node.
//!
//! A voice note leaves the queue in the transaction that records its outcome. So a call that a crash has cut short is
//! made again, and of two nodes that have made the same call, only the first records anything.

use std::sync::Arc;
use std::time::Duration;

use super::client::CurrentTranscriptionClient;
use super::rules::{self, NextTry};
use crate::conversations;
use crate::db::{self, Batch, Database, DbConnection, Result, Row, WriteScope, params};
use crate::domain::files::{Attachment, FileState};
use crate::domain::ids::{AccountId, MessageId};
use crate::domain::message::Message;
use crate::domain::time::Timestamp;
use crate::inbox;
use crate::metrics::{METRICS, TranscriptOutcome};

/// While an account has this many voice notes in the queue, its new ones go on without a transcript.
const MAX_PENDING_PER_ACCOUNT: i64 = 1000;

/// A voice note in the queue.
#[derive(Clone)]
pub struct PendingTranscript {
    pub account: AccountId,
    pub message: MessageId,
    pub failures: u32,
    /// When its message goes on without it.
    pub deadline: Timestamp,
}

/// What this node has to do now, and how soon it has more.
pub struct TranscriptionWork {
    /// The first few voice notes of each account whose files have been fetched, and whose next try is due.
    pub due: Vec<PendingTranscript>,
    /// Whether any voice note belongs to a node that is gone.
    pub has_orphans: bool,
    /// The time until the next postponed try.
    pub more_in: Option<Duration>,
}

/// Queues a customer's new message for `node` to transcribe, if it is a voice note and transcription is on.
///
/// Returns until when the message is to wait for its transcript. Other messages give `None`, and cost no query.
pub fn expect_transcript(
    batch: &Batch<'_>,
    account: &AccountId,
    message: &Message,
    node: i64,
) -> Result<Option<Timestamp>> {
    let Some(file) = &message.file else {
        return Ok(None);
    };
    if file.state != FileState::Pending || !rules::is_voice_note(&message.content, file) {
        return Ok(None);
    }
    let Some(client) = batch.state::<CurrentTranscriptionClient>().get() else {
        return Ok(None);
    };

    let sql = "SELECT count(*) FROM pending_transcripts WHERE account = ?1";
    let queued: i64 = batch.db.value(sql, params![account])?.unwrap_or(0);
    if queued >= MAX_PENDING_PER_ACCOUNT {
        tracing::warn!(%account, id = %message.id, "a voice note is not transcribed, since too many are waiting");
        METRICS.transcribed(account, TranscriptOutcome::Skipped);
        return Ok(None);
    }

    let deadline = batch.now + client.settings.deadline;
    let sql =
        "INSERT INTO pending_transcripts (message_id, account, media_id, node_id, due_at, deadline)
               VALUES (?1, ?2, ?3, ?4, ?5, ?6)";
    let values = params![message.id, account, file.id, node, batch.now, deadline];
    batch.db.execute(sql, values)?;
    Ok(Some(deadline))
}

/// Takes a message that is being deleted out of the queue. The result of a call that is open for it is then dropped.
pub fn forget_pending_transcript(db: &DbConnection, message: MessageId) -> Result<()> {
    let sql = "DELETE FROM pending_transcripts WHERE message_id = ?1";
    db.execute(sql, params![message])
}

pub struct TranscriptQueue {
    database: Arc<Database>,
}

impl TranscriptQueue {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    /// Finds this node's work, with at most `per_account` voice notes of each account.
    pub async fn work(&self, per_account: u32) -> Result<TranscriptionWork> {
        let node = self.database.node();
        let find = move |db: &DbConnection| find_work(db, node, per_account);
        self.database.read(find).await
    }

    /// Takes over the voice notes of nodes that are gone.
    pub async fn adopt_orphans(&self) -> Result<()> {
        let sql = "UPDATE pending_transcripts SET node_id = ?1 WHERE node_id NOT IN (SELECT id FROM nodes)";
        let node = self.database.node();
        self.database
            .write(move |batch| batch.db.execute(sql, params![node]))
            .await
    }

    /// Returns the voice note's file as it is now, or `None` if its message has been deleted.
    pub async fn file_of(&self, pending: &PendingTranscript) -> Result<Option<Arc<Attachment>>> {
        let id = pending.message;
        let find = move |db: &DbConnection| conversations::message_in(db, None, id);
        let found = self.database.read(find).await?;
        Ok(found.and_then(|(message, _)| message.file))
    }

    /// Counts a failure, sets the time of the next try, and releases the message unless it is to wait for that.
    pub async fn postpone(&self, pending: &PendingTranscript, next: NextTry) -> Result<()> {
        let id = pending.message;
        let sql = "UPDATE pending_transcripts SET failures = failures + 1, due_at = ?2 WHERE message_id = ?1";
        let scope = WriteScope::account(&pending.account);
        self.database
            .write_in(scope, move |batch| {
                batch.db.execute(sql, params![id, batch.now + next.after])?;
                if !next.keeps_holding {
                    conversations::stop_awaiting_transcript(batch, id)?;
                }
                Ok(())
            })
            .await
    }

    /// Takes the voice note out of the queue, stores its transcript if it has one, and releases its message.
    pub async fn finish(
        &self,
        pending: &PendingTranscript,
        transcript: Option<String>,
    ) -> Result<FinishedTranscript> {
        let pending = pending.clone();
        let scope = WriteScope::account(&pending.account);
        self.database
            .write_in(scope, move |batch| {
                finish(batch, &pending, transcript.as_deref())
            })
            .await
    }
}

/// Where a voice note's message was when its outcome was recorded.
#[derive(Clone, Copy)]
pub enum FinishedTranscript {
    /// Its event was still held, so the event has the outcome.
    BeforeEvent,
    AfterEvent,
    /// It had been deleted, or another node had finished it. Nothing was recorded.
    Superfluous,
}

fn find_work(db: &DbConnection, node: i64, per_account: u32) -> Result<TranscriptionWork> {
    let now = db.now()?;
    // Voice notes that can still meet their deadlines go first, so that a backlog does not make every new one late.
    let sql = "SELECT account, message_id, failures, deadline
               FROM (SELECT p.account, p.message_id, p.failures, p.deadline,
                            row_number() OVER (
                                PARTITION BY p.account
                                ORDER BY CASE WHEN p.deadline > ?2 THEN 0 ELSE 1 END, p.message_id) AS place
                     FROM pending_transcripts p
                     WHERE p.node_id = ?1 AND p.due_at <= ?2
                       AND NOT EXISTS (SELECT 1 FROM media_fetches f WHERE f.media_id = p.media_id)) AS ready
               WHERE place <= ?3 ORDER BY place, message_id";
    let due = db.all(sql, params![node, now, per_account], read_pending)?;

    let sql = "SELECT min(due_at) FROM pending_transcripts WHERE node_id = ?1 AND due_at > ?2";
    let next_due: Option<Timestamp> = db.value(sql, params![node, now])?;

    let sql = "SELECT message_id FROM pending_transcripts
               WHERE node_id <> ?1 AND node_id NOT IN (SELECT id FROM nodes) LIMIT 1";
    let orphan: Option<MessageId> = db.value(sql, params![node])?;
    Ok(TranscriptionWork {
        due,
        has_orphans: orphan.is_some(),
        more_in: next_due.map(|due| due.since(now)),
    })
}

fn read_pending(row: &Row<'_>) -> Result<PendingTranscript> {
    Ok(PendingTranscript {
        account: row.get(0)?,
        message: row.get(1)?,
        failures: row.get(2)?,
        deadline: row.get(3)?,
    })
}

fn finish(
    batch: &mut Batch<'_>,
    pending: &PendingTranscript,
    transcript: Option<&str>,
) -> Result<FinishedTranscript> {
    let id = pending.message;
    let sql = "DELETE FROM pending_transcripts WHERE message_id = ?1";
    if !batch.db.changes(sql, params![id])? {
        return Ok(FinishedTranscript::Superfluous);
    }
    // A node of an earlier release deletes a message without taking it out of the queue.
    let Some((message, _)) = conversations::message_in(batch.db, None, id)? else {
        return Ok(FinishedTranscript::Superfluous);
    };

    if let Some(transcript) = transcript {
        let mut notes = message.content.notes.clone().unwrap_or_default();
        notes.transcript = Some(transcript.to_owned());
        let sql = "UPDATE messages SET notes = ?2 WHERE id = ?1";
        batch.db.execute(sql, params![id, db::json(&notes)?])?;
    }
    let was_held = conversations::stop_awaiting_transcript(batch, id)?;
    if was_held {
        return Ok(FinishedTranscript::BeforeEvent);
    }
    if transcript.is_some() {
        inbox::mark_search_entry_stale(batch, &pending.account, id)?;
    }
    Ok(FinishedTranscript::AfterEvent)
}
