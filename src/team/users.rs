//! Making, changing and activating users. The rules that need no database are in `User::changed`.

use std::sync::Arc;

use crate::accounts::{self, UserGroup, find_user, no_such_user, user_with_activation};
use crate::db::{self, Batch, Database, DbConnection, Result, params};
use crate::domain::access::Caller;
use crate::domain::credential::Secret;
use crate::domain::failure::{Checked, Failure};
use crate::domain::ids::{AccountId, GroupId, UserId};
use crate::domain::team::{Role, User, UserChange, Username};
use crate::inbox;
use crate::routing;

const MAX_USERS: i64 = 5000;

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

    /// Makes a user for an admin. The user stays inactive until `activate` is given the code.
    pub async fn create_user(
        &self,
        account: AccountId,
        username: Username,
        details: UserChange,
        code: &Secret,
    ) -> Checked<User> {
        let code = code.clone();
        self.database
            .write(move |batch| create(batch, &account, &username, &details, &code))
            .await?
    }

    /// Changes a user in the caller's account. The caller is that user, or an admin.
    pub async fn change_user(
        &self,
        caller: &Caller,
        id: UserId,
        change: UserChange,
    ) -> Checked<User> {
        let account = caller.scope.account.clone();
        let by_admin = caller.is_admin();
        self.database
            .write(move |batch| apply_change(batch, &account, id, &change, by_admin))
            .await?
    }

    /// Activates the user whose code this is. An app is given `token`. Returns `None` for a code that is unknown
    /// or used.
    pub async fn activate(&self, code: &Secret, token: Secret) -> Result<Option<User>> {
        let code = code.clone();
        let find = move |db: &DbConnection| user_with_activation(db, &code);
        // Anyone may ask, so a wrong guess must cost no write.
        if self.database.read(find.clone()).await?.is_none() {
            return Ok(None);
        }
        self.database
            .write(move |batch| {
                let Some(user) = find(batch.db)? else {
                    return Ok(None);
                };
                set_active(batch, &user.account, user.id, user.role, true)?;
                if user.role == Role::App {
                    accounts::add_sign_in(batch, &user, &token, None)?;
                }
                Ok(Some(user))
            })
            .await
    }
}

/// Activates or deactivates a user. Either way, their activation code stops working.
pub(super) fn set_active(
    batch: &mut Batch<'_>,
    account: &AccountId,
    id: UserId,
    role: Role,
    is_active: bool,
) -> Result<()> {
    let sql = "UPDATE users SET is_active = ?2, activation_hash = NULL WHERE id = ?1";
    batch.db.execute(sql, params![id, is_active])?;
    if !is_active {
        accounts::revoke_keys_of(batch, id)?;
        inbox::free_chats_of(batch, account, id)?;
    }
    if role == Role::App {
        routing::change_routing(batch, account, |routing| {
            routing.agents.remove(&id);
            if is_active {
                routing.agents.insert(id);
            }
        })?;
    }
    Ok(())
}

fn create(
    batch: &mut Batch<'_>,
    account: &AccountId,
    username: &Username,
    details: &UserChange,
    code: &Secret,
) -> Result<Checked<User>> {
    let sql = "SELECT count(*) FROM users WHERE account = ?1";
    if batch.db.value(sql, params![account])? >= Some(MAX_USERS) {
        let message = format!("An account may have {MAX_USERS} users.");
        return Ok(Err(Failure::invalid(message)));
    }
    let role = details.role.unwrap_or(Role::User);
    let Some(id) = accounts::insert_user(batch, account, Some(username.as_str()), role)? else {
        return Ok(Err(name_taken()));
    };
    let sql = "UPDATE users SET activation_hash = ?2 WHERE id = ?1";
    batch.db.execute(sql, params![id, code.hash()])?;
    let user = apply_change(batch, account, id, details, true)?;
    // A refusal does not roll the transaction back, since other writes share it.
    if user.is_err() {
        accounts::remove_user(batch, id)?;
    }
    Ok(user)
}

fn apply_change(
    batch: &mut Batch<'_>,
    account: &AccountId,
    id: UserId,
    change: &UserChange,
    by_admin: bool,
) -> Result<Checked<User>> {
    let Some(old) = find_user(batch.db, id)?.filter(|user| user.account == *account) else {
        return Ok(Err(no_such_user()));
    };
    let new = match old.changed(change, by_admin) {
        Ok(new) => new,
        Err(refusal) => return Ok(Err(refusal)),
    };
    let groups = accounts::user_groups_of(batch.db, account)?;
    if let Some(refusal) = find_conflict(batch.db, &old, &new, &groups)? {
        return Ok(Err(refusal));
    }

    let sql = "UPDATE users SET username = ?2, role = ?3, details = ?4 WHERE id = ?1";
    let details = db::json(&new.details)?;
    batch
        .db
        .execute(sql, params![id, new.username, new.role.name(), details])?;
    save_memberships(batch, &old, &new, &groups)?;
    if old.is_active != new.is_active {
        set_active(batch, account, id, new.role, new.is_active)?;
    }
    if change.cancels_activation {
        let sql = "UPDATE users SET activation_hash = NULL WHERE id = ?1";
        batch.db.execute(sql, params![id])?;
    }
    Ok(find_user(batch.db, id)?.ok_or_else(no_such_user))
}

/// Returns why the change does not fit the rest of the account, if it does not.
fn find_conflict(
    db: &DbConnection,
    old: &User,
    new: &User,
    groups: &[UserGroup],
) -> Result<Option<Failure>> {
    if old.is_active_admin() && !new.is_active_admin() {
        let sql = "SELECT count(*) FROM users WHERE account = ?1 AND role = 'admin' AND is_active = 1 AND id <> ?2";
        if db.value(sql, params![old.account, old.id])? == Some(0_i64) {
            return Ok(Some(Failure::invalid(
                "This is the account's last active admin.",
            )));
        }
    }
    let sql = "SELECT id FROM users WHERE username = ?1 AND id <> ?2";
    if db
        .value::<UserId>(sql, params![new.username, old.id])?
        .is_some()
    {
        return Ok(Some(name_taken()));
    }
    let is_known = |id: &GroupId| groups.iter().any(|group| group.id == *id);
    if !new.groups.iter().all(is_known) {
        return Ok(Some(Failure::invalid(
            "Each of `groups` must be one of this account's groups.",
        )));
    }
    Ok(None)
}

/// A user whose role changes also moves from the old role's group to the new one's.
fn save_memberships(batch: &Batch<'_>, old: &User, new: &User, groups: &[UserGroup]) -> Result<()> {
    let has_new_role = old.role != new.role;
    let sql = "DELETE FROM group_members WHERE user_id = ?1";
    batch.db.execute(sql, params![new.id])?;
    for group in groups {
        let is_leaving = has_new_role && group.role == Some(old.role);
        if new.groups.contains(&group.id) && !is_leaving {
            accounts::add_to_group(batch, group.id, new.id)?;
        }
    }
    if has_new_role {
        accounts::join_role_group(batch, &new.account, new.id, new.role)?;
    }
    Ok(())
}

fn name_taken() -> Failure {
    Failure::invalid("That `username` is taken. Usernames are unique across the installation.")
}
