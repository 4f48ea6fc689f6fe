//! Making, changing and deleting groups of users.

use super::users::Team;
use crate::accounts::{self, no_such_group, user_groups_of};
use crate::db::{Batch, Result, params};
use crate::domain::failure::{Checked, Failure};
use crate::domain::ids::{AccountId, GroupId, UserId};
use crate::routing;

const MAX_GROUPS: usize = 1000;

/// A field that is `None` stays as it is.
pub struct GroupChange {
    pub name: Option<String>,
    pub members: Option<Vec<UserId>>,
}

impl Team {
    /// Changes the group with this id. Without an id, it makes a new group.
    pub async fn save_group(
        &self,
        account: AccountId,
        id: Option<GroupId>,
        change: GroupChange,
    ) -> Checked<GroupId> {
        self.database
            .write(move |batch| save(batch, &account, id, &change))
            .await?
    }

    /// Deletes a group, and the rules that give chats to it.
    pub async fn delete_user_group(&self, account: AccountId, id: GroupId) -> Checked<()> {
        self.database
            .write(move |batch| delete(batch, &account, id))
            .await?
    }
}

fn refuse<T>(message: impl Into<String>) -> Result<Checked<T>> {
    Ok(Err(Failure::invalid(message)))
}

fn save(
    batch: &Batch<'_>,
    account: &AccountId,
    id: Option<GroupId>,
    change: &GroupChange,
) -> Result<Checked<GroupId>> {
    let db = batch.db;
    let groups = user_groups_of(db, account)?;
    if let Some(name) = &change.name
        && groups
            .iter()
            .any(|other| Some(other.id) != id && other.name == *name)
    {
        return refuse("Another group has that `name`.");
    }
    if let Some(members) = &change.members {
        let users = accounts::users_of(db, account)?;
        let is_known = |id: &UserId| users.iter().any(|user| user.id == *id);
        if !members.iter().all(is_known) {
            return refuse("Each of `users` must be one of this account's users.");
        }
    }

    let id = match id {
        Some(id) if groups.iter().any(|group| group.id == id) => id,
        Some(_) => return Ok(Err(no_such_group())),
        None => {
            let Some(name) = &change.name else {
                return refuse("`name` is missing.");
            };
            if groups.len() >= MAX_GROUPS {
                return refuse(format!("An account may have {MAX_GROUPS} groups."));
            }
            accounts::insert_user_group(batch, account, name, None)?
        }
    };
    let sql = "UPDATE user_groups SET name = coalesce(?2, name) WHERE id = ?1";
    db.execute(sql, params![id, change.name])?;
    if let Some(members) = &change.members {
        db.execute("DELETE FROM group_members WHERE group_id = ?1", params![id])?;
        for member in members {
            accounts::add_to_group(batch, id, *member)?;
        }
    }
    Ok(Ok(id))
}

fn delete(batch: &mut Batch<'_>, account: &AccountId, id: GroupId) -> Result<Checked<()>> {
    let db = batch.db;
    let groups = user_groups_of(db, account)?;
    let Some(group) = groups.iter().find(|group| group.id == id) else {
        return Ok(Err(no_such_group()));
    };
    if group.role.is_some() {
        return refuse("A role's group cannot be deleted.");
    }
    let sql =
        "SELECT chats FROM chat_counts WHERE account = ?1 AND assigned_group = ?2 AND chats > 0";
    if db.value::<i64>(sql, params![account, id])?.is_some() {
        return refuse("Chats are assigned to this group; move them first.");
    }
    db.execute("DELETE FROM group_members WHERE group_id = ?1", params![id])?;
    db.execute("DELETE FROM user_groups WHERE id = ?1", params![id])?;
    routing::change_routing(batch, account, |routing| {
        routing
            .rules
            .retain(|rule| rule.directive.group != Some(id));
    })?;
    Ok(Ok(()))
}
