//! Starting a relay's background loops, taking up new settings, and stopping.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use tokio::task::JoinSet;

use super::relay::Relay;
use crate::cluster;
use crate::config::{ClusterSettings, Settings};
use crate::db::{self, Database};
use crate::inbox::SearchIndex;
use crate::log::{self, Redis, RedisQueue};
use crate::media::FileFetcher;
use crate::numbers::NumberSet;
use crate::retention::Sweeper;
use crate::sending::{Outages, Outbox};
use crate::supervision::supervise;
use crate::transcripts::Transcriber;

/// The parts of a relay that only starting and stopping it need.
pub(super) struct Lifecycle {
    database: Arc<Database>,
    redis: Option<Arc<Redis>>,
    /// The events that wait to be published. The task that publishes them holds the lock while it runs.
    redis_queue: Option<Arc<tokio::sync::Mutex<RedisQueue>>>,
    fetcher: Arc<FileFetcher>,
    search_index: Arc<SearchIndex>,
    sweeper: Arc<Sweeper>,
    loops: Mutex<JoinSet<()>>,
    is_draining: AtomicBool,
}

impl Lifecycle {
    pub fn new(
        database: Arc<Database>,
        redis: Option<(Arc<Redis>, RedisQueue)>,
        fetcher: Arc<FileFetcher>,
        search_index: Arc<SearchIndex>,
        sweeper: Arc<Sweeper>,
    ) -> Self {
        let (redis, redis_queue) = redis.unzip();
        Self {
            database,
            redis,
            redis_queue: redis_queue.map(|queue| Arc::new(queue.into())),
            fetcher,
            search_index,
            sweeper,
            loops: Mutex::default(),
            is_draining: AtomicBool::new(false),
        }
    }

    /// Runs a supervised loop over `feature` until the relay finishes.
    fn spawn<T, F>(
        &self,
        task: &'static str,
        feature: &Arc<T>,
        run: impl Fn(Arc<T>) -> F + Send + 'static,
    ) where
        T: Send + Sync + 'static,
        F: Future<Output = ()> + Send + 'static,
    {
        let feature = feature.clone();
        self.loops
            .lock()
            .spawn(supervise(task, move || run(feature.clone())));
    }
}

impl Relay {
    /// Registers this node, starts its background loops, and takes up the sends that have no node.
    pub async fn start(self: &Arc<Self>) -> db::Result<()> {
        match &self.settings.cluster {
            Some(cluster) => self.join_cluster(cluster).await?,
            None => self.membership.join_alone().await?,
        }
        let lifecycle = &self.lifecycle;
        lifecycle.spawn("file_fetcher", &lifecycle.fetcher, FileFetcher::run);
        lifecycle.spawn("transcriber", &self.transcriber, Transcriber::run);
        lifecycle.spawn(
            "search_indexer",
            &lifecycle.search_index,
            SearchIndex::keep_search_index,
        );
        lifecycle.spawn("retention", &lifecycle.sweeper, Sweeper::enforce_retention);
        lifecycle.spawn(
            "window_deadlines",
            &self.conversations,
            async |conversations| {
                conversations.watch_windows().await;
            },
        );
        lifecycle.spawn("takeover_ends", &self.routing, async |routing| {
            routing.watch_takeovers().await;
        });
        // The waiting sends must know of an outage before they are taken up.
        self.outages.sync().await?;
        lifecycle.spawn("outages", &self.outages, Outages::keep_in_sync);
        lifecycle.spawn("lane_review", &self.outbox, Outbox::review_lanes);
        self.outbox.adopt().await
    }

    async fn join_cluster(self: &Arc<Self>, cluster: &ClusterSettings) -> db::Result<()> {
        let lease = cluster.lease;
        self.membership.renew_lease(lease, false).await?;
        let lifecycle = &self.lifecycle;
        lifecycle.spawn("lease", self, move |relay| async move {
            cluster::hold_lease(&relay.membership, &relay.outbox, lease).await;
        });

        let (Some(redis), Some(queue)) = (&lifecycle.redis, &lifecycle.redis_queue) else {
            return Ok(());
        };
        let event_log = self.log.clone();
        lifecycle.spawn("gap_filler", redis, move |redis| {
            log::fill_gaps(event_log.clone(), redis)
        });

        // This loop outlives `finish`, so that the other nodes hear of this node's last events.
        let prefix = format!("replyline:{}", self.membership.installation_id().await?);
        let redis = redis.clone();
        let queue = queue.clone();
        let bus = self.bus.clone();
        tokio::spawn(async move {
            let run = || async { redis.run(&bus, &prefix, &mut *queue.lock().await).await };
            supervise("redis", run).await;
        });
        Ok(())
    }

    /// Sets up the accounts and numbers of new settings. Nothing changes until `serve_numbers`.
    pub fn prepare_numbers(&self, settings: &Settings) -> anyhow::Result<NumberSet> {
        self.numbers
            .prepare(settings, Some(self.sandbox_host.clone()))
    }

    /// Serves these accounts and numbers from now on.
    pub async fn serve_numbers(&self, new: NumberSet) -> db::Result<()> {
        for account in &new.accounts {
            self.log.serve(account).await?;
        }
        self.numbers.replace(new);
        // The new settings may have mended a number.
        self.outages.probe_now();
        Ok(())
    }

    /// Checks that the database answers reads and takes writes.
    pub async fn check_database(&self) -> db::Result<()> {
        self.lifecycle.database.check().await
    }

    /// Returns `None` outside a cluster.
    pub fn is_redis_up(&self) -> Option<bool> {
        self.lifecycle.redis.as_ref().map(|redis| redis.is_up())
    }

    /// Frees what the rate limiters remember of callers and recipients that have gone quiet.
    pub fn tidy(&self) {
        self.throttle.tidy();
        self.passwords.tidy();
        self.receipts.tidy();
        for number in self.numbers.all() {
            number.pacer.tidy();
        }
    }

    pub fn start_draining(&self) {
        self.lifecycle.is_draining.store(true, Ordering::Relaxed);
    }

    /// Whether this node has begun to stop.
    pub fn is_draining(&self) -> bool {
        self.lifecycle.is_draining.load(Ordering::Relaxed)
    }

    /// Ends the background loops and leaves the cluster. This is the last step of a clean stop.
    pub async fn finish(&self) -> db::Result<()> {
        let mut loops = std::mem::take(&mut *self.lifecycle.loops.lock());
        loops.shutdown().await;
        self.positions.save().await?;
        self.membership.leave().await?;
        self.lifecycle.database.finish().await
    }
}
