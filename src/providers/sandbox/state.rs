//! What a provider would keep for a sandbox number: its templates, its profile and its photo.

use std::sync::Arc;

use serde_json::Value;

use crate::db::{self, Database, DbConnection, params};
use crate::domain::ids::{AccountId, NumberId};

/// Names one stored value.
pub(super) struct StateKey {
    pub account: AccountId,
    pub number: NumberId,
    pub name: &'static str,
}

pub struct SandboxState {
    database: Arc<Database>,
}

fn load(db: &DbConnection, key: &StateKey) -> db::Result<Option<Value>> {
    let sql = "SELECT value FROM sandbox_state WHERE account = ?1 AND number = ?2 AND name = ?3";
    let value = db.first(sql, params![key.account, key.number, key.name], |row| {
        row.json(0)
    })?;
    Ok(value.flatten())
}

impl SandboxState {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    pub(super) async fn get(&self, key: StateKey) -> db::Result<Option<Value>> {
        self.database.read(move |db| load(db, &key)).await
    }

    /// Saves what `change` makes of the value, unless it refuses.
    pub(super) async fn update<E: Send + 'static>(
        &self,
        key: StateKey,
        change: impl Fn(Option<Value>) -> Result<Value, E> + Send + 'static,
    ) -> db::Result<Result<(), E>> {
        let sql = "INSERT INTO sandbox_state (account, number, name, value) VALUES (?1, ?2, ?3, ?4)
                   ON CONFLICT (account, number, name) DO UPDATE SET value = ?4";
        self.database
            .write(move |batch| {
                let value = match change(load(batch.db, &key)?) {
                    Ok(value) => db::json(&value)?,
                    Err(refusal) => return Ok(Err(refusal)),
                };
                batch
                    .db
                    .execute(sql, params![key.account, key.number, key.name, value])?;
                Ok(Ok(()))
            })
            .await
    }
}
