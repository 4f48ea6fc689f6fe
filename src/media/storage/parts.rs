//! Files' bytes in a cluster's database, cut into numbered rows.
//!
//! The writes are unordered, so they take no turn at the write lock that messages wait for.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use tokio::io::AsyncReadExt;
use tokio_util::io::StreamReader;

use crate::db::{Database, params};
use crate::domain::ids::MediaId;
use crate::outbound::Chunks;

/// The size of each row of `file_parts`, but for a file's last.
const PART_BYTES: u64 = 512 * 1024;

#[derive(Clone)]
pub(super) struct FileParts {
    database: Arc<Database>,
}

impl FileParts {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    pub async fn put(&self, id: &MediaId, chunks: Chunks) -> io::Result<()> {
        let mut reader = StreamReader::new(chunks);
        let mut number = 0;
        loop {
            let mut part = Vec::with_capacity(PART_BYTES as usize);
            (&mut reader)
                .take(PART_BYTES)
                .read_to_end(&mut part)
                .await?;
            if part.is_empty() {
                return Ok(());
            }
            self.put_part(id.clone(), number, part).await?;
            number += 1;
        }
    }

    /// Streams a range that is not empty.
    pub async fn get(&self, id: &MediaId, range: Range<u64>) -> io::Result<Chunks> {
        let first_number = range.start / PART_BYTES;
        let later_numbers = first_number + 1..range.end.div_ceil(PART_BYTES);

        // The first part is read now, so that a missing file is an error before any answer begins.
        let first = self
            .get_part(id.clone(), first_number, range.clone())
            .await?;

        let parts = self.clone();
        let id = id.clone();
        let later = stream::iter(later_numbers).then(move |number| {
            let parts = parts.clone();
            let id = id.clone();
            let range = range.clone();
            async move { parts.get_part(id, number, range).await }
        });
        Ok(stream::iter([Ok(first)]).chain(later).boxed())
    }

    pub async fn delete(&self, id: &MediaId) -> io::Result<()> {
        let id = id.clone();
        let sql = "DELETE FROM file_parts WHERE media_id = ?1";
        self.database
            .write_unordered(move |db| db.execute(sql, params![id]))
            .await
            .map_err(io::Error::other)
    }

    async fn put_part(&self, id: MediaId, number: i64, bytes: Vec<u8>) -> io::Result<()> {
        let sql = "INSERT INTO file_parts (media_id, part, bytes) VALUES (?1, ?2, ?3)
                   ON CONFLICT (media_id, part) DO UPDATE SET bytes = excluded.bytes";
        self.database
            .write_unordered(move |db| db.execute(sql, params![id, number, bytes]))
            .await
            .map_err(io::Error::other)
    }

    /// Returns those bytes of one part that lie within a range of the whole file.
    async fn get_part(&self, id: MediaId, number: u64, range: Range<u64>) -> io::Result<Bytes> {
        let sql = "SELECT bytes FROM file_parts WHERE media_id = ?1 AND part = ?2";
        let part = self
            .database
            .read(move |db| db.value::<Vec<u8>>(sql, params![id, number as i64]))
            .await
            .map_err(io::Error::other)?;

        let part_start = number * PART_BYTES;
        let from = range.start.saturating_sub(part_start) as usize;
        let until = (range.end - part_start).min(PART_BYTES) as usize;
        match part {
            Some(part) if part.len() >= until => Ok(Bytes::from(part).slice(from..until)),
            _ => Err(io::ErrorKind::NotFound.into()),
        }
    }
}
