//! The operations that diagnostics offers. They only read.

use std::sync::Arc;
use std::time::Duration;

use super::tally::Period;
use super::traffic;
use super::trail::{self, Trail};
use crate::db::{Database, Result};
use crate::domain::ids::{AccountId, ConversationId, MessageId};

/// Reads from the log what an operator wants to see.
pub struct Diagnostics {
    database: Arc<Database>,
}

impl Diagnostics {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    /// Sums up the account's last `count` periods of this length, oldest first. The last one is still running.
    pub async fn traffic(
        &self,
        account: AccountId,
        length: Duration,
        count: u32,
    ) -> Result<Vec<Period>> {
        self.database
            .read(move |db| traffic::periods(db, &account, length, count))
            .await
    }

    /// Returns all that is recorded of a message. The caller has checked that the message is the account's.
    pub async fn trail(
        &self,
        account: AccountId,
        conversation: ConversationId,
        id: MessageId,
    ) -> Result<Trail> {
        self.database
            .read_indexed(move |db| trail::load(db, &account, conversation, id))
            .await
    }
}
