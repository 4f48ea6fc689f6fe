//! The row of each file, and the list of the messages that have it.
//!
//! The Cloud API's routes know a file by its `cloud_id`. That is the provider's id for a customer's file, and our
//! own id for an upload.

use std::sync::Arc;

use tokio::sync::Notify;

use crate::conversations::current_id;
use crate::db::{self, Batch, Database, DbConnection, Result, Row, WriteScope, params};
use crate::domain::files::{Attachment, FileState};
use crate::domain::ids::{AccountId, ConversationId, MediaId, MessageId};
use crate::routing::{Viewer, is_visible};

/// A longer `cloud_id` is no real id, and would be too long for an index.
const MAX_CLOUD_ID_BYTES: usize = 255;

pub struct StoredFile {
    pub file: Attachment,
    /// The hash in hex. It is `None` until the file's bytes are stored.
    pub sha256: Option<String>,
}

/// What the database knows of each file.
pub struct FileRecords {
    pub(in crate::media) database: Arc<Database>,
    /// Notified when a file has been queued for fetching, or is waited for.
    pub fetch_wanted: Arc<Notify>,
    /// Notified when this node has stored the file of an audio message, or has given it up.
    pub audio_fetched: Notify,
}

impl FileRecords {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
            fetch_wanted: Arc::default(),
            audio_fetched: Notify::new(),
        }
    }

    /// Finds one of the account's files. With `within`, the file must be in a message of that conversation.
    pub async fn get(
        &self,
        account: &AccountId,
        id: &MediaId,
        within: Option<ConversationId>,
    ) -> Result<Option<StoredFile>> {
        let account = account.clone();
        let id = id.clone();
        let sql = "SELECT file, sha256 FROM media
                   WHERE id = ?1 AND account = ?2 AND (?3 = 0 OR EXISTS (
                       SELECT 1 FROM media_uses u JOIN conversations c ON c.id = u.conversation_id
                       WHERE u.media_id = ?1 AND coalesce(c.merged_into, c.id) = ?4))";
        self.database
            .read(move |db| {
                let is_confined = within.is_some();
                let values = params![id, account, is_confined, within];
                db.first(sql, values, read_stored_file)
            })
            .await
    }

    /// Whether any account has this file.
    pub async fn has_file(&self, id: MediaId) -> Result<bool> {
        self.database.read(move |db| exists(db, &id)).await
    }

    /// Finds the file that the Cloud API's routes know by this id.
    pub async fn file_known_as(
        &self,
        account: &AccountId,
        cloud_id: String,
    ) -> Result<Option<MediaId>> {
        let account = account.clone();
        let sql = "SELECT id FROM media WHERE account = ?1 AND cloud_id = ?2 ORDER BY created_at DESC LIMIT 1";
        self.database
            .read(move |db| db.value(sql, params![account, cloud_id]))
            .await
    }

    /// Returns some of the chats that have the file: one that the viewer's lists show, if there is one, and then the
    /// latest few, which may be routed to the viewer. It is empty only for a file that is in no chat.
    pub(in crate::media) async fn chats_with_file(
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
                let read_id = |row: &Row<'_>| row.get::<ConversationId>(0);
                let visible = viewer.visible(db)?.listed();
                let mut chats = db.all(listed, params![id, visible], read_id)?;
                chats.extend(db.all(latest, params![id], read_id)?);
                Ok(chats)
            })
            .await
    }

    /// Records a caller's file, whose bytes are stored already.
    pub(in crate::media) async fn add_file(
        &self,
        account: AccountId,
        file: Attachment,
        sha256: String,
    ) -> Result<()> {
        self.database
            .write_in(WriteScope::account(&account), move |batch| {
                insert(batch, &account, &file, Some(&sha256), &file.id)
            })
            .await
    }

    /// Hides the file from the Cloud API's routes, and deletes its row unless a message has it. Returns whether the
    /// row was deleted.
    pub(in crate::media) async fn withdraw_file(
        &self,
        account: AccountId,
        id: MediaId,
    ) -> Result<bool> {
        let hide = "UPDATE media SET cloud_id = NULL
                    WHERE account = ?1 AND cloud_id = (SELECT cloud_id FROM media WHERE id = ?2)";
        let delete = "DELETE FROM media WHERE id = ?1 AND NOT EXISTS (SELECT 1 FROM media_uses WHERE media_id = ?1)";
        self.database
            .write_in(WriteScope::account(&account), move |batch| {
                batch.db.execute(hide, params![account, id])?;
                batch.db.changes(delete, params![id])
            })
            .await
    }
}

/// Records that a message has the file. The conversation's widgets may then fetch it, and its age starts anew.
pub fn show_file_in(
    batch: &Batch<'_>,
    file: &MediaId,
    conversation: ConversationId,
    message: MessageId,
) -> Result<()> {
    let sql = "UPDATE media SET used_at = ?2 WHERE id = ?1";
    batch.db.execute(sql, params![file, batch.now])?;
    let sql = "INSERT INTO media_uses (media_id, conversation_id, message_id) VALUES (?1, ?2, ?3)
               ON CONFLICT DO NOTHING";
    batch.db.execute(sql, params![file, conversation, message])
}

/// Deletes all records of a file, but not its bytes. The messages that have it show it as unavailable afterwards.
pub fn forget_file(db: &DbConnection, id: &MediaId) -> Result<()> {
    let sql = "SELECT file FROM media WHERE id = ?1";
    let found = db.first(sql, params![id], |row| row.json::<Attachment>(0))?;
    if let Some(mut file) = found.flatten() {
        file.state = FileState::Unavailable;
        let sql = "UPDATE messages SET file = ?2
                   WHERE file LIKE '%' || ?1 || '%' AND id IN (SELECT message_id FROM media_uses WHERE media_id = ?1)";
        db.execute(sql, params![id, db::json(&file)?])?;
    }
    let statements = [
        "DELETE FROM media WHERE id = ?1",
        "DELETE FROM media_uses WHERE media_id = ?1",
        "DELETE FROM media_fetches WHERE media_id = ?1",
        "DELETE FROM media_uploads WHERE media_id = ?1",
    ];
    for sql in statements {
        db.execute(sql, params![id])?;
    }
    Ok(())
}

pub(super) fn insert(
    batch: &Batch<'_>,
    account: &AccountId,
    file: &Attachment,
    sha256: Option<&str>,
    cloud_id: &str,
) -> Result<()> {
    let cloud_id = if cloud_id.len() <= MAX_CLOUD_ID_BYTES {
        Some(cloud_id)
    } else {
        None
    };
    let json = db::json(file)?;
    let sql = "INSERT INTO media (id, account, file, sha256, cloud_id, created_at, used_at)
               VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?6)";
    let values = params![file.id, account, json, sha256, cloud_id, batch.now];
    batch.db.execute(sql, values)
}

pub(super) fn exists(db: &DbConnection, id: &MediaId) -> Result<bool> {
    let found = db.value::<MediaId>("SELECT id FROM media WHERE id = ?1", params![id])?;
    Ok(found.is_some())
}

fn read_stored_file(row: &Row<'_>) -> Result<StoredFile> {
    Ok(StoredFile {
        file: row.json(0)?.ok_or_else(|| db::damaged(0))?,
        sha256: row.get(1)?,
    })
}
