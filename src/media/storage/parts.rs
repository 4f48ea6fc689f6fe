use std::sync::Arc;

use crate::db::{Database, Result, params};
use crate::domain::ids::MediaId;

/// The size of each row of `file_parts`, but for a file's last.
pub const PART_BYTES: u64 = 512 * 1024;

/// The bytes of files, in the rows of a cluster's database.
pub struct FileParts {
    pub(super) database: Arc<Database>,
}

impl FileParts {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    /// Only for a shared store. It takes no turn at the write lock, which messages wait for.
    pub async fn put_part(&self, id: MediaId, number: i64, bytes: Vec<u8>) -> Result<()> {
        let sql = "INSERT INTO file_parts (media_id, part, bytes) VALUES (?1, ?2, ?3)
                   ON CONFLICT (media_id, part) DO UPDATE SET bytes = excluded.bytes";
        self.database
            .write_unordered(move |db| db.execute(sql, params![id, number, bytes]))
            .await
    }

    pub async fn remove_parts(&self, id: MediaId) -> Result<()> {
        let sql = "DELETE FROM file_parts WHERE media_id = ?1";
        self.database
            .write_unordered(move |db| db.execute(sql, params![id]))
            .await
    }

    pub async fn part(&self, id: MediaId, number: i64) -> Result<Option<Vec<u8>>> {
        let sql = "SELECT bytes FROM file_parts WHERE media_id = ?1 AND part = ?2";
        self.database
            .read(move |db| db.value(sql, params![id, number]))
            .await
    }
}
