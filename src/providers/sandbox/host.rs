//! What the sandbox needs from the relay that it runs in.

use async_trait::async_trait;

use super::SandboxState;
use crate::db;
use crate::domain::calendar::Month;
use crate::domain::conversation::Conversation;
use crate::domain::ids::{AccountId, ConversationId, MediaId, NumberId};
use crate::domain::inbound::Update;
use crate::domain::message::{KnownMessage, Message};
use crate::providers::Download;
use crate::providers::retry::SendFault;

/// A real provider has its own records, and posts webhooks. The sandbox uses the relay's records and
/// hands its updates straight in. Those features lie above this layer, so `wiring` implements this.
#[async_trait]
pub trait SandboxHost: Send + Sync {
    fn state(&self) -> &SandboxState;

    async fn known_message(&self, number: &NumberId, provider_id: &str)
    -> db::Result<KnownMessage>;

    async fn sent_message(
        &self,
        account: &AccountId,
        number: &NumberId,
        provider_id: &str,
    ) -> db::Result<Option<(Conversation, Message)>>;

    /// Whether the customer has lately written by tapping an ad, which makes all messages to them free.
    async fn has_come_from_ad(&self, conversation: ConversationId) -> db::Result<bool>;

    /// Returns how much of the number's free allowance is used in a month, with all of this account's messages counted.
    async fn free_messages(
        &self,
        account: &AccountId,
        number: &NumberId,
        month: Month,
    ) -> db::Result<i64>;

    /// Opens one of the account's files, if its bytes are stored.
    async fn open_file(
        &self,
        account: &AccountId,
        id: &MediaId,
    ) -> Result<Option<Download>, SendFault>;

    /// Stores updates as if a webhook had brought them.
    async fn ingest(&self, account: AccountId, updates: Vec<Update>) -> db::Result<()>;
}
