//! The engine: changing webhooks, and keeping a worker running for each one that this node delivers to.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::future::join_all;
use tokio::sync::{Mutex, watch};
use tokio::task::AbortHandle;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::attempt::DeliveryAttempt;
use super::definition::{Definition, Webhook};
use super::delivery::{self, WebhookEndpoint};
use super::dependencies::WebhookDependencies;
use super::formats::Subject;
use super::records::{AttemptId, WebhookState};
use super::rule_engine::ask_rule_engines;
use super::worker::DeliveryWorker;
use crate::db;
use crate::domain::failure::Failure;
use crate::domain::ids::{AccountId, ConversationId, UserId, WebhookId};
use crate::domain::message::Accepted;
use crate::domain::reply::Reply;
use crate::supervision::supervise;

const WORKERS_STARTED_AT_ONCE: usize = 32;

pub struct WebhookEngine {
    deps: Arc<WebhookDependencies>,
    workers: Mutex<HashMap<WebhookId, WorkerHandle>>,
    worker_tasks: TaskTracker,
    stopping: CancellationToken,
}

/// Dropping the handle stops its worker at once.
struct WorkerHandle {
    /// Tells the worker of each new version of its webhook.
    endpoint: watch::Sender<Arc<WebhookEndpoint>>,
    task: AbortHandle,
}

impl WorkerHandle {
    fn version(&self) -> i64 {
        self.endpoint.borrow().webhook.version
    }
}

impl Drop for WorkerHandle {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl WebhookEngine {
    /// Starts delivering, and asking rule engines.
    pub fn start(deps: WebhookDependencies) -> Arc<Self> {
        let engine = Arc::new(Self {
            deps: Arc::new(deps),
            workers: Mutex::default(),
            worker_tasks: TaskTracker::new(),
            stopping: CancellationToken::new(),
        });

        let deps = engine.deps.clone();
        let stopping = engine.stopping.clone();
        tokio::spawn(supervise("rule_engine", move || {
            ask_rule_engines(deps.clone(), stopping.clone())
        }));

        let reconciler = engine.clone();
        tokio::spawn(supervise("webhook_reconciler", move || {
            reconciler.clone().keep_reconciling()
        }));
        engine
    }

    pub async fn create(
        &self,
        account: AccountId,
        definition: Definition,
    ) -> Result<WebhookState, Failure> {
        let created = self.deps.records.create(account, definition).await?;
        self.follow_change().await;
        created
            .ok_or_else(|| Failure::invalid("An account may have 100 webhooks; delete one first."))
    }

    pub async fn change(
        &self,
        account: AccountId,
        id: WebhookId,
        change: impl Fn(&mut Definition) + Send + 'static,
    ) -> Result<WebhookState, Failure> {
        let changed = self.deps.records.change(account, id, change).await?;
        self.follow_change().await;
        changed.ok_or_else(Failure::no_such_webhook)
    }

    pub async fn delete(&self, account: AccountId, id: WebhookId) -> Result<(), Failure> {
        let existed = self.deps.records.delete(account, id).await?;
        self.follow_change().await;
        if !existed {
            return Err(Failure::no_such_webhook());
        }
        Ok(())
    }

    /// Call this after changing a webhook in any other way. When it returns, deliveries follow the
    /// change. That holds on the other nodes too, unless one of them is stalled.
    pub async fn follow_change(&self) {
        let _ = self.reconcile().await;
        let profile = self.deps.records.profile();
        if !profile.is_only_writer {
            sleep(profile.webhook_poll * 3 / 2).await;
        }
    }

    /// Makes one attempt now, out of turn and under a new delivery id, and logs it.
    pub async fn send_once(
        &self,
        webhook: Webhook,
        subject: Subject<'_>,
    ) -> db::Result<(AttemptId, DeliveryAttempt)> {
        delivery::send_once(&self.deps, webhook, subject).await
    }

    /// Sends an agent's replies in turn, up to the first that fails. With `idempotency_key`, a
    /// repeated call sends nothing twice.
    pub async fn reply_as_agent(
        &self,
        account: AccountId,
        agent: UserId,
        conversation: ConversationId,
        replies: Vec<Reply>,
        idempotency_key: Option<&str>,
    ) -> Result<Vec<Accepted>, Failure> {
        let deps = &self.deps;
        delivery::send_replies(deps, account, agent, conversation, replies, idempotency_key).await
    }

    /// Lets the open requests finish, for as long as the drain lasts, and saves each webhook's position.
    pub async fn stop(&self) {
        self.stopping.cancel();
        self.worker_tasks.close();
        self.worker_tasks.wait().await;
    }

    async fn keep_reconciling(self: Arc<Self>) {
        loop {
            // The database logs its own faults, and the next round tries again.
            let _ = self.reconcile().await;
            sleep(self.deps.records.profile().webhook_poll).await;
        }
    }

    /// Brings this node's workers in line with the stored webhooks.
    async fn reconcile(&self) -> db::Result<()> {
        let mut workers = self.workers.lock().await;
        let mut versions = HashMap::new();
        for webhook in self.deps.records.claimable().await?.iter() {
            if self.deps.numbers.has_account(&webhook.account) {
                versions.insert(webhook.id, webhook.version);
            }
        }
        workers.retain(|id, worker| versions.contains_key(id) && !worker.task.is_finished());

        let is_current = |id, version| {
            workers
                .get(id)
                .is_some_and(|worker| worker.version() >= version)
        };
        let mut outdated = Vec::new();
        for (id, version) in &versions {
            if !is_current(id, *version) {
                outdated.push(*id);
            }
        }
        // After a restart every webhook needs a worker, and one at a time would take a round trip for each step.
        for ids in outdated.chunks(WORKERS_STARTED_AT_ONCE) {
            if self.stopping.is_cancelled() {
                break;
            }
            let updates = ids
                .iter()
                .map(|id| self.update_worker(*id, workers.get(id)));
            let results = join_all(updates).await;
            let mut outcome = Ok(());
            for (id, result) in ids.iter().zip(results) {
                match result {
                    Ok(Some(started)) => drop(workers.insert(*id, started)),
                    Ok(None) => {}
                    Err(error) => outcome = Err(error),
                }
            }
            outcome?;
        }
        Ok(())
    }

    /// Gives the webhook as it is stored now to its running worker, or else starts a worker and returns that.
    async fn update_worker(
        &self,
        id: WebhookId,
        running: Option<&WorkerHandle>,
    ) -> db::Result<Option<WorkerHandle>> {
        let Some(webhook) = self.deps.records.get(id).await? else {
            return Ok(None);
        };
        let endpoint = Arc::new(WebhookEndpoint::new(webhook, &self.deps.guard));
        let Some(worker) = running else {
            return self.start_worker(endpoint).await;
        };
        worker.endpoint.send_replace(endpoint);
        Ok(None)
    }

    /// Returns `None` when the webhook is gone, or another node has claimed it first.
    async fn start_worker(
        &self,
        endpoint: Arc<WebhookEndpoint>,
    ) -> db::Result<Option<WorkerHandle>> {
        let (endpoint, updates) = watch::channel(endpoint);
        let claim = DeliveryWorker::claim(self.deps.clone(), updates, self.stopping.clone());
        let Some(worker) = claim.await? else {
            return Ok(None);
        };
        let task = self.worker_tasks.spawn(worker.run_supervised());
        Ok(Some(WorkerHandle {
            endpoint,
            task: task.abort_handle(),
        }))
    }
}
