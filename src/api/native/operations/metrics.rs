//! `/metrics`, for Prometheus.

use std::collections::HashMap;

use axum::extract::State;
use axum::http::HeaderMap;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

use super::usage_metrics::UsageLevels;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::credential_in_headers;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::AccountId;
use crate::metrics::{Labels, METRICS, of_account, of_account_with, of_number};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// The gauges that are read from the database and the sockets at each scrape.
#[derive(Default)]
struct Levels {
    head: Family<Labels<1>, Gauge>,
    lag: Family<Labels<2>, Gauge>,
    parked: Family<Labels<1>, Gauge>,
    waiting: Family<Labels<1>, Gauge>,
    off: Family<Labels<1>, Gauge>,
    outbox: Family<Labels<1>, Gauge>,
    outbox_age: Family<Labels<1>, Gauge>,
    sockets: Family<Labels<2>, Gauge>,
    failing: Family<Labels<1>, Gauge>,
    usage: UsageLevels,
}

/// What one account's groups and webhooks add up to.
#[derive(Default)]
struct ConsumerLevels {
    group_lag: i64,
    parked: i64,
    webhook_lag: i64,
    waiting: i64,
    webhooks_off: i64,
}

fn set(family: &Family<Labels<1>, Gauge>, account: &AccountId, value: i64) {
    family.get_or_create(&of_account(account)).set(value);
}

fn set_kind(
    family: &Family<Labels<2>, Gauge>,
    account: &AccountId,
    kind: &'static str,
    value: i64,
) {
    family
        .get_or_create(&of_account_with(account, "kind", kind))
        .set(value);
}

impl Levels {
    /// Sets the gauges that come from this node's sockets.
    fn read_sockets(&self, app: &App, accounts: &[AccountId]) {
        let sockets = &app.actors.sockets;
        for account in accounts {
            let bots = sockets.bots(account).len() as i64;
            set_kind(&self.sockets, account, "bot", bots);
            set_kind(
                &self.sockets,
                account,
                "viewer",
                i64::from(sockets.count(account)) - bots,
            );
        }
    }

    fn read_numbers(&self, app: &App) {
        for number in app.relay.numbers.all() {
            let is_failing = app.relay.outages.is_failing(&number.id);
            self.failing
                .get_or_create(&of_number(&number.id))
                .set(is_failing.into());
        }
    }

    /// Sets the gauges that come from the database, with a few queries however many accounts there are.
    async fn read_database(&self, app: &App, accounts: &[AccountId]) -> ApiResult<()> {
        let relay = &app.relay;
        let heads = relay.log.all_heads().await?;
        self.usage.read(relay).await?;
        let gaps = relay.log.rewind_gaps().await?;
        let outboxes = relay.sends.outbox_levels().await?;
        let mut consumers = HashMap::<AccountId, ConsumerLevels>::new();
        for (account, group) in relay.worker_groups.list_all().await? {
            let levels = consumers.entry(account).or_default();
            levels.group_lag = levels.group_lag.max(group.lag);
            levels.parked += group.parked;
        }
        for state in relay.webhook_records.list_all().await? {
            let levels = consumers.entry(state.webhook.account).or_default();
            if state.webhook.definition.disabled.is_some() {
                levels.webhooks_off += 1;
            } else {
                levels.webhook_lag = levels.webhook_lag.max(state.lag);
                levels.waiting += state.waiting;
            }
        }

        for account in accounts {
            let head = heads.get(account).copied().unwrap_or(0);
            let outbox = outboxes.get(account).copied().unwrap_or_default();
            let levels = consumers.remove(account).unwrap_or_default();
            let bots = app.actors.sockets.bots(account);
            let bot_lag = bots.iter().filter_map(|bot| bot.lag(head, &gaps)).max();
            set(&self.head, account, head);
            set_kind(&self.lag, account, "bot", bot_lag.unwrap_or(0));
            set_kind(&self.lag, account, "group", levels.group_lag);
            set_kind(&self.lag, account, "webhook", levels.webhook_lag);
            set(&self.parked, account, levels.parked);
            set(&self.waiting, account, levels.waiting);
            set(&self.off, account, levels.webhooks_off);
            set(&self.outbox, account, outbox.sends);
            set(&self.outbox_age, account, outbox.oldest.as_secs() as i64);
        }
        Ok(())
    }

    fn register(self, all: &mut Registry) {
        self.usage.register(all);
        all.register("log_head", "The last seq of the account's log", self.head);
        all.register(
            "lag_events",
            "How far the slowest consumer of a kind is behind",
            self.lag,
        );
        all.register(
            "parked_events",
            "Events that groups have given up on",
            self.parked,
        );
        all.register(
            "webhook_waiting",
            "Deliveries that wait for a retry",
            self.waiting,
        );
        all.register("webhooks_off", "Webhooks that are switched off", self.off);
        all.register(
            "number_failing",
            "Whether the number's provider is not taking messages",
            self.failing,
        );
        all.register("outbox_sends", "Sends without an outcome", self.outbox);
        all.register(
            "outbox_oldest_seconds",
            "Age of the oldest of them",
            self.outbox_age,
        );
        all.register(
            "sockets",
            "Open sockets on this node: of bots, and of widgets and inboxes",
            self.sockets,
        );
    }
}

fn gauge(all: &mut Registry, name: &str, help: &str, value: i64) {
    let gauge: Gauge = Gauge::default();
    gauge.set(value);
    all.register(name, help, gauge);
}

/// Adds the process's gauges, under Prometheus's usual names. They are left out where there is no `/proc`.
fn register_process(all: &mut Registry) -> Option<()> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kib: i64 = status
        .split_once("VmRSS:")?
        .1
        .split_whitespace()
        .next()?
        .parse()
        .ok()?;
    gauge(
        all,
        "process_resident_memory_bytes",
        "Resident memory",
        kib * 1024,
    );
    gauge(
        all,
        "process_open_fds",
        "Open descriptors",
        std::fs::read_dir("/proc/self/fd").ok()?.count() as i64,
    );
    gauge(
        all,
        "process_max_fds",
        "Their limit",
        rlimit::Resource::NOFILE.get_soft().ok()? as i64,
    );
    Some(())
}

pub async fn show(State(app): State<App>, headers: HeaderMap) -> ApiResult<impl IntoResponse> {
    let numbers = &app.relay.numbers;
    let token = numbers.metrics_token();
    let token = token.ok_or_else(|| {
        Failure::new(
            Code::Forbidden,
            "Metrics are off until the settings have a `metrics_token`.",
        )
    })?;
    if !credential_in_headers(&headers).is_some_and(|given| token.matches(&given)) {
        return Err(Failure::new(
            Code::Unauthorized,
            "Send the settings' `metrics_token` as a Bearer token.",
        ));
    }
    let levels = Levels::default();
    let accounts = numbers.accounts();

    METRICS.declare(&accounts, numbers.all().map(|number| number.id.clone()));
    levels.read_sockets(&app, &accounts);
    levels.read_numbers(&app);
    // A database that is away does not fail the scrape, since the other metrics matter most then.
    let is_up = levels.read_database(&app, &accounts).await.is_ok();
    let mut all = Registry::default();
    let own = all.sub_registry_with_prefix("replyline");
    METRICS.register(own);
    levels.register(own);
    gauge(
        own,
        "store_up",
        "Whether the store answered this request",
        is_up.into(),
    );
    if let Some(is_up) = app.relay.is_redis_up() {
        gauge(own, "redis_up", "Whether this node has Redis", is_up.into());
    }
    register_process(&mut all);
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &all)
        .map_err(|_| Failure::new(Code::InternalError, "The metrics could not be written."))?;
    Ok(([(CONTENT_TYPE, OPEN_METRICS)], text))
}
