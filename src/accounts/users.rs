//! Reading users and what they may do, and adding and removing their rows.

use std::sync::Arc;

use crate::db::{self, Batch, Database, DbConnection, Result, Row, params};
use crate::domain::access::Scope;
use crate::domain::credential::Secret;
use crate::domain::failure::{Checked, Code, Failure};
use crate::domain::ids::{AccountId, UserId};
use crate::domain::team::{Grants, Role, User, UserDetails};

/// A statement whose rows `read_user` can read.
macro_rules! select_users {
    ($rest:literal) => {
        concat!(
            "SELECT id, account, username, role, is_active, details, name FROM users ",
            $rest
        )
    };
}

/// The accounts' users. `sign_ins.rs` adds their passwords and tokens.
pub struct Users {
    pub(super) database: Arc<Database>,
}

impl Users {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    pub(super) async fn get(&self, id: UserId) -> Result<Option<User>> {
        self.database.read(move |db| find_user(db, id)).await
    }

    /// Returns all that a user may reach now. It refuses a user who is not active.
    pub async fn scope_of(&self, account: AccountId, user: UserId) -> Checked<Scope> {
        match self.grants(user).await? {
            Some(grants) => Ok(Scope::of_user(account, grants)),
            None => Err(Failure::new(Code::Forbidden, "The user is not active.")),
        }
    }

    /// Returns `None` unless the user is active.
    pub async fn grants(&self, user: UserId) -> Result<Option<Arc<Grants>>> {
        self.database.read(move |db| grants_of(db, user)).await
    }

    /// Returns the account's oldest active admin.
    pub async fn first_admin(&self, account: AccountId) -> Result<Option<Arc<Grants>>> {
        let sql =
            "SELECT min(id) FROM users WHERE account = ?1 AND role = 'admin' AND is_active = 1";
        self.database
            .read(move |db| match db.value(sql, params![account])? {
                Some(id) => grants_of(db, id),
                None => Ok(None),
            })
            .await
    }
}

pub fn no_such_user() -> Failure {
    Failure::new(Code::NotFound, "No such user in this account.")
}

pub fn find_user(db: &DbConnection, id: UserId) -> Result<Option<User>> {
    let sql = "SELECT group_id FROM group_members WHERE user_id = ?1 ORDER BY group_id";
    let groups = db.all(sql, params![id], |row| row.get(0))?;
    let user = db.first(select_users!("WHERE id = ?1"), params![id], read_user)?;
    Ok(user.map(|user| User { groups, ..user }))
}

/// Returns the user whose activation code this is, without their groups.
pub fn user_with_activation(db: &DbConnection, code: &Secret) -> Result<Option<User>> {
    let sql = select_users!("WHERE activation_hash = ?1");
    db.first(sql, params![code.hash()], read_user)
}

/// Returns the account's users, oldest first.
pub fn users_of(db: &DbConnection, account: &AccountId) -> Result<Vec<User>> {
    let sql = select_users!("WHERE account = ?1 ORDER BY id");
    let mut users = db.all(sql, params![account], read_user)?;
    let sql =
        "SELECT m.user_id, m.group_id FROM user_groups g JOIN group_members m ON m.group_id = g.id
               WHERE g.account = ?1 ORDER BY g.id";
    let memberships = db.all(sql, params![account], |row| Ok((row.get(0)?, row.get(1)?)))?;
    for (member, group) in memberships {
        if let Ok(index) = users.binary_search_by_key(&member, |user| user.id) {
            users[index].groups.push(group);
        }
    }
    Ok(users)
}

/// Returns `None` unless the user is active.
pub fn grants_of(db: &DbConnection, id: UserId) -> Result<Option<Arc<Grants>>> {
    let Some(user) = find_user(db, id)?.filter(|user| user.is_active) else {
        return Ok(None);
    };
    let sql = "SELECT DISTINCT o.user_id FROM group_members m JOIN group_members o ON o.group_id = m.group_id
               WHERE m.user_id = ?1";
    let teammates = db.all(sql, params![id], |row| row.get(0))?;
    let grants = Grants {
        user: id,
        role: user.role,
        permissions: user.permissions(),
        groups: user.groups,
        teammates,
    };
    Ok(Some(Arc::new(grants)))
}

/// Adds an inactive user, who is named after their id unless they are given a name. Returns `None` when the name
/// is taken.
pub fn insert_user(
    batch: &Batch<'_>,
    account: &AccountId,
    username: Option<&str>,
    role: Role,
) -> Result<Option<UserId>> {
    let id = UserId(batch.next_small_id()?);
    let username = username.map_or_else(|| id.to_string(), String::from);
    let sql =
        "INSERT INTO users (id, account, username, role, created_at) VALUES (?1, ?2, ?3, ?4, ?5)
               ON CONFLICT (username) DO NOTHING";
    if !batch
        .db
        .changes(sql, params![id, account, username, role.name(), batch.now])?
    {
        return Ok(None);
    }
    join_role_group(batch, account, id, role)?;
    Ok(Some(id))
}

pub fn join_role_group(
    batch: &Batch<'_>,
    account: &AccountId,
    user: UserId,
    role: Role,
) -> Result<()> {
    let sql = "INSERT INTO group_members (group_id, user_id)
               SELECT id, ?2 FROM user_groups WHERE account = ?1 AND role = ?3
               ON CONFLICT DO NOTHING";
    batch.db.execute(sql, params![account, user, role.name()])
}

pub fn remove_user(batch: &Batch<'_>, id: UserId) -> Result<()> {
    let db = batch.db;
    db.execute("DELETE FROM group_members WHERE user_id = ?1", params![id])?;
    db.execute("DELETE FROM users WHERE id = ?1", params![id])
}

fn read_user(row: &Row<'_>) -> Result<User> {
    let mut details: UserDetails = row.json(5)?.unwrap_or_default();
    // An agent's name has a column of its own, and is shown as its first name.
    if details.first_name.is_empty() {
        details.first_name = row.get(6)?;
    }
    Ok(User {
        id: row.get(0)?,
        account: row.get(1)?,
        username: row.get(2)?,
        role: Role::parse(row.text(3)?).ok_or_else(|| db::damaged(3))?,
        is_active: row.get(4)?,
        details,
        groups: Vec::new(),
    })
}
