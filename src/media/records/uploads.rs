//! The copies of our files that have been uploaded to providers, so that a file is uploaded once for each number.

use std::time::Duration;

use super::files::FileRecords;
use crate::db::{Batch, Result, WriteScope, params};
use crate::domain::ids::{AccountId, MediaId, NumberId};

/// Meta keeps an upload for 30 days.
const UPLOAD_LIFETIME: Duration = Duration::from_secs(29 * 24 * 60 * 60);

impl FileRecords {
    /// Records the id that a number's provider has given our file.
    pub async fn save_upload(
        &self,
        account: &AccountId,
        file: MediaId,
        number: NumberId,
        provider_id: String,
    ) -> Result<()> {
        let sql = "INSERT INTO media_uploads (media_id, number, provider_id, expires_at) VALUES (?1, ?2, ?3, ?4)
                   ON CONFLICT (media_id, number) DO UPDATE SET provider_id = ?3, expires_at = ?4";
        self.database
            .write_in(WriteScope::account(account), move |batch| {
                let expires_at = batch.now + UPLOAD_LIFETIME;
                let values = params![file, number, provider_id, expires_at];
                batch.db.execute(sql, values)
            })
            .await
    }
}

/// Returns the provider's id for our file, if the provider still has the file.
pub fn upload_of(batch: &Batch<'_>, file: &MediaId, number: &NumberId) -> Result<Option<String>> {
    let sql = "SELECT provider_id FROM media_uploads WHERE media_id = ?1 AND number = ?2 AND expires_at > ?3";
    batch.db.value(sql, params![file, number, batch.now])
}

/// Makes the next send of the file on this number upload it again.
pub fn forget_upload(batch: &Batch<'_>, file: &MediaId, number: &NumberId) -> Result<()> {
    let sql = "DELETE FROM media_uploads WHERE media_id = ?1 AND number = ?2";
    batch.db.execute(sql, params![file, number])
}
