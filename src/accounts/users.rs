//! Users and their sign-ins.

use std::sync::Arc;
use std::time::Duration;

use super::keys::{self, KeyOrigin, NewKey};
use crate::db::{self, Batch, Database, DbConnection, Result, Row, params};
use crate::domain::access::Scope;
use crate::domain::credential::Secret;
use crate::domain::failure::{Checked, Code, Failure};
use crate::domain::ids::{AccountId, KeyId, UserId};
use crate::domain::team::{Details, Grants, Role, User};

/// Tokens are stored as hashes, so each sign-in makes a new one. A user's older ones then end.
const KEPT_SIGN_INS: i64 = 50;
/// Long enough for every node to have closed its sockets.
const KEPT_AFTER_REVOKING: Duration = Duration::from_secs(60);

pub fn remove_user(batch: &Batch<'_>, id: UserId) -> Result<()> {
    batch
        .db
        .execute("DELETE FROM group_members WHERE user_id = ?1", params![id])?;
    batch
        .db
        .execute("DELETE FROM users WHERE id = ?1", params![id])
}

macro_rules! select_users {
    ($rest:literal) => {
        concat!(
            "SELECT id, account, username, role, is_active, details, name FROM users ",
            $rest
        )
    };
}
pub(crate) use select_users;

pub fn read(row: &Row<'_>) -> Result<User> {
    let mut details: Details = row.json(5)?.unwrap_or_default();
    if details.first_name.is_empty() {
        details.first_name = row.get(6)?;
    }
    let role = Role::parse(row.text(3)?).ok_or_else(|| db::damaged(3))?;
    Ok(User {
        id: row.get(0)?,
        account: row.get(1)?,
        username: row.get(2)?,
        role,
        is_active: row.get(4)?,
        details,
        groups: Vec::new(),
    })
}

pub fn find_user(db: &DbConnection, id: UserId) -> Result<Option<User>> {
    let groups = db.all(
        "SELECT group_id FROM group_members WHERE user_id = ?1 ORDER BY group_id",
        params![id],
        |row| row.get(0),
    )?;
    Ok(db
        .first(select_users!("WHERE id = ?1"), params![id], read)?
        .map(|user| User { groups, ..user }))
}

/// Oldest first.
pub fn users_of(db: &DbConnection, account: &AccountId) -> Result<Vec<User>> {
    let mut users = db.all(
        select_users!("WHERE account = ?1 ORDER BY id"),
        params![account],
        read,
    )?;
    let sql = "SELECT m.user_id, m.group_id FROM user_groups g JOIN group_members m ON m.group_id = g.id WHERE g.account = ?1 ORDER BY g.id";
    for (user, group) in db.all(sql, params![account], |row| Ok((row.get(0)?, row.get(1)?)))? {
        users
            .binary_search_by_key(&user, |user| user.id)
            .into_iter()
            .for_each(|place| users[place].groups.push(group));
    }
    Ok(users)
}

/// `None` unless the user is active.
pub fn grants_of(db: &DbConnection, id: UserId) -> Result<Option<Arc<Grants>>> {
    let Some(user) = find_user(db, id)?.filter(|user| user.is_active) else {
        return Ok(None);
    };
    let sql = "SELECT DISTINCT o.user_id FROM group_members m JOIN group_members o ON o.group_id = m.group_id WHERE m.user_id = ?1";
    let mates = db.all(sql, params![id], |row| row.get(0))?;
    Ok(Some(Arc::new(Grants {
        user: id,
        role: user.role,
        permissions: user.permissions(),
        groups: user.groups,
        mates,
    })))
}

pub fn no_such_user() -> Failure {
    Failure::new(Code::NotFound, "No such user in this account.")
}

pub fn join_role_group(
    batch: &Batch<'_>,
    account: &AccountId,
    user: UserId,
    role: Role,
) -> Result<()> {
    let sql = "INSERT INTO group_members (group_id, user_id) SELECT id, ?2 FROM user_groups WHERE account = ?1 AND role = ?3 ON CONFLICT DO NOTHING";
    batch.db.execute(sql, params![account, user, role.name()])
}

/// It is inactive. `None` when the name is taken; without one, its id is its name.
pub fn insert_user(
    batch: &Batch<'_>,
    account: &AccountId,
    username: Option<&str>,
    role: Role,
) -> Result<Option<UserId>> {
    let id = UserId(batch.next_small_id()?);
    let sql = "INSERT INTO users (id, account, username, role, created_at) VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT (username) DO NOTHING";
    if !batch.db.changes(
        sql,
        params![
            id,
            account,
            username.map_or(id.to_string(), Into::into),
            role.name(),
            batch.now
        ],
    )? {
        return Ok(None);
    }
    join_role_group(batch, account, id, role).map(|()| Some(id))
}

pub fn add_sign_in(
    batch: &mut Batch<'_>,
    user: &User,
    secret: &Secret,
    lasts: Option<Duration>,
) -> Result<()> {
    let sql = "DELETE FROM api_keys WHERE user_id = ?1 AND origin = 'sign-in' AND (revoked_at < ?2 OR expires_at < ?2)";
    batch
        .db
        .execute(sql, params![user.id, batch.now - KEPT_AFTER_REVOKING])?;
    let sql = "UPDATE api_keys SET revoked_at = ?2 WHERE user_id = ?1 AND origin = 'sign-in' AND revoked_at IS NULL AND id <= (
                   SELECT id FROM api_keys WHERE user_id = ?1 AND origin = 'sign-in' ORDER BY id DESC LIMIT 1 OFFSET ?3)";
    batch
        .db
        .execute(sql, params![user.id, batch.now, KEPT_SIGN_INS - 1])?;
    let position = Some(keys::position_for(batch, &user.account, user.id)?);
    let new = NewKey {
        account: user.account.clone(),
        name: user.username.clone(),
        secret: secret.clone(),
        origin: KeyOrigin::SignIn(user.id),
        position,
    };
    let key = keys::insert_key(batch, &new)?;
    batch.db.execute(
        "UPDATE api_keys SET expires_at = ?2 WHERE id = ?1",
        params![key, lasts.map(|time| batch.now + time)],
    )
}

/// The accounts' users, their passwords and their sign-ins.
pub struct Users {
    pub(super) database: Arc<Database>,
}

impl Users {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    pub async fn scope_of(&self, account: AccountId, user: UserId) -> Result<Scope, Failure> {
        let grants = self
            .grants(user)
            .await?
            .ok_or_else(|| Failure::new(Code::Forbidden, "The user is not active."))?;
        Ok(Scope {
            user: Some(grants),
            ..Scope::whole(account)
        })
    }

    pub async fn grants(&self, user: UserId) -> Result<Option<Arc<Grants>>> {
        self.database.read(move |db| grants_of(db, user)).await
    }

    pub async fn cancel_activation(&self, user: UserId) -> Result<()> {
        self.database
            .write(move |batch| {
                batch.db.execute(
                    "UPDATE users SET activation_hash = NULL WHERE id = ?1",
                    params![user],
                )
            })
            .await
    }

    /// An active user who has a password, with its hash.
    pub async fn password_of(&self, username: String) -> Result<Option<(User, String)>> {
        self.database.read(move |db| {
            let sql = "SELECT id, password_hash FROM users WHERE username = ?1 AND is_active = 1 AND password_hash IS NOT NULL";
            let found = db.first(sql, params![username], |row| Ok((row.get(0)?, row.get(1)?)))?;
            found.map_or(Ok(None), |(id, hash)| Ok(find_user(db, id)?.map(|user| (user, hash))))
        })
        .await
    }

    /// False when the password that was checked has been changed since.
    pub async fn sign_in(
        &self,
        (user, checked_hash): (User, String),
        secret: Secret,
        lasts: Option<Duration>,
    ) -> Result<bool> {
        self.database
            .write(move |batch| {
                let sql =
                    "SELECT id FROM users WHERE id = ?1 AND password_hash = ?2 AND is_active = 1";
                let found = batch
                    .db
                    .value::<UserId>(sql, params![user.id, checked_hash])?;
                found.map_or(Ok(false), |_| {
                    add_sign_in(batch, &user, &secret, lasts).map(|()| true)
                })
            })
            .await
    }

    /// Any other kind of key stays good.
    pub async fn sign_out(&self, key: KeyId) -> Result<()> {
        let sql = "UPDATE api_keys SET revoked_at = ?2 WHERE id = ?1 AND origin = 'sign-in' AND revoked_at IS NULL";
        self.database
            .write(move |batch| batch.db.execute(sql, params![key, batch.now]))
            .await
    }

    /// Ends the user's sign-ins, but for the one that asks.
    pub async fn set_password(
        &self,
        account: AccountId,
        id: UserId,
        hash: String,
        asker: KeyId,
    ) -> Checked<()> {
        self.database.write(move |batch| {
            if !batch.db.changes("UPDATE users SET password_hash = ?3 WHERE id = ?1 AND account = ?2", params![id, account, hash])? {
                return Ok(Err(no_such_user()));
            }
            let sql = "UPDATE api_keys SET revoked_at = ?2 WHERE user_id = ?1 AND origin = 'sign-in' AND revoked_at IS NULL AND id <> ?3";
            batch.db.execute(sql, params![id, batch.now, asker]).map(Ok)
        })
        .await?
    }

    pub async fn first_admin(&self, account: AccountId) -> Result<Option<Arc<Grants>>> {
        let sql =
            "SELECT min(id) FROM users WHERE account = ?1 AND role = 'admin' AND is_active = 1";
        self.database
            .read(move |db| {
                db.value(sql, params![account])?
                    .map_or(Ok(None), |id| grants_of(db, id))
            })
            .await
    }
}
