//! Bringing accounts, their admins and their keys in line with the settings.

use std::sync::Arc;

use super::keys::{self, KeyOrigin, NewKey};
use super::{user_groups, users};
use crate::db::{self, Batch, Database, Result, params};
use crate::domain::credential::Secret;
use crate::domain::ids::{AccountId, KeyId};
use crate::domain::team::Role;
use crate::log;

pub struct AccountSetup {
    pub id: AccountId,
    pub keys: Vec<Secret>,
}

pub struct NewAdmin {
    pub account: AccountId,
    pub username: String,
    pub password_hash: String,
}

/// Makes the account, with a group for each role, unless it exists. Returns whether it is new.
pub fn ensure_account(batch: &Batch<'_>, account: &AccountId) -> Result<bool> {
    let sql = "INSERT INTO accounts (id, created_at) VALUES (?1, ?2) ON CONFLICT DO NOTHING";
    if !batch.db.changes(sql, params![account, batch.now])? {
        return Ok(false);
    }
    for role in Role::ALL {
        let name = match role {
            Role::Admin => "Admin",
            Role::User => "Regular user",
            Role::App => "App integration",
        };
        user_groups::insert_user_group(batch, account, name, Some(role))?;
    }
    Ok(true)
}

/// Returns the key's id if it stays revoked.
fn admit_settings_key(
    batch: &mut Batch<'_>,
    account: &AccountId,
    key: &Secret,
) -> Result<Option<KeyId>> {
    let hash = key.hash();
    let sql = "SELECT id FROM api_keys WHERE hash = ?1";
    let Some(id) = batch.db.value::<KeyId>(sql, params![hash])? else {
        keys::insert_key(
            batch,
            &NewKey {
                account: account.clone(),
                name: String::new(),
                secret: key.clone(),
                origin: KeyOrigin::Settings,
                position: None,
            },
        )?;
        return Ok(None);
    };
    // A position means nothing in another account's log.
    let admitted = batch.db.changes(
        "UPDATE api_keys SET revoked_at = NULL, left_settings = 0, origin = 'settings', user_id = NULL,
             position = CASE WHEN account = ?2 THEN position END, account = ?2
         WHERE id = ?1 AND (revoked_at IS NULL OR left_settings = 1)",
        params![id, account],
    )?;
    Ok((!admitted).then_some(id))
}

/// Makes the accounts, and what belongs to the installation as a whole.
pub struct Accounts {
    pub(super) database: Arc<Database>,
}

impl Accounts {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    /// Makes missing accounts, and lets exactly the listed settings keys work. Returns the listed
    /// keys that stay revoked because `keys revoke` ended them.
    pub async fn apply_settings(&self, accounts: Vec<AccountSetup>) -> Result<Vec<KeyId>> {
        self.database
            .write(move |batch| {
                let sql = "UPDATE api_keys SET revoked_at = ?1, left_settings = 1
                       WHERE origin = 'settings' AND revoked_at IS NULL";
                batch.db.execute(sql, params![batch.now])?;
                let mut still_revoked = Vec::new();
                let mut new_accounts = Vec::new();
                for account in &accounts {
                    if ensure_account(batch, &account.id)? {
                        new_accounts.push(account.id.clone());
                    }
                    for key in &account.keys {
                        still_revoked.extend(admit_settings_key(batch, &account.id, key)?);
                    }
                }
                log::skip_lost_accounts(batch.db, &new_accounts)?;
                Ok(still_revoked)
            })
            .await
    }

    /// Returns the account of the user with this name.
    pub async fn account_of_user(&self, username: String) -> Result<Option<AccountId>> {
        let sql = "SELECT account FROM users WHERE username = ?1";
        self.database
            .read(move |db| db.value(sql, params![username]))
            .await
    }

    /// Makes the admin and the key together, so that a first start cannot be left half done.
    /// Returns false, with nothing made, when another node has just made that user.
    pub async fn create_admin(&self, admin: NewAdmin, key: Option<NewKey>) -> Result<bool> {
        self.database
            .write(move |batch| {
                ensure_account(batch, &admin.account)?;
                let Some(id) =
                    users::insert_user(batch, &admin.account, Some(&admin.username), Role::Admin)?
                else {
                    return Ok(false);
                };
                batch.db.execute(
                    "UPDATE users SET password_hash = ?2, is_active = 1 WHERE id = ?1",
                    params![id, admin.password_hash],
                )?;
                if let Some(key) = &key {
                    keys::insert_key(batch, key)?;
                }
                Ok(true)
            })
            .await
    }

    /// Returns the installation's secret for signing links. The first call makes it.
    pub async fn link_secret(&self) -> Result<Vec<u8>> {
        self.database
            .write(|batch| {
                let sql =
                    "INSERT INTO secrets (name, value) VALUES ('links', ?1) ON CONFLICT DO NOTHING";
                batch
                    .db
                    .execute(sql, params![rand::random::<[u8; 32]>().to_vec()])?;
                batch
                    .db
                    .value("SELECT value FROM secrets WHERE name = 'links'", &[])?
                    .ok_or_else(|| db::damaged(0))
            })
            .await
    }
}
