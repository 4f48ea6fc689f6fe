//! Groups of users. Each account has one for each role from its start.

use crate::db::{Batch, DbConnection, Result, params};
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{AccountId, GroupId, UserId};
use crate::domain::team::Role;

#[derive(Clone)]
pub struct UserGroup {
    pub id: GroupId,
    pub name: String,
    /// New users of this role join it.
    pub role: Option<Role>,
}

pub fn user_groups_of(db: &DbConnection, account: &AccountId) -> Result<Vec<UserGroup>> {
    db.all(
        "SELECT id, name, coalesce(role, '') FROM user_groups WHERE account = ?1 ORDER BY id",
        params![account],
        |row| {
            Ok(UserGroup {
                id: row.get(0)?,
                name: row.get(1)?,
                role: Role::parse(row.text(2)?),
            })
        },
    )
}

pub fn no_such_group() -> Failure {
    Failure::new(Code::NotFound, "No such group in this account.")
}

pub fn insert_user_group(
    batch: &Batch<'_>,
    account: &AccountId,
    name: &str,
    role: Option<Role>,
) -> Result<GroupId> {
    let id = GroupId(batch.next_small_id()?);
    let sql = "INSERT INTO user_groups (id, account, name, role) VALUES (?1, ?2, ?3, ?4)";
    batch
        .db
        .execute(sql, params![id, account, name, role.map(Role::name)])?;
    Ok(id)
}

pub fn add_to_group(batch: &Batch<'_>, group: GroupId, user: UserId) -> Result<()> {
    let sql =
        "INSERT INTO group_members (group_id, user_id) VALUES (?1, ?2) ON CONFLICT DO NOTHING";
    batch.db.execute(sql, params![group, user])
}

/// Returns the group's active member whose turn it is, and passes the turn on.
pub fn next_in_turn(batch: &Batch<'_>, group: GroupId) -> Result<Option<UserId>> {
    let sql = "SELECT u.id FROM user_groups g
               JOIN group_members m ON m.group_id = g.id
               JOIN users u ON u.id = m.user_id
               WHERE g.id = ?1 AND u.is_active = 1 ORDER BY u.id <= g.last_turn, u.id LIMIT 1";
    let next = batch.db.value::<UserId>(sql, params![group])?;
    let sql = "UPDATE user_groups SET last_turn = coalesce(?2, last_turn) WHERE id = ?1";
    batch.db.execute(sql, params![group, next])?;
    Ok(next)
}
