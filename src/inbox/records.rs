//! An account's short lists: tags, saved responses and contact providers.

use std::sync::Arc;

use serde_json::Value;

use crate::accounts::{self, UserGroup};
use crate::db::{self, Database, DbConnection, Result, params};
use crate::domain::failure::{Checked, Code, Failure};
use crate::domain::ids::AccountId;
use crate::domain::team::{Tag, User};
use crate::routing;

/// The numbers are stored.
#[derive(Clone, Copy, PartialEq)]
pub enum RecordKind {
    Tag = 1,
    SavedResponse = 2,
    ContactProvider = 3,
}

impl RecordKind {
    /// With how many an account may have.
    fn name(self) -> (&'static str, i64) {
        match self {
            Self::Tag => ("tag", 1000),
            Self::SavedResponse => ("saved response", 5000),
            Self::ContactProvider => ("contact provider", 10),
        }
    }

    pub fn unknown(self) -> Failure {
        Failure::new(
            Code::NotFound,
            format!("No such {} in this account.", self.name().0),
        )
    }
}

/// What the inbox's views name by ids.
#[derive(Default)]
pub struct Directory {
    pub users: Vec<User>,
    pub groups: Vec<UserGroup>,
    pub tags: Vec<Tag>,
}

fn all<T: serde::de::DeserializeOwned>(
    db: &DbConnection,
    account: &AccountId,
    kind: RecordKind,
) -> Result<Vec<T>> {
    let sql = "SELECT body FROM records WHERE account = ?1 AND kind = ?2 ORDER BY id";
    db.all(sql, params![account, kind as i64], |row| {
        row.json(0)?.ok_or_else(|| db::damaged(0))
    })
}

pub fn tags(db: &DbConnection, account: &AccountId) -> Result<Vec<Tag>> {
    all(db, account, RecordKind::Tag)
}

pub fn tag(db: &DbConnection, account: &AccountId, id: i64) -> Result<Option<Tag>> {
    let sql = "SELECT body FROM records WHERE account = ?1 AND kind = ?2 AND id = ?3";
    Ok(db
        .first(sql, params![account, RecordKind::Tag as i64, id], |row| {
            row.json(0)
        })?
        .flatten())
}

/// An account's tags, taggings, saved responses and contact providers.
pub struct InboxRecords {
    pub(super) database: Arc<Database>,
}

impl InboxRecords {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    pub async fn directory(&self, account: &AccountId) -> Result<Directory> {
        let account = account.clone();
        self.database
            .read(move |db| {
                Ok(Directory {
                    users: accounts::users_of(db, &account)?,
                    groups: accounts::user_groups_of(db, &account)?,
                    tags: tags(db, &account)?,
                })
            })
            .await
    }

    /// Oldest first.
    pub async fn records<T: serde::de::DeserializeOwned + Send + 'static>(
        &self,
        account: AccountId,
        kind: RecordKind,
    ) -> Result<Vec<T>> {
        self.database.read(move |db| all(db, &account, kind)).await
    }

    pub async fn record_ids(&self, account: AccountId, kind: RecordKind) -> Result<Vec<i64>> {
        let sql = "SELECT id FROM records WHERE account = ?1 AND kind = ?2 ORDER BY id";
        self.database
            .read(move |db| db.all(sql, params![account, kind as i64], |row| row.get(0)))
            .await
    }

    /// Returns the object with its `id`.
    pub async fn add_record(
        &self,
        account: AccountId,
        kind: RecordKind,
        mut body: Value,
    ) -> Checked<Value> {
        self.database
            .write(move |batch| {
                let (name, most) = kind.name();
                if batch.db.value(
                    "SELECT count(*) FROM records WHERE account = ?1 AND kind = ?2",
                    params![account, kind as i64],
                )? >= Some(most)
                {
                    return Ok(Err(Failure::invalid(format!(
                        "An account may have {most} {name}s; delete one first."
                    ))));
                }
                let id = batch.next_small_id()?;
                body["id"] = id.into();
                batch.db.execute(
                    "INSERT INTO records (account, kind, id, body) VALUES (?1, ?2, ?3, ?4)",
                    params![account, kind as i64, id, db::json(&body)?],
                )?;
                Ok(Ok(body.clone()))
            })
            .await?
    }

    /// A tag takes its taggings and its rules with it, and stays in the histories.
    pub async fn delete_record(
        &self,
        account: AccountId,
        kind: RecordKind,
        id: i64,
    ) -> Checked<()> {
        self.database
            .write(move |batch| {
                if !batch.db.changes(
                    "DELETE FROM records WHERE account = ?1 AND kind = ?2 AND id = ?3",
                    params![account, kind as i64, id],
                )? {
                    return Ok(Err(kind.unknown()));
                }
                if kind == RecordKind::Tag {
                    batch
                        .db
                        .execute("DELETE FROM taggings WHERE tag_id = ?1", params![id])?;
                    routing::change_routing(batch, &account, |routing| {
                        routing.rules.retain(|rule| rule.tag != Some(id))
                    })?;
                }
                Ok(Ok(()))
            })
            .await?
    }
}
