//! Lending the sandbox provider the features that lie above it.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;

use crate::conversations::{Conversations, Listing, Messages};
use crate::db;
use crate::domain::calendar::Month;
use crate::domain::conversation::Conversation;
use crate::domain::files::FileState;
use crate::domain::ids::{AccountId, ConversationId, MediaId, NumberId};
use crate::domain::inbound::Update;
use crate::domain::message::{KnownMessage, Message};
use crate::domain::page::PageRequest;
use crate::domain::time::Timestamp;
use crate::ingest::Ingest;
use crate::media::{FileRecords, Files};
use crate::providers::Download;
use crate::providers::retry::SendFault;
use crate::providers::sandbox::{SandboxHost, SandboxState};
use crate::sending::SendRecords;
use crate::usage::Usage;

const FREE_AFTER_AD: Duration = Duration::from_secs(7 * 24 * 60 * 60);

/// The sandbox looks this far back for an ad.
const RECENT_MESSAGES: PageRequest = PageRequest {
    cursor: None,
    limit: 50,
};

pub(super) struct RelayForSandbox {
    pub state: SandboxState,
    pub conversations: Arc<Conversations>,
    pub usage: Arc<Usage>,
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

    async fn has_come_from_ad(&self, conversation: ConversationId) -> db::Result<bool> {
        let history =
            self.conversations
                .history(conversation, Listing::NewestFirst, RECENT_MESSAGES);
        let since = Timestamp::now() - FREE_AFTER_AD;
        let messages = history.await?.page.items;
        Ok(messages.iter().any(|(_, message)| {
            message.sent_at > since && message.content.members.contains_key("referral")
        }))
    }

    async fn free_messages(
        &self,
        account: &AccountId,
        number: &NumberId,
        month: Month,
    ) -> db::Result<i64> {
        self.usage.catch_up(account, Duration::from_secs(1)).await?;
        let used = self.usage.free_messages(month).await?;
        Ok(used.get(number).copied().unwrap_or(0))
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
