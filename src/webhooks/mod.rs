//! The one engine for webhooks of ours. Each has a worker on one node, which reads the log.

pub mod agent;
mod checkpoints;
mod formats;
mod gaps;
mod post;
mod records;
mod rule_engine;
pub mod rules;
mod user;
mod worker;

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::{Mutex, watch};
use tokio::task::AbortHandle;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::checkpoints::Deliverer;
pub use self::formats::Subject;
use self::post::Target;
pub(crate) use self::records::webhook_columns;
pub use self::records::{
    AttemptFilter, AttemptId, WebhookEdit, WebhookRecords, WebhookState, insert_webhook,
    read_webhook, redefine_webhook, remove_webhook, save_owned_webhook,
};
use self::rules::{Attempt, Definition, Webhook};
use self::worker::Worker;
use crate::actors::ActiveConversations;
use crate::db;
use crate::domain::failure::Failure;
use crate::domain::ids::{AccountId, WebhookId};
use crate::wiring::Relay;

pub struct Webhooks {
    relay: Arc<Relay>,
    conversations: Arc<ActiveConversations>,
    workers: Mutex<HashMap<WebhookId, Handle>>,
    tasks: TaskTracker,
    stopping: CancellationToken,
}

struct Handle {
    target: watch::Sender<Arc<Target>>,
    task: AbortHandle,
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Webhooks {
    pub fn start(relay: Arc<Relay>, conversations: Arc<ActiveConversations>) -> Arc<Self> {
        let poll = relay.webhook_records.database.profile().webhook_poll;
        let engine = Arc::new(Self {
            relay,
            conversations,
            workers: Mutex::default(),
            tasks: TaskTracker::new(),
            stopping: CancellationToken::new(),
        });
        tokio::spawn(engine.clone().ask_rule_engines());
        let polling = engine.clone();
        tokio::spawn(async move {
            loop {
                // The store logs its own faults, and the next round tries again.
                let _ = polling.reconcile().await;
                sleep(poll).await;
            }
        });
        engine
    }

    pub async fn create(
        self: &Arc<Self>,
        account: AccountId,
        definition: Definition,
    ) -> Result<WebhookState, Failure> {
        let made = self
            .relay
            .webhook_records
            .create_webhook(account, definition)
            .await?;
        self.follow_change().await;
        made.ok_or_else(|| Failure::invalid("An account may have 100 webhooks; delete one first."))
    }

    pub async fn change(
        self: &Arc<Self>,
        account: AccountId,
        id: WebhookId,
        change: impl Fn(&mut Definition) + Send + 'static,
    ) -> Result<WebhookState, Failure> {
        let changed = self
            .relay
            .webhook_records
            .change_webhook(account, id, change)
            .await?;
        self.follow_change().await;
        changed.ok_or_else(Failure::no_such_webhook)
    }

    pub async fn delete(
        self: &Arc<Self>,
        account: AccountId,
        id: WebhookId,
    ) -> Result<(), Failure> {
        let was_there = self
            .relay
            .webhook_records
            .delete_webhook(account, id)
            .await?;
        self.follow_change().await;
        was_there.then_some(()).ok_or_else(Failure::no_such_webhook)
    }

    /// Call it after changing a webhook. When it returns, deliveries follow the change: on other
    /// nodes too, unless one is stalled.
    pub async fn follow_change(self: &Arc<Self>) {
        let _ = self.reconcile().await;
        if !self.relay.webhook_records.database.profile().is_only_writer {
            sleep(self.relay.webhook_records.database.profile().webhook_poll * 3 / 2).await;
        }
    }

    /// Brings this node's workers in line with the store.
    async fn reconcile(self: &Arc<Self>) -> db::Result<()> {
        let mut workers = self.workers.lock().await;
        let relay = &self.relay;
        let mut own = relay.webhook_records.all_webhooks().await?;
        own.retain(|(_, account, _, deliverer)| {
            *deliverer != Deliverer::AnotherNode && self.relay.numbers.has_account(account)
        });
        let own: HashMap<_, _> = own
            .into_iter()
            .map(|(id, _, version, _)| (id, version))
            .collect();
        workers.retain(|id, handle| own.contains_key(id) && !handle.task.is_finished());
        for (id, version) in own.into_iter().filter(|_| !self.stopping.is_cancelled()) {
            let known = workers
                .get(&id)
                .map(|handle| handle.target.borrow().webhook.version);
            if known >= Some(version) {
                continue;
            }
            let Some(webhook) = relay.webhook_records.get(id).await? else {
                continue;
            };
            let target = Arc::new(Target::new(webhook, &self.relay.guard));
            if let Some(handle) = workers.get(&id) {
                handle.target.send_replace(target);
            } else if let Some(start) = relay.webhook_records.take_webhook(id).await? {
                let (target, changes) = watch::channel(target);
                let task = self
                    .tasks
                    .spawn(Worker::new(self.clone(), changes, start).await?.run());
                workers.insert(
                    id,
                    Handle {
                        target,
                        task: task.abort_handle(),
                    },
                );
            }
        }
        Ok(())
    }

    /// Makes one attempt now, out of turn and under a new delivery id, and logs it.
    pub async fn send_once(
        &self,
        webhook: Webhook,
        subject: Subject<'_>,
    ) -> db::Result<(AttemptId, Attempt)> {
        let target = Target::new(webhook, &self.relay.guard);
        let attempt = self
            .attempt(&target, subject, uuid::Uuid::new_v4())
            .await
            .attempt;
        Ok((
            self.relay
                .webhook_records
                .log_attempt(target.webhook.id, &attempt)
                .await?,
            attempt,
        ))
    }

    /// Lets the requests that are open finish, for as long as the drain lasts, and saves each place.
    pub async fn stop(&self) {
        self.stopping.cancel();
        self.tasks.close();
        self.tasks.wait().await;
    }
}
