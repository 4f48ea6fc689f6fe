//! Webhooks as their owners manage them, and the log of attempts.

use std::sync::Arc;

use super::rules::{Attempt, Definition, Format, Health, Outcome, Webhook};
use crate::db::{self, Batch, Database, DbConnection, Duplicates, Result, Row, params, row};
use crate::domain::event::Event;
use crate::domain::ids::{AccountId, Seq, WebhookId};
use crate::domain::time::Timestamp;
use crate::{log, routing};

const MAX_WEBHOOKS: i64 = 100;
/// This many of a webhook's latest attempts are kept, and as many of those that were abandoned.
const KEPT_ATTEMPTS: i64 = 10_000;

pub struct WebhookState {
    pub webhook: Webhook,
    pub created_at: Timestamp,
    pub health: Health,
    /// Events of any kind that it has not looked at yet, and deliveries that wait in the store.
    pub lag: i64,
    pub waiting: i64,
}

pub type WebhookEdit = Box<dyn Fn(&mut Definition) + Send>;

/// An attempt's place in its webhook's log.
pub type AttemptId = (WebhookId, i64);

#[derive(Default)]
pub struct AttemptFilter {
    pub webhook: Option<WebhookId>,
    pub number: Option<i64>,
    pub outcome: Option<String>,
}

macro_rules! webhook_columns {
    () => {
        "w.id, w.account, w.version, w.definition"
    };
}
pub(crate) use webhook_columns;

pub fn read_webhook(row: &Row<'_>) -> Result<Webhook> {
    Ok(Webhook {
        id: row.get(0)?,
        account: row.get(1)?,
        version: row.get(2)?,
        definition: row.json(3)?.ok_or_else(|| db::damaged(3))?,
    })
}

/// Oldest first. Those that have an owner are found only by their ids.
fn find(
    db: &DbConnection,
    account: &AccountId,
    only: Option<WebhookId>,
) -> Result<Vec<WebhookState>> {
    let sql = concat!(
        "SELECT ",
        webhook_columns!(),
        ", w.created_at, w.health, w.position, (SELECT count(*) FROM webhook_backlog WHERE webhook_id = w.id)
         FROM webhooks w WHERE w.account = ?1 AND (w.id = ?2 OR ?2 IS NULL AND w.owner IS NULL) ORDER BY w.id"
    );
    let head = log::head(db, account)?;
    db.all(sql, params![account, only], |row| {
        Ok(WebhookState {
            webhook: read_webhook(row)?,
            created_at: row.get(4)?,
            health: row.json(5)?.unwrap_or_default(),
            lag: (head - row.get::<i64>(6)?).max(0),
            waiting: row.get(7)?,
        })
    })
}

/// It is told of what is written from now on.
pub fn insert_webhook(
    batch: &mut Batch<'_>,
    account: &AccountId,
    definition: &Definition,
) -> Result<WebhookId> {
    let id = WebhookId(batch.next_id());
    let owner = definition.format.owner(account);
    let sql = "INSERT INTO webhooks (id, account, owner, definition, position, created_at) VALUES (?1, ?2, ?3, ?4, ?5, ?6)";
    batch.db.execute(
        sql,
        params![
            id,
            account,
            owner,
            db::json(definition)?,
            log::last_seq(batch, account)?,
            batch.now
        ],
    )?;
    routing::change_routing(batch, account, |routing| {
        routing.webhooks.extend(owner.is_none().then_some(id));
        routing.engine = routing
            .engine
            .or((definition.format == Format::RuleEngine).then_some(id));
    })?;
    Ok(id)
}

/// Makes the owner's webhook or changes it, or with `None` removes it.
pub fn save_owned_webhook(
    batch: &mut Batch<'_>,
    account: &AccountId,
    format: Format,
    change: Option<&dyn Fn(&mut Definition)>,
) -> Result<()> {
    let sql = concat!(
        "SELECT ",
        webhook_columns!(),
        " FROM webhooks w WHERE w.owner = ?1"
    );
    let old = batch
        .db
        .first(sql, params![format.owner(account)], read_webhook)?;
    let mut definition = old.as_ref().map_or_else(
        || Definition::new(String::new(), format),
        |old| old.definition.clone(),
    );
    change.inspect(|change| change(&mut definition));
    match (old, change) {
        (Some(old), Some(_)) => redefine_webhook(batch, old.id, &definition),
        (Some(old), None) => remove_webhook(batch, account, old.id),
        (None, Some(_)) => insert_webhook(batch, account, &definition).map(drop),
        (None, None) => Ok(()),
    }
}

pub fn redefine_webhook(batch: &Batch<'_>, id: WebhookId, definition: &Definition) -> Result<()> {
    let sql = "UPDATE webhooks SET definition = ?2, version = version + 1 WHERE id = ?1";
    batch.db.execute(sql, params![id, db::json(definition)?])
}

pub fn remove_webhook(batch: &mut Batch<'_>, account: &AccountId, id: WebhookId) -> Result<()> {
    let statements = [
        "DELETE FROM webhooks WHERE id = ?1",
        "DELETE FROM webhook_backlog WHERE webhook_id = ?1",
        "DELETE FROM webhook_lanes WHERE webhook_id = ?1",
        "DELETE FROM webhook_attempts WHERE webhook_id = ?1",
    ];
    statements
        .iter()
        .try_for_each(|sql| batch.db.execute(sql, params![id]))?;
    routing::change_routing(batch, account, |routing| {
        routing.webhooks.remove(&id);
        routing.engine.take_if(|engine| *engine == id);
    })
}

/// Each is the attempt in JSON, with the name of its outcome. Returns the last one's number.
pub fn log_attempts(
    batch: &Batch<'_>,
    id: WebhookId,
    attempts: &[(String, &'static str)],
) -> Result<i64> {
    let sql = "SELECT max(number) FROM webhook_attempts WHERE webhook_id = ?1";
    let before: i64 = batch.db.value(sql, params![id])?.unwrap_or(0);
    let numbers: Vec<i64> = (before + 1..).take(attempts.len()).collect();
    let rows = numbers
        .iter()
        .zip(attempts)
        .map(|(number, (json, outcome))| row![id, *number, *outcome, batch.now, *json]);
    batch.db.insert_all(
        "webhook_attempts (webhook_id, number, outcome, logged_at, attempt)",
        Duplicates::Fail,
        rows,
    )?;
    if attempts
        .iter()
        .any(|(_, outcome)| *outcome == Outcome::Abandoned.name())
    {
        let sql = "DELETE FROM webhook_attempts WHERE webhook_id = ?1 AND outcome = 'abandoned' AND number <= (
                       SELECT number FROM webhook_attempts WHERE webhook_id = ?1 AND outcome = 'abandoned'
                       ORDER BY number DESC LIMIT 1 OFFSET ?2)";
        batch.db.execute(sql, params![id, KEPT_ATTEMPTS])?;
    }
    let last = before + attempts.len() as i64;
    let sql = "DELETE FROM webhook_attempts WHERE webhook_id = ?1 AND number > ?2 AND number <= ?3 AND outcome <> 'abandoned'";
    batch
        .db
        .execute(
            sql,
            params![id, before - KEPT_ATTEMPTS, last - KEPT_ATTEMPTS],
        )
        .map(|()| last)
}

/// The stored webhooks, their positions and their attempts.
pub struct WebhookRecords {
    pub(super) database: Arc<Database>,
}

impl WebhookRecords {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    pub async fn list(
        &self,
        account: &AccountId,
        only: Option<WebhookId>,
    ) -> Result<Vec<WebhookState>> {
        let account = account.clone();
        self.database.read(move |db| find(db, &account, only)).await
    }

    /// Oldest first.
    pub async fn owned_webhooks(&self, account: AccountId) -> Result<Vec<WebhookState>> {
        self.database
            .read(move |db| {
                let ids = db.all(
                    "SELECT id FROM webhooks WHERE account = ?1 AND owner IS NOT NULL ORDER BY id",
                    params![account],
                    |row| row.get(0),
                )?;
                ids.into_iter()
                    .filter_map(|id| {
                        find(db, &account, Some(id))
                            .map(|mut found| found.pop())
                            .transpose()
                    })
                    .collect()
            })
            .await
    }

    pub async fn save_owned_webhook(
        &self,
        account: AccountId,
        format: Format,
        change: Option<WebhookEdit>,
    ) -> Result<()> {
        self.database
            .write(move |batch| {
                save_owned_webhook(
                    batch,
                    &account,
                    format,
                    change.as_deref().map(|change| change as _),
                )
            })
            .await
    }

    /// `None` when the account has too many.
    pub async fn create_webhook(
        &self,
        account: AccountId,
        definition: Definition,
    ) -> Result<Option<WebhookState>> {
        self.database
            .write(move |batch| {
                let sql = "SELECT count(*) FROM webhooks WHERE account = ?1 AND owner IS NULL";
                if batch.db.value(sql, params![account])? >= Some(MAX_WEBHOOKS) {
                    return Ok(None);
                }
                let id = insert_webhook(batch, &account, &definition)?;
                Ok(find(batch.db, &account, Some(id))?.pop())
            })
            .await
    }

    /// `None` when the account has no such webhook.
    pub async fn change_webhook(
        &self,
        account: AccountId,
        id: WebhookId,
        change: impl Fn(&mut Definition) + Send + 'static,
    ) -> Result<Option<WebhookState>> {
        self.database
            .write(move |batch| {
                let mut found = find(batch.db, &account, Some(id))?.pop();
                if let Some(WebhookState { webhook, .. }) = &mut found {
                    change(&mut webhook.definition);
                    redefine_webhook(batch, id, &webhook.definition)?;
                }
                Ok(found)
            })
            .await
    }

    /// False when the account has no such webhook.
    pub async fn delete_webhook(&self, account: AccountId, id: WebhookId) -> Result<bool> {
        self.database
            .write(move |batch| {
                let sql =
                    "SELECT id FROM webhooks WHERE id = ?1 AND account = ?2 AND owner IS NULL";
                let found = batch.db.value::<WebhookId>(sql, params![id, account])?;
                found.map_or(Ok(false), |id| {
                    remove_webhook(batch, &account, id).map(|()| true)
                })
            })
            .await
    }

    /// For an attempt that was asked for through the API.
    pub async fn log_attempt(&self, id: WebhookId, attempt: &Attempt) -> Result<AttemptId> {
        let row = [(db::json(attempt)?, attempt.status.name())];
        self.database
            .write(move |batch| {
                let exists = batch
                    .db
                    .value::<WebhookId>("SELECT id FROM webhooks WHERE id = ?1", params![id])?
                    .is_some();
                Ok((
                    id,
                    if exists {
                        log_attempts(batch, id, &row)?
                    } else {
                        0
                    },
                ))
            })
            .await
    }

    pub async fn forget_attempt(&self, (webhook, number): AttemptId) -> Result<()> {
        let sql = "DELETE FROM webhook_attempts WHERE webhook_id = ?1 AND number = ?2";
        self.database
            .write(move |batch| batch.db.execute(sql, params![webhook, number]))
            .await
    }

    /// How many there are, and one page of them, newest first.
    pub async fn attempts(
        &self,
        account: &AccountId,
        filter: AttemptFilter,
        (limit, offset): (i64, i64),
    ) -> Result<(i64, Vec<(AttemptId, Attempt)>)> {
        macro_rules! select {
            ($columns:literal, $rest:literal) => {
                concat!(
                    "SELECT ", $columns, " FROM webhooks w JOIN webhook_attempts a ON a.webhook_id = w.id
                     WHERE w.account = ?1 AND w.id = coalesce(?2, w.id) AND a.outcome = coalesce(?3, a.outcome)
                       AND a.number BETWEEN ?4 AND ?5 ", $rest
                )
            };
        }
        let (
            account,
            AttemptFilter {
                webhook,
                number,
                outcome,
            },
        ) = (account.clone(), filter);
        let first = number.unwrap_or(0);
        let last = number.unwrap_or(i64::MAX);
        self.database
            .read(move |db| {
                let count = db.value(
                    select!("count(*)", ""),
                    params![account, webhook, outcome, first, last],
                )?;
                let sql = select!(
                    "w.id, a.number, a.attempt",
                    "ORDER BY a.logged_at DESC, a.number DESC LIMIT ?6 OFFSET ?7"
                );
                let read = |row: &Row<'_>| {
                    Ok((
                        (row.get(0)?, row.get(1)?),
                        row.json(2)?.ok_or_else(|| db::damaged(2))?,
                    ))
                };
                Ok((
                    count.unwrap_or(0),
                    db.all(
                        sql,
                        params![account, webhook, outcome, first, last, limit, offset],
                        read,
                    )?,
                ))
            })
            .await
    }

    /// `None` once it has left the log.
    pub async fn event(&self, account: &AccountId, seq: Seq) -> Result<Option<Event>> {
        let account = account.clone();
        self.database
            .read(move |db| log::event_at(db, &account, seq))
            .await
    }
}
