//! The webhooks' tables: definitions, checkpoints and the log of attempts.

mod attempts;
mod checkpoints;
mod definitions;

use std::sync::Arc;

pub use self::attempts::{AttemptFilter, AttemptId, EncodedAttempt};
use self::checkpoints::KnownClaimable;
pub use self::checkpoints::{DeliveryCheckpoint, SavedCheckpoint};
pub(crate) use self::definitions::webhook_columns;
pub use self::definitions::{
    WebhookEdit, WebhookState, insert_webhook, read_webhook, redefine_webhook, remove_webhook,
    save_owned_webhook,
};
use crate::db::{Database, Profile};

/// The stored webhooks, their positions and their attempts.
pub struct WebhookRecords {
    database: Arc<Database>,
    known_claimable: parking_lot::Mutex<KnownClaimable>,
}

impl WebhookRecords {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
            known_claimable: Default::default(),
        }
    }

    pub(super) fn profile(&self) -> &'static Profile {
        self.database.profile()
    }
}
