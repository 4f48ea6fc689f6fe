//! An account's short lists: tags, saved responses and contact providers. Each record is stored as one JSON object.

use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::accounts::{self, UserGroup};
use crate::db::{self, Batch, Database, DbConnection, Result, WriteScope, params};
use crate::domain::failure::{Checked, Code, Failure};
use crate::domain::ids::AccountId;
use crate::domain::routing::Routing;
use crate::domain::team::{Tag, User};
use crate::routing;

/// Which list a record belongs to. The numbers are stored.
#[derive(Clone, Copy, PartialEq)]
pub enum RecordKind {
    Tag = 1,
    SavedResponse = 2,
    ContactProvider = 3,
}

impl RecordKind {
    /// The refusal for an id that names no record of this kind.
    pub fn unknown(self) -> Failure {
        let message = format!("No such {} in this account.", self.name());
        Failure::new(Code::NotFound, message)
    }

    fn name(self) -> &'static str {
        match self {
            Self::Tag => "tag",
            Self::SavedResponse => "saved response",
            Self::ContactProvider => "contact provider",
        }
    }

    fn limit_per_account(self) -> i64 {
        match self {
            Self::Tag => 1000,
            Self::SavedResponse => 5000,
            Self::ContactProvider => 10,
        }
    }
}

/// The users, groups and tags that the inbox's rows refer to by their ids.
#[derive(Default)]
pub struct Directory {
    pub users: Vec<User>,
    pub groups: Vec<UserGroup>,
    pub tags: Vec<Tag>,
    /// With this, a chat's view says who is in charge.
    pub routing: Routing,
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
                let routing = routing::ask_for_routing(db, &account)?;
                Ok(Directory {
                    users: accounts::users_of(db, &account)?,
                    groups: accounts::user_groups_of(db, &account)?,
                    tags: tags(db, &account)?,
                    routing: routing.first(db)?.unwrap_or_default(),
                })
            })
            .await
    }

    /// Returns the account's records of one kind, oldest first.
    pub async fn records<T: DeserializeOwned + Send + 'static>(
        &self,
        account: AccountId,
        kind: RecordKind,
    ) -> Result<Vec<T>> {
        self.database.read(move |db| all(db, &account, kind)).await
    }

    /// Returns the ids of what `records` would return, without reading the records.
    pub async fn record_ids(&self, account: AccountId, kind: RecordKind) -> Result<Vec<i64>> {
        let sql = "SELECT id FROM records WHERE account = ?1 AND kind = ?2 ORDER BY id";
        self.database
            .read(move |db| db.all(sql, params![account, kind as i64], |row| row.get(0)))
            .await
    }

    /// Stores a JSON object, and returns it with the `id` that it was given.
    pub async fn add_record(
        &self,
        account: AccountId,
        kind: RecordKind,
        mut body: Value,
    ) -> Checked<Value> {
        self.database
            .write_in(WriteScope::account(&account), move |batch| {
                add(batch, &account, kind, &mut body)
            })
            .await?
    }

    /// Deletes a record. A tag takes its taggings and its rules with it, but stays in the histories.
    pub async fn delete_record(
        &self,
        account: AccountId,
        kind: RecordKind,
        id: i64,
    ) -> Checked<()> {
        self.database
            .write_in(WriteScope::account(&account), move |batch| {
                delete(batch, &account, kind, id)
            })
            .await?
    }
}

pub(super) fn tags(db: &DbConnection, account: &AccountId) -> Result<Vec<Tag>> {
    all(db, account, RecordKind::Tag)
}

pub(super) fn tag(db: &DbConnection, account: &AccountId, id: i64) -> Result<Option<Tag>> {
    let sql = "SELECT body FROM records WHERE account = ?1 AND kind = ?2 AND id = ?3";
    let kind = RecordKind::Tag as i64;
    let found = db.first(sql, params![account, kind, id], |row| row.json(0))?;
    Ok(found.flatten())
}

/// The refusal for a rule or a tagging whose tag the account does not have.
pub(super) fn unknown_tag() -> Failure {
    Failure::invalid("`tag` is not one of this account's tags.")
}

fn all<T: DeserializeOwned>(
    db: &DbConnection,
    account: &AccountId,
    kind: RecordKind,
) -> Result<Vec<T>> {
    let sql = "SELECT body FROM records WHERE account = ?1 AND kind = ?2 ORDER BY id";
    db.all(sql, params![account, kind as i64], |row| {
        row.json(0)?.ok_or_else(|| db::damaged(0))
    })
}

fn add(
    batch: &Batch<'_>,
    account: &AccountId,
    kind: RecordKind,
    body: &mut Value,
) -> Result<Checked<Value>> {
    let sql = "SELECT count(*) FROM records WHERE account = ?1 AND kind = ?2";
    let count = batch.db.value(sql, params![account, kind as i64])?;
    let limit = kind.limit_per_account();
    if count >= Some(limit) {
        let name = kind.name();
        let message = format!("An account may have {limit} {name}s; delete one first.");
        return Ok(Err(Failure::invalid(message)));
    }

    let id = batch.next_small_id()?;
    body["id"] = id.into();
    let json = db::json(body)?;
    let sql = "INSERT INTO records (account, kind, id, body) VALUES (?1, ?2, ?3, ?4)";
    batch
        .db
        .execute(sql, params![account, kind as i64, id, json])?;
    Ok(Ok(body.clone()))
}

fn delete(
    batch: &mut Batch<'_>,
    account: &AccountId,
    kind: RecordKind,
    id: i64,
) -> Result<Checked<()>> {
    let sql = "DELETE FROM records WHERE account = ?1 AND kind = ?2 AND id = ?3";
    if !batch.db.changes(sql, params![account, kind as i64, id])? {
        return Ok(Err(kind.unknown()));
    }
    if kind == RecordKind::Tag {
        let sql = "DELETE FROM taggings WHERE tag_id = ?1";
        batch.db.execute(sql, params![id])?;
        routing::change_routing(batch, account, |routing| {
            routing.rules.retain(|rule| rule.tag != Some(id));
        })?;
    }
    Ok(Ok(()))
}
