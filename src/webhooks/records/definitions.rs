//! Webhooks as their owners manage them: making, listing, changing and removing them.

use super::WebhookRecords;
use crate::db::{self, Batch, DbConnection, Result, Row, params};
use crate::domain::ids::{AccountId, Seq, WebhookId};
use crate::domain::time::Timestamp;
use crate::log::{self, RewindGaps};
use crate::routing;
use crate::webhooks::attempt::WebhookHealth;
use crate::webhooks::definition::{Definition, Webhook, WebhookFormat};

/// How many webhooks an account may have, apart from the owned ones.
const MAX_WEBHOOKS: i64 = 100;

/// The columns that `read_webhook` reads, from `webhooks w`.
macro_rules! webhook_columns {
    () => {
        "w.id, w.account, w.version, w.definition"
    };
}
pub(crate) use webhook_columns;

pub struct WebhookState {
    pub webhook: Webhook,
    pub created_at: Timestamp,
    pub health: WebhookHealth,
    /// How many events, of any kind, the webhook's worker has not looked at yet.
    pub lag: i64,
    /// How many deliveries wait in the database.
    pub waiting: i64,
}

pub type WebhookEdit = Box<dyn Fn(&mut Definition) + Send>;

impl WebhookRecords {
    pub async fn get(&self, id: WebhookId) -> Result<Option<Webhook>> {
        let sql = concat!(
            "SELECT ",
            webhook_columns!(),
            " FROM webhooks w WHERE w.id = ?1"
        );
        self.database
            .read(move |db| db.first(sql, params![id], read_webhook))
            .await
    }

    /// Returns the account's webhooks, oldest first. An owned webhook is found only by its id, in `only`.
    pub async fn list(
        &self,
        account: &AccountId,
        only: Option<WebhookId>,
    ) -> Result<Vec<WebhookState>> {
        let account = account.clone();
        self.database.read(move |db| find(db, &account, only)).await
    }

    /// Returns the webhooks of all accounts, owned ones included.
    pub async fn list_all(&self) -> Result<Vec<WebhookState>> {
        self.database.read(find_all).await
    }

    /// Returns the webhooks of the account's agents, users and rule engine, oldest first.
    pub async fn owned_webhooks(&self, account: AccountId) -> Result<Vec<WebhookState>> {
        let sql = "SELECT id FROM webhooks WHERE account = ?1 AND owner IS NOT NULL ORDER BY id";
        self.database
            .read(move |db| {
                let mut owned = Vec::new();
                for id in db.all(sql, params![account], |row| row.get(0))? {
                    owned.extend(find_one(db, &account, id)?);
                }
                Ok(owned)
            })
            .await
    }

    /// Makes or changes the webhook of the owner that `format` names. Without an edit, it removes the webhook.
    pub async fn save_owned_webhook(
        &self,
        account: AccountId,
        format: WebhookFormat,
        edit: Option<WebhookEdit>,
    ) -> Result<()> {
        self.database
            .write(move |batch| {
                let edit = edit.as_deref().map(|edit| edit as _);
                save_owned_webhook(batch, &account, format, edit)
            })
            .await
    }

    /// Returns `None` when the account has too many webhooks.
    pub(in crate::webhooks) async fn create(
        &self,
        account: AccountId,
        definition: Definition,
    ) -> Result<Option<WebhookState>> {
        let sql = "SELECT count(*) FROM webhooks WHERE account = ?1 AND owner IS NULL";
        self.database
            .write(move |batch| {
                let count: i64 = batch.db.value(sql, params![account])?.unwrap_or(0);
                if count >= MAX_WEBHOOKS {
                    return Ok(None);
                }
                let id = insert_webhook(batch, &account, &definition)?;
                find_one(batch.db, &account, id)
            })
            .await
    }

    /// Returns `None` when the account has no such webhook.
    pub(in crate::webhooks) async fn change(
        &self,
        account: AccountId,
        id: WebhookId,
        edit: impl Fn(&mut Definition) + Send + 'static,
    ) -> Result<Option<WebhookState>> {
        self.database
            .write(move |batch| {
                let Some(mut state) = find_one(batch.db, &account, id)? else {
                    return Ok(None);
                };
                edit(&mut state.webhook.definition);
                redefine_webhook(batch, id, &state.webhook.definition)?;
                Ok(Some(state))
            })
            .await
    }

    /// Returns false when the account has no such webhook, or the webhook is an owned one.
    pub(in crate::webhooks) async fn delete(
        &self,
        account: AccountId,
        id: WebhookId,
    ) -> Result<bool> {
        let sql = "SELECT id FROM webhooks WHERE id = ?1 AND account = ?2 AND owner IS NULL";
        self.database
            .write(move |batch| {
                let Some(id) = batch.db.value(sql, params![id, account])? else {
                    return Ok(false);
                };
                remove_webhook(batch, &account, id)?;
                Ok(true)
            })
            .await
    }
}

/// Adds a webhook, which is told of the events that are written from now on.
pub fn insert_webhook(
    batch: &mut Batch<'_>,
    account: &AccountId,
    definition: &Definition,
) -> Result<WebhookId> {
    let id = WebhookId(batch.next_id());
    let owner = definition.format.owner(account);
    let json = db::json(definition)?;
    let position = log::last_seq(batch, account)?;
    let sql = "INSERT INTO webhooks (id, account, owner, definition, position, created_at)
               VALUES (?1, ?2, ?3, ?4, ?5, ?6)";
    batch
        .db
        .execute(sql, params![id, account, owner, json, position, batch.now])?;
    routing::change_routing(batch, account, |routing| {
        if owner.is_none() {
            routing.webhooks.insert(id);
        }
        if definition.format == WebhookFormat::RuleEngine && routing.engine.is_none() {
            routing.engine = Some(id);
        }
    })?;
    Ok(id)
}

/// Makes or changes the webhook of the owner that `format` names. Without an edit, it removes the webhook.
pub fn save_owned_webhook(
    batch: &mut Batch<'_>,
    account: &AccountId,
    format: WebhookFormat,
    edit: Option<&dyn Fn(&mut Definition)>,
) -> Result<()> {
    let sql = concat!(
        "SELECT ",
        webhook_columns!(),
        " FROM webhooks w WHERE w.owner = ?1"
    );
    let owner = format.owner(account);
    let existing = batch.db.first(sql, params![owner], read_webhook)?;
    match (existing, edit) {
        (Some(mut webhook), Some(edit)) => {
            edit(&mut webhook.definition);
            redefine_webhook(batch, webhook.id, &webhook.definition)
        }
        (None, Some(edit)) => {
            let mut definition = Definition::new(String::new(), format);
            edit(&mut definition);
            insert_webhook(batch, account, &definition)?;
            Ok(())
        }
        (Some(webhook), None) => remove_webhook(batch, account, webhook.id),
        (None, None) => Ok(()),
    }
}

pub fn redefine_webhook(batch: &Batch<'_>, id: WebhookId, definition: &Definition) -> Result<()> {
    let sql = "UPDATE webhooks SET definition = ?2, version = version + 1 WHERE id = ?1";
    batch.db.execute(sql, params![id, db::json(definition)?])
}

/// Removes a webhook with its backlog and its attempts, and takes it out of the account's routing.
pub fn remove_webhook(batch: &mut Batch<'_>, account: &AccountId, id: WebhookId) -> Result<()> {
    let statements = [
        "DELETE FROM webhooks WHERE id = ?1",
        "DELETE FROM webhook_backlog WHERE webhook_id = ?1",
        "DELETE FROM webhook_lanes WHERE webhook_id = ?1",
        "DELETE FROM webhook_attempts WHERE webhook_id = ?1",
    ];
    for sql in statements {
        batch.db.execute(sql, params![id])?;
    }
    routing::change_routing(batch, account, |routing| {
        routing.webhooks.remove(&id);
        if routing.engine == Some(id) {
            routing.engine = None;
        }
    })
}

/// Reads a row that starts with `webhook_columns!()`.
pub fn read_webhook(row: &Row<'_>) -> Result<Webhook> {
    Ok(Webhook {
        id: row.get(0)?,
        account: row.get(1)?,
        version: row.get(2)?,
        definition: row.json(3)?.ok_or_else(|| db::damaged(3))?,
    })
}

/// A query for `read_state`.
macro_rules! select_states {
    ($rest:literal) => {
        concat!(
            "SELECT ",
            webhook_columns!(),
            ", w.created_at, w.health, w.position, (SELECT count(*) FROM webhook_backlog WHERE webhook_id = w.id)
             FROM webhooks w ",
            $rest
        )
    };
}

/// `head` is the last `seq` of the webhook's account.
fn read_state(row: &Row<'_>, head: Seq, gaps: &RewindGaps) -> Result<WebhookState> {
    let webhook = read_webhook(row)?;
    Ok(WebhookState {
        lag: gaps.lag(&webhook.account, row.get(6)?, head),
        webhook,
        created_at: row.get(4)?,
        health: row.json(5)?.unwrap_or_default(),
        waiting: row.get(7)?,
    })
}

fn find(
    db: &DbConnection,
    account: &AccountId,
    only: Option<WebhookId>,
) -> Result<Vec<WebhookState>> {
    let sql = select_states!(
        "WHERE w.account = ?1 AND (w.id = ?2 OR ?2 IS NULL AND w.owner IS NULL) ORDER BY w.id"
    );
    let head = log::head(db, account)?;
    let gaps = RewindGaps::load(db)?;
    db.all(sql, params![account, only], |row| {
        read_state(row, head, &gaps)
    })
}

fn find_all(db: &DbConnection) -> Result<Vec<WebhookState>> {
    let heads = log::all_heads(db)?;
    let gaps = RewindGaps::load(db)?;
    db.all(select_states!(""), &[], |row| {
        let head = heads.get(row.text(1)?).copied();
        read_state(row, head.unwrap_or(0), &gaps)
    })
}

fn find_one(db: &DbConnection, account: &AccountId, id: WebhookId) -> Result<Option<WebhookState>> {
    Ok(find(db, account, Some(id))?.pop())
}
