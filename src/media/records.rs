//! What is known of each file, the queue of those to fetch, and their copies at providers.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;

use crate::conversations::{self, current_id};
use crate::db::{self, Batch, Database, DbConnection, Leftover, Result, params};
use crate::domain::files::{self, Attachment, FileState};
use crate::domain::ids::{AccountId, ConversationId, MediaId, MessageId, NumberId};
use crate::domain::inbound::Arrival;
use crate::domain::time::Timestamp;
use crate::people::AccountNumber;
use crate::routing::{Viewer, is_visible};

/// Meta keeps an upload for 30 days.
const UPLOAD_LASTS: Duration = Duration::from_secs(29 * 24 * 60 * 60);
const FETCHES_AT_A_TIME: u32 = 2000;

/// A file that is to be fetched from the provider.
#[derive(Clone)]
pub struct Fetch {
    pub account: AccountId,
    pub number: NumberId,
    pub conversation: ConversationId,
    pub file: Attachment,
    pub provider_id: String,
    /// As the webhook gave it.
    pub sha256: Option<String>,
    pub failures: u32,
    pub lasting_in_a_row: u32,
    pub age: Duration,
}

/// What the fetcher has to do now, and how soon it has more.
pub struct MediaWork {
    pub fetches: Vec<Fetch>,
    pub has_orphans: bool,
    pub has_overdue_holds: bool,
    pub more_in: Option<Duration>,
}

pub struct StoredFile {
    pub file: Attachment,
    /// In hex; `None` until the file is stored.
    pub sha256: Option<String>,
}

fn insert_file(
    batch: &Batch<'_>,
    account: &AccountId,
    file: &Attachment,
    sha256: Option<&str>,
    cloud_id: &str,
) -> Result<()> {
    // A longer one is no real id, and too long for an index.
    let cloud_id = Some(cloud_id).filter(|id| id.len() <= 255);
    let sql = "INSERT INTO media (id, account, file, sha256, cloud_id, created_at, used_at) VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?6)";
    batch.db.execute(
        sql,
        params![
            file.id,
            account,
            db::json(file)?,
            sha256,
            cloud_id,
            batch.now
        ],
    )
}

/// Lets the conversation's widgets fetch the file.
pub fn show_file_in(
    batch: &Batch<'_>,
    file: &MediaId,
    conversation: ConversationId,
    message: MessageId,
) -> Result<()> {
    batch.db.execute(
        "UPDATE media SET used_at = ?2 WHERE id = ?1",
        params![file, batch.now],
    )?;
    let sql = "INSERT INTO media_uses (media_id, conversation_id, message_id) VALUES (?1, ?2, ?3) ON CONFLICT DO NOTHING";
    batch.db.execute(sql, params![file, conversation, message])
}

/// Queues the message's file, if it has one, for `node` to fetch.
pub fn expect_file(
    batch: &Batch<'_>,
    place: AccountNumber<'_>,
    (conversation, message): (ConversationId, MessageId),
    arrival: &Arrival,
    node: i64,
) -> Result<Option<Arc<Attachment>>> {
    if !files::KINDS.contains(&&*arrival.content.kind) {
        return Ok(None);
    }
    let told = |name: &str| arrival.content.part()[name].as_str();
    let file = Attachment {
        id: MediaId::random(),
        mime_type: told("mime_type").unwrap_or(files::UNKNOWN_TYPE).into(),
        file_name: told("filename").and_then(files::clean_name),
        byte_size: 0,
        state: arrival
            .file_id()
            .map_or(FileState::Unavailable, |_| FileState::Pending),
    };
    if let Some(provider_id) = arrival.file_id() {
        insert_file(batch, place.account, &file, None, provider_id)?;
        show_file_in(batch, &file.id, conversation, message)?;
        let source = arrival.file_link.as_deref().unwrap_or(provider_id);
        batch.db.execute(
            "INSERT INTO media_fetches (media_id, message_id, conversation_id, number, provider_id,
                                        sha256, node_id, due_at)
             VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8)",
            params![
                file.id,
                message,
                conversation,
                place.number,
                source,
                told("sha256"),
                node,
                batch.now
            ],
        )?;
    }
    Ok(Some(Arc::new(file)))
}

/// The provider's id for our file, if it still has it.
pub fn upload_of(batch: &Batch<'_>, file: &MediaId, number: &NumberId) -> Result<Option<String>> {
    let sql = "SELECT provider_id FROM media_uploads WHERE media_id = ?1 AND number = ?2 AND expires_at > ?3";
    batch.db.value(sql, params![file, number, batch.now])
}

pub fn forget_upload(batch: &Batch<'_>, file: &MediaId, number: &NumberId) -> Result<()> {
    batch.db.execute(
        "DELETE FROM media_uploads WHERE media_id = ?1 AND number = ?2",
        params![file, number],
    )
}

fn media_work(db: &DbConnection, node: i64) -> Result<MediaWork> {
    let now = db.now()?;
    let sql = "SELECT (SELECT min(due_at) FROM held_events),
                      (SELECT min(due_at) FROM media_fetches WHERE node_id = ?1 AND due_at > ?2),
                      (SELECT min(due_at) FROM media_fetches WHERE node_id NOT IN (SELECT id FROM nodes))";
    let times = db.first(sql, params![node, now], |row| {
        Ok([row.get(0)?, row.get(1)?, row.get(2)?])
    })?;
    let [hold, retry, orphan]: [Option<Timestamp>; 3] = times.unwrap_or_default();
    let sql = "SELECT m.account, f.number, f.conversation_id, m.file, f.provider_id, f.sha256, f.failures, m.created_at,
                      f.lasting
               FROM media_fetches f JOIN media m ON m.id = f.media_id
               WHERE f.node_id = ?1 AND f.due_at <= ?2 ORDER BY f.failures, f.message_id LIMIT ?3";
    let fetches = db.all(sql, params![node, now, FETCHES_AT_A_TIME], |row| {
        Ok(Fetch {
            account: row.get(0)?,
            number: row.get(1)?,
            conversation: row.get(2)?,
            file: row.json(3)?.ok_or_else(|| db::damaged(3))?,
            provider_id: row.get(4)?,
            sha256: row.get(5)?,
            failures: row.get(6)?,
            lasting_in_a_row: row.get(8)?,
            age: now.since(row.get(7)?),
        })
    })?;
    Ok(MediaWork {
        fetches,
        has_orphans: orphan.is_some(),
        has_overdue_holds: hold.is_some_and(|due| due <= now),
        more_in: hold
            .into_iter()
            .chain(retry)
            .min()
            .map(|due| due.since(now)),
    })
}

/// The messages that have it show it as unavailable afterwards.
pub fn forget_file(db: &DbConnection, id: &MediaId) -> Result<()> {
    let found = db.first("SELECT file FROM media WHERE id = ?1", params![id], |row| {
        row.json::<Attachment>(0)
    })?;
    if let Some(file) = found.flatten() {
        let sql = "UPDATE messages SET file = ?2 WHERE file LIKE '%' || ?1 || '%' AND id IN (SELECT message_id FROM media_uses WHERE media_id = ?1)";
        db.execute(
            sql,
            params![
                id,
                db::json(&Attachment {
                    state: FileState::Unavailable,
                    ..file
                })?
            ],
        )?;
    }
    let statements = [
        "DELETE FROM media WHERE id = ?1",
        "DELETE FROM media_uses WHERE media_id = ?1",
        "DELETE FROM media_fetches WHERE media_id = ?1",
        "DELETE FROM media_uploads WHERE media_id = ?1",
    ];
    statements
        .iter()
        .try_for_each(|sql| db.execute(sql, params![id]))
}

/// What the database knows of each file.
pub struct FileRecords {
    pub(super) database: Arc<Database>,
    /// Notified when a file has been queued for fetching, or is waited for.
    pub fetch_wanted: Arc<Notify>,
}

impl FileRecords {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
            fetch_wanted: Arc::default(),
        }
    }

    /// Of the chats that have the file, one that the viewer's lists have, and the latest few, which may be routed to it.
    pub async fn chats_with_file(
        &self,
        viewer: Viewer,
        id: MediaId,
    ) -> Result<Vec<ConversationId>> {
        let listed = concat!(
            "SELECT c.id FROM media_uses u JOIN conversations c ON c.id = ",
            current_id!("u.conversation_id"),
            " WHERE u.media_id = ?1 AND ",
            is_visible!("?2"),
            " LIMIT 1"
        );
        let latest = "SELECT conversation_id FROM media_uses WHERE media_id = ?1 ORDER BY message_id DESC LIMIT 20";
        self.database
            .read(move |db| {
                let mut found =
                    db.all(listed, params![id, viewer.visible(db)?.listed()], |row| {
                        row.get(0)
                    })?;
                found.extend(db.all(latest, params![id], |row| row.get::<ConversationId>(0))?);
                Ok(found)
            })
            .await
    }

    pub async fn add_file(
        &self,
        account: AccountId,
        file: Attachment,
        sha256: String,
    ) -> Result<()> {
        self.database
            .write(move |batch| insert_file(batch, &account, &file, Some(&sha256), &file.id))
            .await
    }

    /// With `within`, only a file that is in a message of that conversation.
    pub async fn get(
        &self,
        account: &AccountId,
        id: &MediaId,
        within: Option<ConversationId>,
    ) -> Result<Option<StoredFile>> {
        let (account, id) = (account.clone(), id.clone());
        let sql =
            "SELECT file, sha256 FROM media WHERE id = ?1 AND account = ?2 AND (?3 = 0 OR EXISTS (
                       SELECT 1 FROM media_uses u JOIN conversations c ON c.id = u.conversation_id
                       WHERE u.media_id = ?1 AND coalesce(c.merged_into, c.id) = ?4))";
        self.database
            .read(move |db| {
                db.first(sql, params![id, account, within.is_some(), within], |row| {
                    Ok(StoredFile {
                        file: row.json(0)?.ok_or_else(|| db::damaged(0))?,
                        sha256: row.get(1)?,
                    })
                })
            })
            .await
    }

    pub async fn has_file(&self, id: MediaId) -> Result<bool> {
        let found = self
            .database
            .read(move |db| db.value::<MediaId>("SELECT id FROM media WHERE id = ?1", params![id]));
        Ok(found.await?.is_some())
    }

    /// The file that the Cloud API's routes know by this id.
    pub async fn file_known_as(
        &self,
        account: &AccountId,
        cloud_id: String,
    ) -> Result<Option<MediaId>> {
        let (account, sql) = (
            account.clone(),
            "SELECT id FROM media WHERE account = ?1 AND cloud_id = ?2 ORDER BY created_at DESC LIMIT 1",
        );
        self.database
            .read(move |db| db.value(sql, params![account, cloud_id]))
            .await
    }

    /// Hides the file from the Cloud API's routes. Returns whether it is gone altogether, as it is
    /// unless a message has it.
    pub async fn withdraw_file(&self, account: AccountId, id: MediaId) -> Result<bool> {
        self.database.write(move |batch| {
            let sql = "UPDATE media SET cloud_id = NULL WHERE account = ?1 AND cloud_id = (SELECT cloud_id FROM media WHERE id = ?2)";
            batch.db.execute(sql, params![account, id])?;
            let sql = "DELETE FROM media WHERE id = ?1 AND NOT EXISTS (SELECT 1 FROM media_uses WHERE media_id = ?1)";
            batch.db.changes(sql, params![id])
        })
        .await
    }

    pub async fn media_work(&self) -> Result<MediaWork> {
        let node = self.database.node();
        self.database.read(move |db| media_work(db, node)).await
    }

    /// Takes over the fetches of nodes that are gone, to be tried at once.
    pub async fn adopt_fetches(&self) -> Result<()> {
        let sql = "UPDATE media_fetches SET node_id = ?1, due_at = ?2 WHERE node_id NOT IN (SELECT id FROM nodes)";
        let node = self.database.node();
        self.database
            .write(move |batch| batch.db.execute(sql, params![node, batch.now]))
            .await
    }

    pub async fn postpone_fetch(
        &self,
        id: MediaId,
        wait: Duration,
        lasting_in_a_row: u32,
    ) -> Result<()> {
        let sql = "UPDATE media_fetches SET failures = failures + 1, lasting = ?3, due_at = ?2 WHERE media_id = ?1";
        self.database
            .write(move |batch| {
                batch
                    .db
                    .execute(sql, params![id, batch.now + wait, lasting_in_a_row])
            })
            .await
    }

    /// Someone is waiting for the file, so its next try comes soon.
    pub async fn hurry_fetch(&self, id: MediaId) -> Result<()> {
        let sql = "UPDATE media_fetches SET due_at = ?2 WHERE media_id = ?1 AND due_at > ?2";
        self.database
            .write(move |batch| {
                batch
                    .db
                    .execute(sql, params![id, batch.now + Duration::from_secs(1)])
            })
            .await?;
        self.fetch_wanted.notify_one();
        Ok(())
    }

    /// Records the file as stored or unavailable, and lets its message go.
    pub async fn finish_fetch(&self, file: Attachment, sha256: Option<String>) -> Result<()> {
        self.database
            .write(move |batch| {
                let (db, json) = (batch.db, db::json(&file)?);
                let sql =
                    "SELECT message_id, conversation_id FROM media_fetches WHERE media_id = ?1";
                let found = db.first(sql, params![file.id], |row| {
                    Ok((row.get::<MessageId>(0)?, row.get(1)?))
                })?;
                let Some((message, conversation)) = found else {
                    // It may have been erased while it was being fetched.
                    let known = db
                        .value::<MediaId>("SELECT id FROM media WHERE id = ?1", params![file.id])?;
                    return known.map_or_else(
                        || db::leave_over(batch, &Leftover::File(file.id.clone())),
                        |_| Ok(()),
                    );
                };
                db.execute(
                    "DELETE FROM media_fetches WHERE media_id = ?1",
                    params![file.id],
                )?;
                db.execute(
                    "UPDATE media SET file = ?2, sha256 = ?3 WHERE id = ?1",
                    params![file.id, json, sha256],
                )?;
                db.execute(
                    "UPDATE messages SET file = ?2 WHERE id = ?1",
                    params![message, json],
                )?;
                conversations::release_held(batch, conversation)
            })
            .await
    }

    pub async fn save_upload(
        &self,
        file: MediaId,
        number: NumberId,
        provider_id: String,
    ) -> Result<()> {
        let sql = "INSERT INTO media_uploads (media_id, number, provider_id, expires_at) VALUES (?1, ?2, ?3, ?4)
                   ON CONFLICT (media_id, number) DO UPDATE SET provider_id = ?3, expires_at = ?4";
        self.database
            .write(move |batch| {
                batch.db.execute(
                    sql,
                    params![file, number, provider_id, batch.now + UPLOAD_LASTS],
                )
            })
            .await
    }
}
