//! Lending the sandbox provider the features that lie above it.

use std::sync::Arc;

use async_trait::async_trait;

use crate::conversations::Messages;
use crate::db;
use crate::domain::conversation::Conversation;
use crate::domain::files::FileState;
use crate::domain::ids::{AccountId, MediaId, NumberId};
use crate::domain::inbound::Update;
use crate::domain::message::{KnownMessage, Message};
use crate::ingest::Ingest;
use crate::media::{FileRecords, Files};
use crate::providers::Download;
use crate::providers::retry::SendFault;
use crate::providers::sandbox::{SandboxHost, SandboxState};
use crate::sending::SendRecords;

pub(super) struct RelayForSandbox {
    pub state: SandboxState,
    pub messages: Arc<Messages>,
    pub sends: Arc<SendRecords>,
    pub file_records: Arc<FileRecords>,
    pub files: Arc<Files>,
    pub ingest: Arc<Ingest>,
}

#[async_trait]
impl SandboxHost for RelayForSandbox {
    fn state(&self) -> &SandboxState {
        &self.state
    }

    async fn known_message(
        &self,
        number: &NumberId,
        provider_id: &str,
    ) -> db::Result<KnownMessage> {
        self.messages.known_message(number, provider_id).await
    }

    async fn sent_message(
        &self,
        account: &AccountId,
        number: &NumberId,
        provider_id: &str,
    ) -> db::Result<Option<(Conversation, Message)>> {
        self.sends.send_known_as(account, number, provider_id).await
    }

    async fn open_file(
        &self,
        account: &AccountId,
        id: &MediaId,
    ) -> Result<Option<Download>, SendFault> {
        let stored = self
            .file_records
            .get(account, id, None)
            .await
            .map_err(SendFault::not_begun)?;
        let Some(file) = stored.map(|stored| stored.file) else {
            return Ok(None);
        };
        if file.state != FileState::Stored {
            return Ok(None);
        }
        let bytes = self
            .files
            .read(&file.id, 0..file.byte_size)
            .await
            .map_err(SendFault::not_begun)?;
        Ok(Some(Download {
            mime_type: Some(file.mime_type),
            sha256: None,
            bytes,
        }))
    }

    async fn ingest(&self, account: AccountId, updates: Vec<Update>) -> db::Result<()> {
        self.ingest.write_updates(account, updates).await
    }
}
