//! The stored side of signing in: users' password hashes, and their tokens and sessions.
//!
//! A sign-in is a row of `api_keys`, so it is identified and revoked like any other key.

use std::time::Duration;

use super::keys::{self, KeyOrigin, NewKey};
use super::users::{Users, find_user, no_such_user};
use crate::db::{Batch, Result, params};
use crate::domain::credential::{SESSION_PREFIX, Secret};
use crate::domain::failure::Checked;
use crate::domain::ids::{AccountId, KeyId, UserId};
use crate::domain::team::User;

pub const SESSION_LASTS: Duration = Duration::from_secs(14 * 24 * 60 * 60);

/// Tokens are stored as hashes, so each sign-in makes a new one. A user keeps only this many of the latest.
const KEPT_SIGN_INS: i64 = 50;

/// A revoked sign-in is kept until every node has had time to close its sockets.
const KEPT_AFTER_REVOKING: Duration = Duration::from_secs(60);

#[derive(Clone, Copy)]
pub enum SignInKind {
    /// A token, which does not expire.
    Token,
    /// A browser's cookie, which expires after `SESSION_LASTS`.
    Session,
}

pub(super) struct UserPassword {
    pub user: User,
    pub hash: String,
}

impl Users {
    /// Returns `None` unless the user is active and has a password.
    pub(super) async fn password_of(&self, username: String) -> Result<Option<UserPassword>> {
        let sql = "SELECT id, password_hash FROM users
                   WHERE username = ?1 AND is_active = 1 AND password_hash IS NOT NULL";
        self.database
            .read(move |db| {
                let found =
                    db.first(sql, params![username], |row| Ok((row.get(0)?, row.get(1)?)))?;
                let Some((id, hash)) = found else {
                    return Ok(None);
                };
                Ok(find_user(db, id)?.map(|user| UserPassword { user, hash }))
            })
            .await
    }

    /// Returns `None` when the user's password has been changed since it was verified.
    pub(super) async fn sign_in(
        &self,
        verified: UserPassword,
        kind: SignInKind,
    ) -> Result<Option<Secret>> {
        let (prefix, lasts) = match kind {
            SignInKind::Token => ("", None),
            SignInKind::Session => (SESSION_PREFIX, Some(SESSION_LASTS)),
        };
        let secret = Secret::generate(prefix);
        let UserPassword { user, hash } = verified;
        let sql = "SELECT id FROM users WHERE id = ?1 AND password_hash = ?2 AND is_active = 1";
        self.database
            .write(move |batch| {
                if batch
                    .db
                    .value::<UserId>(sql, params![user.id, hash])?
                    .is_none()
                {
                    return Ok(None);
                }
                add_sign_in(batch, &user, &secret, lasts)?;
                Ok(Some(secret.clone()))
            })
            .await
    }

    /// Ends a token or a session. Any other kind of key stays good.
    pub async fn sign_out(&self, key: KeyId) -> Result<()> {
        let sql = "UPDATE api_keys SET revoked_at = ?2 WHERE id = ?1 AND origin = 'sign-in' AND revoked_at IS NULL";
        self.database
            .write(move |batch| batch.db.execute(sql, params![key, batch.now]))
            .await
    }

    /// Stores a password's hash, and ends all the user's sign-ins but `kept`.
    pub(super) async fn set_password(
        &self,
        account: AccountId,
        id: UserId,
        hash: String,
        kept: KeyId,
    ) -> Checked<()> {
        self.database
            .write(move |batch| {
                let sql = "UPDATE users SET password_hash = ?3 WHERE id = ?1 AND account = ?2";
                if !batch.db.changes(sql, params![id, account, hash])? {
                    return Ok(Err(no_such_user()));
                }
                let sql = "UPDATE api_keys SET revoked_at = ?2
                           WHERE user_id = ?1 AND origin = 'sign-in' AND revoked_at IS NULL AND id <> ?3";
                batch.db.execute(sql, params![id, batch.now, kept])?;
                Ok(Ok(()))
            })
            .await?
    }
}

pub fn add_sign_in(
    batch: &mut Batch<'_>,
    user: &User,
    secret: &Secret,
    lasts: Option<Duration>,
) -> Result<()> {
    end_old_sign_ins(batch, user.id)?;
    let new = NewKey {
        account: user.account.clone(),
        name: user.username.clone(),
        secret: secret.clone(),
        origin: KeyOrigin::SignIn(user.id),
        position: Some(keys::position_for(batch, &user.account, user.id)?),
    };
    let key = keys::insert_key(batch, &new)?;
    let expires_at = lasts.map(|duration| batch.now + duration);
    let sql = "UPDATE api_keys SET expires_at = ?2 WHERE id = ?1";
    batch.db.execute(sql, params![key, expires_at])
}

/// Deletes the sign-ins that have ended, and revokes the oldest so that there is room for one more.
fn end_old_sign_ins(batch: &Batch<'_>, user: UserId) -> Result<()> {
    let sql = "DELETE FROM api_keys WHERE user_id = ?1 AND origin = 'sign-in' AND (revoked_at < ?2 OR expires_at < ?2)";
    batch
        .db
        .execute(sql, params![user, batch.now - KEPT_AFTER_REVOKING])?;
    let sql = "UPDATE api_keys SET revoked_at = ?2
               WHERE user_id = ?1 AND origin = 'sign-in' AND revoked_at IS NULL AND id <= (
                   SELECT id FROM api_keys WHERE user_id = ?1 AND origin = 'sign-in'
                   ORDER BY id DESC LIMIT 1 OFFSET ?3)";
    batch
        .db
        .execute(sql, params![user, batch.now, KEPT_SIGN_INS - 1])
}
