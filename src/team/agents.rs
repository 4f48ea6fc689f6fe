//! Agents: the app users that conversations can be routed to.

use std::sync::Arc;

use super::users;
use crate::accounts::{self, KeyOrigin, NewKey};
use crate::db::{Batch, Database, DbConnection, Result, Row, params};
use crate::domain::credential::Secret;
use crate::domain::ids::{AccountId, UserId, WebhookId};
use crate::domain::team::Role;
use crate::domain::time::Timestamp;
use crate::webhooks;
use crate::webhooks::{Definition, WebhookFormat};
use crate::worker_groups;

const MAX_AGENTS: i64 = 1000;

pub struct Agent {
    pub id: UserId,
    pub name: String,
    pub created_at: Timestamp,
    /// How it is reached over HTTP, if it is.
    pub webhook: Option<(WebhookId, Definition)>,
}

/// A field that is `None` stays as it is.
#[derive(Clone, Default)]
pub struct AgentChange {
    pub name: Option<String>,
    /// `Some(None)` leaves the agent only its socket.
    pub url: Option<Option<String>>,
    /// This key replaces the agent's, and takes over its position in the log.
    pub key: Option<Secret>,
}

/// Returns the account's agents, oldest first, or only the one with this id.
fn find(db: &DbConnection, account: &AccountId, only: Option<UserId>) -> Result<Vec<Agent>> {
    let sql =
        "SELECT u.id, coalesce(nullif(u.name, ''), u.username), u.created_at, w.id, w.definition
               FROM users u LEFT JOIN webhooks w ON w.owner = 'agent ' || u.id
               WHERE u.account = ?1 AND u.role = 'app' AND u.id = coalesce(?2, u.id) ORDER BY u.id";
    let read = |row: &Row<'_>| {
        let webhook = row.get::<Option<_>>(3)?.zip(row.json(4)?);
        Ok(Agent {
            id: row.get(0)?,
            name: row.get(1)?,
            created_at: row.get(2)?,
            webhook,
        })
    };
    db.all(sql, params![account, only], read)
}

fn apply_change(
    batch: &mut Batch<'_>,
    account: &AccountId,
    id: UserId,
    change: &AgentChange,
) -> Result<Option<Agent>> {
    let Some(agent) = find(batch.db, account, Some(id))?.pop() else {
        return Ok(None);
    };
    batch.db.execute(
        "UPDATE users SET name = coalesce(?2, name) WHERE id = ?1",
        params![id, change.name],
    )?;
    match (&change.url, agent.webhook) {
        (Some(Some(url)), Some((webhook, mut definition))) => {
            definition.move_to(url.clone());
            definition.switch_on();
            webhooks::redefine_webhook(batch, webhook, &definition)?;
        }
        (Some(Some(url)), None) => {
            let definition = Definition::new(url.clone(), WebhookFormat::Agent(id));
            webhooks::insert_webhook(batch, account, &definition)?;
        }
        (Some(None), Some((webhook, _))) => webhooks::remove_webhook(batch, account, webhook)?,
        _ => {}
    }
    if let Some(secret) = &change.key {
        let position = accounts::position_for(batch, account, id)?;
        accounts::revoke_keys_of(batch, id)?;
        accounts::insert_key(
            batch,
            &NewKey {
                account: account.clone(),
                name: id.to_string(),
                secret: secret.clone(),
                origin: KeyOrigin::Agent(id),
                position: Some(position),
            },
        )?;
    }
    Ok(find(batch.db, account, Some(id))?.pop())
}

/// Makes, changes and removes agents.
pub struct Agents {
    pub(super) database: Arc<Database>,
}

impl Agents {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    pub async fn list(&self, account: &AccountId, only: Option<UserId>) -> Result<Vec<Agent>> {
        let account = account.clone();
        self.database.read(move |db| find(db, &account, only)).await
    }

    /// `None` when the account has too many.
    pub async fn create(&self, account: AccountId, new: AgentChange) -> Result<Option<Agent>> {
        self.database
            .write(move |batch| {
                let sql = "SELECT count(*) FROM users WHERE account = ?1 AND role = 'app'";
                if batch.db.value(sql, params![account])? >= Some(MAX_AGENTS) {
                    return Ok(None);
                }
                let Some(id) = accounts::insert_user(batch, &account, None, Role::App)? else {
                    return Ok(None);
                };
                users::set_active(batch, &account, id, Role::App, true)?;
                apply_change(batch, &account, id, &new)
            })
            .await
    }

    /// `None` when the account has no such agent.
    pub async fn change(
        &self,
        account: AccountId,
        id: UserId,
        change: AgentChange,
    ) -> Result<Option<Agent>> {
        self.database
            .write(move |batch| apply_change(batch, &account, id, &change))
            .await
    }

    /// Returns false when the account has no such agent.
    pub async fn delete(&self, account: AccountId, id: UserId) -> Result<bool> {
        self.database
            .write(move |batch| {
                let without_url = AgentChange {
                    url: Some(None),
                    ..AgentChange::default()
                };
                if apply_change(batch, &account, id, &without_url)?.is_none() {
                    return Ok(false);
                }
                users::set_active(batch, &account, id, Role::App, false)?;
                webhooks::save_owned_webhook(batch, &account, WebhookFormat::Inbox(id), None)?;
                worker_groups::remove_groups_of(batch, &account, id)?;
                accounts::remove_user(batch, id)?;
                Ok(true)
            })
            .await
    }
}
