//! Changing who gets messages.

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;

use super::overrides::set_override;
use crate::conversations;
use crate::db::{
    self, Batch, Database, DbConnection, PendingRows, Result, WriteScope, WriterState, params,
};
use crate::domain::access::Scope;
use crate::domain::conversation::Conversation;
use crate::domain::failure::Failure;
use crate::domain::ids::{AccountId, ConversationId, NumberId, UserId};
use crate::domain::routing::{Mode, Override, Route, Routing};
use crate::domain::time::Timestamp;
use crate::numbers::{Number, Numbers};

fn managed_by_the_system() -> Failure {
    Failure::invalid("This is a shared number. Its routing is `sandbox`, and cannot be changed.")
}

/// The writer's copy of the accounts' routing. Each change stores a new random stamp, so their sum
/// shows whether the copy still holds.
pub struct RoutingCache {
    numbers: Arc<Numbers>,
    stamps: Option<i64>,
    accounts: HashMap<AccountId, Routing>,
}

impl RoutingCache {
    pub fn new(numbers: Arc<Numbers>) -> Self {
        Self {
            numbers,
            stamps: None,
            accounts: HashMap::default(),
        }
    }
}

impl WriterState for RoutingCache {
    fn opening_query(&self) -> Option<&'static str> {
        Some("SELECT CAST(coalesce(sum(stamp), 0) AS BIGINT) FROM routing")
    }

    fn opened(&mut self, stamps: Option<i64>) {
        if self.stamps != stamps {
            self.stamps = stamps;
            self.accounts.clear();
        }
    }
}

/// Returns `None` for a number that is not shared.
pub fn owner_of_shared(batch: &Batch<'_>, number: &NumberId) -> Option<AccountId> {
    batch
        .state::<RoutingCache>()
        .numbers
        .owner_of_shared(number)
}

pub(super) fn pause_after_echo(
    batch: &Batch<'_>,
    account: &AccountId,
    number: &NumberId,
) -> Option<Duration> {
    let numbers = &batch.state::<RoutingCache>().numbers;
    numbers.get(account, number)?.pause_after_echo
}

/// Asks for an account's routing. An account that has never changed it has none.
pub fn ask_for_routing(db: &DbConnection, account: &AccountId) -> Result<PendingRows<Routing>> {
    let sql = "SELECT state FROM routing WHERE account = ?1";
    db.pipeline(sql, params![account], |row| {
        Ok(row.json(0)?.unwrap_or_default())
    })
}

pub fn load_routing(db: &DbConnection, account: &AccountId) -> Result<Routing> {
    let found = ask_for_routing(db, account)?.first(db)?;
    Ok(found.unwrap_or_default())
}

/// Checks that the webhook and the agent are the account's. Another account's look like ones that do not exist.
fn check_targets(
    routing: &Routing,
    mode: Option<Mode>,
    agent: Option<UserId>,
) -> std::result::Result<(), Failure> {
    if mode
        .and_then(Mode::webhook)
        .is_some_and(|id| !routing.webhooks.contains(&id))
    {
        return Err(Failure::invalid(
            "`webhookId` is not one of this account's webhooks.",
        ));
    }
    if agent.is_some_and(|id| !routing.agents.contains(&id)) {
        return Err(Failure::invalid(
            "`agentId` is not one of this account's agents.",
        ));
    }
    Ok(())
}

pub fn routing_of<'a>(batch: &'a mut Batch<'_>, account: &AccountId) -> Result<&'a Routing> {
    let db = batch.db;
    let cached = &mut batch.state_mut::<RoutingCache>().accounts;
    if !cached.contains_key(account) {
        cached.insert(account.clone(), load_routing(db, account)?);
    }
    Ok(&cached[account])
}

pub fn route(
    batch: &mut Batch<'_>,
    account: &AccountId,
    of: (ConversationId, &NumberId, Option<&Override>),
) -> Result<Route> {
    let is_shared = owner_of_shared(batch, of.1).is_some();
    let now = batch.now;
    Ok(routing_of(batch, account)?.resolve(of, is_shared, now))
}

/// Returns where a conversation's messages go at the time of this transaction.
pub fn route_now(
    batch: &mut Batch<'_>,
    account: &AccountId,
    conversation: &Conversation,
) -> Result<Route> {
    let own = conversation.routing.as_deref();
    route(batch, account, (conversation.id, &conversation.number, own))
}

pub fn change_routing(
    batch: &mut Batch<'_>,
    account: &AccountId,
    change: impl FnOnce(&mut Routing),
) -> Result<()> {
    let mut routing = routing_of(batch, account)?.clone();
    change(&mut routing);
    let sql = "INSERT INTO routing (account, stamp, state) VALUES (?1, ?2, ?3)
               ON CONFLICT (account) DO UPDATE SET stamp = ?2, state = ?3";
    batch.db.execute(
        sql,
        params![
            account,
            rand::random_range(1..1_i64 << 40),
            db::json(&routing)?
        ],
    )?;
    // This transaction may yet fail, so the next one reads anew.
    let cache = batch.state_mut::<RoutingCache>();
    cache.stamps = None;
    cache.accounts.insert(account.clone(), routing);
    Ok(())
}

/// Reads and changes where an account's conversations are routed.
pub struct RoutingTable {
    pub(super) database: Arc<Database>,
    pub(super) numbers: Arc<Numbers>,
}

impl RoutingTable {
    pub fn new(database: &Arc<Database>, numbers: &Arc<Numbers>) -> Self {
        Self {
            database: database.clone(),
            numbers: numbers.clone(),
        }
    }

    pub async fn route_of(
        &self,
        scope: &Scope,
        conversation: &Conversation,
    ) -> Result<Route, Failure> {
        let routing = self.of_account(&scope.account).await?;
        Ok(self.resolve(&routing, conversation))
    }

    /// Returns a conversation's route now, for a caller that has loaded its account's routing.
    pub fn resolve(&self, routing: &Routing, conversation: &Conversation) -> Route {
        let is_shared = self.numbers.is_shared(&conversation.number);
        routing.of(conversation, is_shared, Timestamp::now())
    }

    pub async fn route_number(
        &self,
        number: &Number,
        to: (Mode, Option<UserId>),
        applies_to_existing: bool,
    ) -> Result<(), Failure> {
        if number.is_shared {
            return Err(managed_by_the_system());
        }
        self.save_default(
            (number.account.clone(), number.id.clone()),
            to,
            applies_to_existing,
        )
        .await?
    }

    /// Sets the conversation's override. With no mode, the conversation goes back to its number's default.
    pub async fn route_conversation(
        &self,
        account: &AccountId,
        conversation: &Conversation,
        mode: Option<Mode>,
        agent: Option<UserId>,
    ) -> Result<(), Failure> {
        if self.numbers.is_shared(&conversation.number) {
            return Err(managed_by_the_system());
        }
        self.save_override(account, conversation.id, mode, agent)
            .await?
    }

    pub async fn of_account(&self, account: &AccountId) -> Result<Routing> {
        let account = account.clone();
        self.database
            .read(move |db| load_routing(db, &account))
            .await
    }

    /// Sets a number's default routing. It takes the same time whatever the number of conversations,
    /// and tells no webhook.
    pub async fn save_default(
        &self,
        (account, number): (AccountId, NumberId),
        (mode, agent): (Mode, Option<UserId>),
        applies_to_existing: bool,
    ) -> Result<std::result::Result<(), Failure>> {
        self.database
            .write(move |batch| {
                if let Err(refusal) = check_targets(routing_of(batch, &account)?, Some(mode), agent)
                {
                    return Ok(Err(refusal));
                }
                let newest = batch
                    .db
                    .value("SELECT max(id) FROM conversations", &[])?
                    .unwrap_or(0);
                let spared = (!applies_to_existing).then_some(newest);
                change_routing(batch, &account, |routing| {
                    routing.set_default(&number, mode, agent, spared)
                })
                .map(Ok)
            })
            .await
    }

    async fn save_override(
        &self,
        account: &AccountId,
        id: ConversationId,
        mode: Option<Mode>,
        agent: Option<UserId>,
    ) -> Result<std::result::Result<(), Failure>> {
        self.database
            .write_in(WriteScope::account(account), move |batch| {
                let (account, before) = conversations::load(batch, id)?;
                let routing = routing_of(batch, &account)?;
                if let Err(refusal) = check_targets(routing, mode, agent) {
                    return Ok(Err(refusal));
                }
                let own = routing.overriding(&before, mode, agent);
                set_override(batch, &account, &before, own, None)?;
                Ok(Ok(()))
            })
            .await
    }
}
