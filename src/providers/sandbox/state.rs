//! What a provider would keep for a sandbox number: its templates and its profile.

use std::sync::Arc;

use serde_json::Value;

use crate::db::{self, Database, DbConnection, Result, params};
use crate::domain::ids::{AccountId, NumberId};

fn load(
    db: &DbConnection,
    (account, number): &(AccountId, NumberId),
    name: &str,
) -> Result<Option<Value>> {
    let sql = "SELECT value FROM sandbox_state WHERE account = ?1 AND number = ?2 AND name = ?3";
    Ok(db
        .first(sql, params![account, number, name], |row| row.json(0))?
        .flatten())
}

/// The templates, profiles and photos of sandbox numbers.
pub struct SandboxState {
    pub(super) database: Arc<Database>,
}

impl SandboxState {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    pub async fn sandbox_state(
        &self,
        of: (AccountId, NumberId),
        name: &'static str,
    ) -> Result<Option<Value>> {
        self.database.read(move |db| load(db, &of, name)).await
    }

    /// Saves what `change` makes of the value, unless it refuses.
    pub async fn change_sandbox_state<E: Send + 'static>(
        &self,
        of: (AccountId, NumberId),
        name: &'static str,
        change: impl Fn(Option<Value>) -> std::result::Result<Value, E> + Send + 'static,
    ) -> Result<std::result::Result<(), E>> {
        self.database
            .write(move |batch| {
                let value = match change(load(batch.db, &of, name)?) {
                    Ok(value) => db::json(&value)?,
                    Err(refusal) => return Ok(Err(refusal)),
                };
                let sql =
                "INSERT INTO sandbox_state (account, number, name, value) VALUES (?1, ?2, ?3, ?4)
                       ON CONFLICT (account, number, name) DO UPDATE SET value = ?4";
                batch
                    .db
                    .execute(sql, params![of.0, of.1, name, value])
                    .map(Ok)
            })
            .await
    }
}
