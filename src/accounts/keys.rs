//! API keys, their positions in the log, and the widget tokens made with them.

use std::sync::Arc;

use super::{setup, users};
use crate::db::{Batch, Database, DbConnection, Result, Row, WriteScope, params};
use crate::domain::access::{Caller, Scope};
use crate::domain::credential::{APP_KEY_PREFIX, Secret, TOKEN_PREFIX};
use crate::domain::ids::{AccountId, ConversationId, KeyId, Seq, UserId};
use crate::domain::time::Timestamp;
use crate::log;

pub fn revoke_keys_of(batch: &Batch<'_>, agent: UserId) -> Result<()> {
    batch.db.execute(
        "UPDATE api_keys SET revoked_at = coalesce(revoked_at, ?2) WHERE user_id = ?1",
        params![agent, batch.now],
    )
}

#[derive(Clone, Copy, Debug)]
pub enum KeyOrigin {
    Settings,
    Command,
    /// Such a key lasts until the next start. With a user, it signs the console in.
    Demo(Option<UserId>),
    Agent(UserId),
    /// A token or a session.
    SignIn(UserId),
}

impl KeyOrigin {
    fn name(self) -> &'static str {
        match self {
            Self::Settings => "settings",
            Self::Command => "command",
            Self::Demo(_) => "demo",
            Self::Agent(_) => "agent",
            Self::SignIn(_) => "sign-in",
        }
    }
}

pub struct NewKey {
    pub account: AccountId,
    pub name: String,
    pub secret: Secret,
    pub origin: KeyOrigin,
    /// A key that replaces another takes over its position in the log.
    pub position: Option<Seq>,
}

pub struct KeyRecord {
    pub id: KeyId,
    pub account: AccountId,
    pub name: String,
    pub hint: String,
    pub origin: String,
    pub user: Option<UserId>,
    pub first_position: Option<Seq>,
    pub position: Option<Seq>,
    pub created_at: Timestamp,
    pub revoked_at: Option<Timestamp>,
}

/// A key's holder, whose user's permissions have not been read yet.
type KeyRow = (Caller, Option<UserId>);

fn read_key(row: &Row<'_>) -> Result<KeyRow> {
    let scope = Scope {
        conversation: row.get(2)?,
        ..Scope::whole(row.get(1)?)
    };
    let caller = Caller {
        key: row.get(0)?,
        scope,
        token_expires_at: row.get(3)?,
        is_app: false,
    };
    Ok((caller, row.get(4)?))
}

/// Completes the caller. A key of a user who is not active gives `None`.
fn with_grants(db: &DbConnection, found: Option<KeyRow>) -> Result<Option<Caller>> {
    let Some((mut caller, user)) = found else {
        return Ok(None);
    };
    if let Some(user) = user {
        let Some(grants) = users::grants_of(db, user)? else {
            return Ok(None);
        };
        caller.scope.user = Some(grants);
    }
    Ok(Some(caller))
}

/// Returns where a user's new key starts: at the user's other keys, so that nothing is missed, or else now.
pub fn position_for(batch: &Batch<'_>, account: &AccountId, user: UserId) -> Result<Seq> {
    let position = batch.db.value(
        "SELECT max(position) FROM api_keys WHERE user_id = ?1",
        params![user],
    )?;
    position.map_or_else(|| log::last_seq(batch, account), Ok)
}

pub fn insert_key(batch: &mut Batch<'_>, key: &NewKey) -> Result<KeyId> {
    setup::ensure_account(batch, &key.account)?;
    let id = KeyId(batch.next_id());
    let user = match key.origin {
        KeyOrigin::Agent(user) | KeyOrigin::SignIn(user) => Some(user),
        KeyOrigin::Demo(user) => user,
        KeyOrigin::Settings | KeyOrigin::Command => None,
    };
    batch.db.execute(
        "INSERT INTO api_keys (id, account, name, hash, hint, origin, position, created_at, user_id, first_position)
         VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?7)",
        params![
            id,
            key.account,
            key.name,
            key.secret.hash(),
            key.secret.hint(),
            key.origin.name(),
            key.position, batch.now, user
        ],
    )?;
    Ok(id)
}

/// The accounts' API keys and widget tokens.
pub struct Keys {
    pub(super) database: Arc<Database>,
}

impl Keys {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    pub async fn create(&self, key: NewKey) -> Result<KeyId> {
        self.database
            .write(move |batch| insert_key(batch, &key))
            .await
    }

    /// Lists keys, oldest first. Revoked keys are included, and users' sign-ins are not.
    pub async fn list(&self, account: Option<AccountId>) -> Result<Vec<KeyRecord>> {
        let sql = "SELECT id, account, name, hint, origin, position, created_at, revoked_at, user_id, first_position
                   FROM api_keys WHERE origin <> 'sign-in' AND account = coalesce(?1, account) ORDER BY id";
        self.database
            .read(move |db| {
                db.all(sql, params![account], |row| {
                    Ok(KeyRecord {
                        id: row.get(0)?,
                        account: row.get(1)?,
                        name: row.get(2)?,
                        hint: row.get(3)?,
                        origin: row.get(4)?,
                        position: row.get(5)?,
                        created_at: row.get(6)?,
                        revoked_at: row.get(7)?,
                        user: row.get(8)?,
                        first_position: row.get(9)?,
                    })
                })
            })
            .await
    }

    /// Returns the id of this key, whether or not it is revoked.
    pub async fn key_id(&self, key: &Secret) -> Result<Option<KeyId>> {
        let sql = "SELECT id FROM api_keys WHERE hash = ?1";
        let hash = key.hash();
        self.database
            .read(move |db| db.value(sql, params![hash]))
            .await
    }

    pub async fn revoke(&self, id: KeyId) -> Result<()> {
        let sql = "UPDATE api_keys SET revoked_at = coalesce(revoked_at, ?2), left_settings = 0
                   WHERE id = ?1";
        self.database
            .write(move |batch| batch.db.execute(sql, params![id, batch.now]))
            .await
    }

    /// Removes the keys that `replyline demo` made.
    pub async fn remove_demo_keys(&self) -> Result<()> {
        let sql = "DELETE FROM api_keys WHERE origin = 'demo'";
        self.database
            .write(move |batch| batch.db.execute(sql, &[]))
            .await
    }

    pub async fn revoked_keys(&self) -> Result<Vec<KeyId>> {
        let sql = "SELECT id FROM api_keys WHERE revoked_at IS NOT NULL";
        self.database
            .read(move |db| db.all(sql, &[], |row| row.get(0)))
            .await
    }

    /// Returns the holder of this key or token, if it is good at `now`.
    pub async fn identify(&self, secret: &Secret, now: Timestamp) -> Result<Option<Caller>> {
        let hash = secret.hash();
        let is_token = secret.expose().starts_with(TOKEN_PREFIX);
        let is_app = secret.expose().starts_with(APP_KEY_PREFIX);
        let sql = if is_token {
            "SELECT k.id, k.account, t.conversation_id, t.expires_at, k.user_id
             FROM widget_tokens t JOIN api_keys k ON k.id = t.key_id
             WHERE t.hash = ?1 AND k.revoked_at IS NULL AND t.expires_at > ?2"
        } else {
            "SELECT id, account, NULL, NULL, user_id FROM api_keys
             WHERE hash = ?1 AND revoked_at IS NULL AND (expires_at > ?2 OR expires_at IS NULL)"
        };
        let lookup = self.database.look_up(move |db| {
            let key = db.pipeline(sql, params![hash, now], read_key)?;
            Ok(|db: &DbConnection| with_grants(db, key.first(db)?))
        });
        let found = lookup.await?;
        Ok(found.map(|caller| Caller { is_app, ..caller }))
    }

    /// Returns the holder of a key, unless it is revoked.
    pub async fn key_holder(&self, key: KeyId) -> Result<Option<Caller>> {
        let sql = "SELECT id, account, NULL, NULL, user_id FROM api_keys WHERE id = ?1 AND revoked_at IS NULL";
        self.database
            .read(move |db| with_grants(db, db.first(sql, params![key], read_key)?))
            .await
    }

    /// Stores a widget token, and removes the tokens that have expired.
    pub async fn create_token(
        &self,
        token: &Secret,
        key: KeyId,
        conversation: ConversationId,
        expires_at: Timestamp,
    ) -> Result<()> {
        let hash = token.hash();
        self.database
            .write_in(WriteScope::HOUSEKEEPING, move |batch| {
                let sql = "DELETE FROM widget_tokens WHERE expires_at < ?1";
                batch.db.execute(sql, params![batch.now])?;
                let sql = "INSERT INTO widget_tokens (hash, key_id, conversation_id, expires_at)
                       VALUES (?1, ?2, ?3, ?4)";
                batch
                    .db
                    .execute(sql, params![hash, key, conversation, expires_at])
            })
            .await
    }

    /// Returns the key's saved position. A key that has none is placed before the events written since
    /// `first_replay_from`, and that is saved at once, so that its place cannot drift forward.
    pub async fn key_position(
        &self,
        key: KeyId,
        account: AccountId,
        first_replay_from: Timestamp,
    ) -> Result<Seq> {
        let select = "SELECT position FROM api_keys WHERE id = ?1";
        if let Some(saved) = self
            .database
            .read(move |db| db.value(select, params![key]))
            .await?
        {
            return Ok(saved);
        }
        self.database
            .write_in(WriteScope::HOUSEKEEPING, move |batch| {
                let first = log::position_at(batch.db, &account, first_replay_from)?;
                let sql = "UPDATE api_keys SET position = ?2, first_position = ?2 WHERE id = ?1 AND position IS NULL";
                batch.db.execute(sql, params![key, first])?;
                Ok(batch.db.value(select, params![key])?.unwrap_or(first))
            })
            .await
    }

    /// Positions only move forward.
    pub async fn save_positions(&self, positions: Vec<(KeyId, Seq)>) -> Result<()> {
        let sql = "UPDATE api_keys SET position = ?2 WHERE id = ?1 AND position < ?2";
        self.database
            .write_in(WriteScope::HOUSEKEEPING, move |batch| {
                for (key, seq) in &positions {
                    batch.db.execute(sql, params![key, seq])?;
                }
                Ok(())
            })
            .await
    }
}

pub fn is_revoked(db: &DbConnection, key: KeyId) -> Result<bool> {
    let sql = "SELECT id FROM api_keys WHERE id = ?1 AND revoked_at IS NULL";
    Ok(db.value::<KeyId>(sql, params![key])?.is_none())
}
