//! Giving a provider the files of a send.

use std::sync::Arc;

use futures_util::FutureExt;

use crate::domain::ids::{AccountId, MediaId};
use crate::media::{FileRecords, Files};
use crate::numbers::Number;
use crate::providers::retry::SendFault;

pub struct Uploader {
    file_records: Arc<FileRecords>,
    files: Arc<Files>,
}

impl Uploader {
    pub fn new(file_records: &Arc<FileRecords>, files: &Arc<Files>) -> Self {
        Self {
            file_records: file_records.clone(),
            files: files.clone(),
        }
    }

    /// Uploads one of the account's files, and records the provider's id for it. This may always be repeated.
    pub(super) async fn upload(
        &self,
        number: &Number,
        account: &AccountId,
        id: &MediaId,
    ) -> Result<(), SendFault> {
        let stored = self
            .file_records
            .get(account, id, None)
            .await
            .map_err(SendFault::not_begun)?;
        let file = stored
            .ok_or_else(|| SendFault::not_begun("the file is gone"))?
            .file;
        let open = async {
            let bytes = self.files.read(id, 0..file.byte_size).await;
            bytes
                .map_err(|error| SendFault::not_begun(format!("the file cannot be read ({error})")))
        };
        let provider_id = number.provider.upload(&file, open.boxed()).await?;
        let saved = self
            .file_records
            .save_upload(account, id.clone(), number.id.clone(), provider_id)
            .await;
        saved.map_err(SendFault::not_begun)
    }
}
