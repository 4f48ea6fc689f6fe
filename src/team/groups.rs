use super::users::Team;
use crate::accounts::{self, UserGroup, no_such_group, user_groups_of};
use crate::db::params;
use crate::domain::failure::{Checked, Failure};
use crate::domain::ids::{AccountId, GroupId, UserId};
use crate::routing;

const MAX_GROUPS: usize = 1000;

impl Team {
    /// Makes a group, or with `id` changes one. What is `None` stays as it is.
    pub async fn save_group(
        &self,
        account: AccountId,
        id: Option<GroupId>,
        name: Option<String>,
        members: Option<Vec<UserId>>,
    ) -> Checked<GroupId> {
        self.database.write(move |batch| {
            let groups = user_groups_of(batch.db, &account)?;
let users = accounts::users_of(batch.db, &account)?;
            if groups.iter().any(|other| Some(other.id) != id && Some(&other.name) == name.as_ref()) {
                return Ok(Err(Failure::invalid("Another group has that `name`.")));
            }
            if !members.iter().flatten().all(|id| users.iter().any(|user| user.id == *id)) {
                return Ok(Err(Failure::invalid("Each of `users` must be one of this account's users.")));
            }
            let id = match (id, &name) {
                (Some(id), _) if groups.iter().any(|group| group.id == id) => id,
                (Some(_), _) => return Ok(Err(no_such_group())),
                (None, Some(name)) if groups.len() < MAX_GROUPS => accounts::insert_user_group(batch, &account, name, None)?,
                (None, Some(_)) => return Ok(Err(Failure::invalid(format!("An account may have {MAX_GROUPS} groups.")))),
                (None, None) => return Ok(Err(Failure::invalid("`name` is missing."))),
            };
            batch.db.execute("UPDATE user_groups SET name = coalesce(?2, name) WHERE id = ?1", params![id, name])?;
            if let Some(members) = &members {
                batch.db.execute("DELETE FROM group_members WHERE group_id = ?1", params![id])?;
                let sql = "INSERT INTO group_members (group_id, user_id) VALUES (?1, ?2) ON CONFLICT DO NOTHING";
                members.iter().try_for_each(|user| batch.db.execute(sql, params![id, user]))?;
            }
            Ok(Ok(id))
        })
        .await?
    }

    /// Its rules go with it.
    pub async fn delete_user_group(&self, account: AccountId, id: GroupId) -> Checked<()> {
        self.database.write(move |batch| {
            let sql = "SELECT chats FROM chat_counts WHERE account = ?1 AND assigned_group = ?2 AND chats > 0";
            let has_chats = batch.db.value::<i64>(sql, params![account, id])?.is_some();
            match user_groups_of(batch.db, &account)?.into_iter().find(|group| group.id == id) {
                None => return Ok(Err(no_such_group())),
                Some(UserGroup { role: Some(_), .. }) => return Ok(Err(Failure::invalid("A role's group cannot be deleted."))),
                Some(_) if has_chats => return Ok(Err(Failure::invalid("Chats are assigned to this group; move them first."))),
                Some(_) => {}
            }
            batch.db.execute("DELETE FROM group_members WHERE group_id = ?1", params![id])?;
            batch.db.execute("DELETE FROM user_groups WHERE id = ?1", params![id])?;
            routing::change_routing(batch, &account, |routing| routing.rules.retain(|rule| rule.directive.group != Some(id))).map(Ok)
        })
        .await?
    }
}
