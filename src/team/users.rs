use std::sync::Arc;

use crate::accounts::{self, find_user, no_such_user, read, select_users};
use crate::db::{self, Batch, Database, DbConnection, Result, params};
use crate::domain::credential::Secret;
use crate::domain::failure::{Checked, Failure};
use crate::domain::ids::{AccountId, GroupId, UserId};
use crate::domain::team::{Role, User};
use crate::{inbox, routing};

const MAX_USERS: i64 = 5000;

fn name_taken() -> Failure {
    Failure::invalid("That `username` is taken. Usernames are unique across the installation.")
}

/// Either way, its activation code is spent.
pub fn set_active(
    batch: &mut Batch<'_>,
    account: &AccountId,
    (id, role): (UserId, Role),
    is_active: bool,
) -> Result<()> {
    batch.db.execute(
        "UPDATE users SET is_active = ?2, activation_hash = NULL WHERE id = ?1",
        params![id, is_active],
    )?;
    if !is_active {
        accounts::revoke_keys_of(batch, id)?;
        inbox::free_chats_of(batch, account, id)?;
    }
    if role == Role::App {
        routing::change_routing(batch, account, |routing| {
            routing.agents.remove(&id);
            routing.agents.extend(is_active.then_some(id));
        })?;
    }
    Ok(())
}

fn save_user(batch: &mut Batch<'_>, old: &User, new: &User) -> Result<Checked<()>> {
    let id = old.id;
    let account = &old.account;
    let sql = "SELECT count(*) FROM users WHERE account = ?1 AND role = 'admin' AND is_active = 1 AND id <> ?2";
    let is_admin = |user: &User| user.role == Role::Admin && user.is_active;
    if is_admin(old) && !is_admin(new) && batch.db.value(sql, params![account, id])? == Some(0_i64)
    {
        return Ok(Err(Failure::invalid(
            "This is the account's last active admin.",
        )));
    }
    if batch
        .db
        .value::<UserId>(
            "SELECT id FROM users WHERE username = ?1 AND id <> ?2",
            params![new.username, id],
        )?
        .is_some()
    {
        return Ok(Err(name_taken()));
    }
    let known = accounts::user_groups_of(batch.db, account)?;
    if !new
        .groups
        .iter()
        .all(|id| known.iter().any(|group| group.id == *id))
    {
        return Ok(Err(Failure::invalid(
            "Each of `groups` must be one of this account's groups.",
        )));
    }
    let sql = "UPDATE users SET username = ?2, role = ?3, details = ?4 WHERE id = ?1";
    batch.db.execute(
        sql,
        params![id, new.username, new.role.name(), db::json(&new.details)?],
    )?;
    batch
        .db
        .execute("DELETE FROM group_members WHERE user_id = ?1", params![id])?;
    let is_left = |id: &GroupId| {
        old.role != new.role
            && known
                .iter()
                .any(|group| group.id == *id && group.role == Some(old.role))
    };
    for group in new.groups.iter().filter(|id| !is_left(id)) {
        batch.db.execute(
            "INSERT INTO group_members (group_id, user_id) VALUES (?1, ?2) ON CONFLICT DO NOTHING",
            params![group, id],
        )?;
    }
    if old.role != new.role {
        accounts::join_role_group(batch, account, id, new.role)?;
    }
    if old.is_active != new.is_active {
        set_active(batch, account, (id, new.role), new.is_active)?;
    }
    Ok(Ok(()))
}

fn change_user(
    batch: &mut Batch<'_>,
    account: &AccountId,
    id: UserId,
    change: &dyn Fn(&mut User) -> Checked<()>,
) -> Result<Checked<User>> {
    let Some(old) = find_user(batch.db, id)?.filter(|user| user.account == *account) else {
        return Ok(Err(no_such_user()));
    };
    let mut new = old.clone();
    let saved = match change(&mut new) {
        Ok(()) => save_user(batch, &old, &new)?,
        refusal => refusal,
    };
    Ok(saved.and(find_user(batch.db, id)?.ok_or_else(no_such_user)))
}

/// Makes and changes users and their groups.
pub struct Team {
    pub(super) database: Arc<Database>,
}

impl Team {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    /// The user stays inactive until `activate` is given the code.
    pub async fn create_user(
        &self,
        (account, username, role): (AccountId, String, Role),
        code: &Secret,
        change: impl Fn(&mut User) -> Checked<()> + Send + 'static,
    ) -> Checked<User> {
        let hash = code.hash();
        self.database
            .write(move |batch| {
                if batch.db.value(
                    "SELECT count(*) FROM users WHERE account = ?1",
                    params![account],
                )? >= Some(MAX_USERS)
                {
                    return Ok(Err(Failure::invalid(format!(
                        "An account may have {MAX_USERS} users."
                    ))));
                }
                let Some(id) = accounts::insert_user(batch, &account, Some(&username), role)?
                else {
                    return Ok(Err(name_taken()));
                };
                batch.db.execute(
                    "UPDATE users SET activation_hash = ?2 WHERE id = ?1",
                    params![id, hash],
                )?;
                let made = change_user(batch, &account, id, &change)?;
                if made.is_err() {
                    accounts::remove_user(batch, id)?;
                }
                Ok(made)
            })
            .await?
    }

    pub async fn change_user(
        &self,
        account: AccountId,
        id: UserId,
        change: impl Fn(&mut User) -> Checked<()> + Send + 'static,
    ) -> Checked<User> {
        self.database
            .write(move |batch| change_user(batch, &account, id, &change))
            .await?
    }

    /// `None` when the code is unknown or spent. An app gets `token`.
    pub async fn activate(&self, code: &Secret, token: Secret) -> Result<Option<User>> {
        let hash = code.hash();
        let find = move |db: &DbConnection| {
            db.first(
                select_users!("WHERE activation_hash = ?1"),
                params![hash],
                read,
            )
        };
        // Anyone may ask, so a guess costs no write.
        if self.database.read(find.clone()).await?.is_none() {
            return Ok(None);
        }
        self.database
            .write(move |batch| {
                let found = find(batch.db)?;
                if let Some(user) = &found {
                    set_active(batch, &user.account, (user.id, user.role), true)?;
                    if user.role == Role::App {
                        accounts::add_sign_in(batch, user, &token, None)?;
                    }
                }
                Ok(found)
            })
            .await
    }
}
