//! Several nodes on PostgreSQL and Redis.
//!
//! `tests/run` runs every other test a second time on one such node. That pass skips each test
//! whose path contains `cluster::`.

mod costs;
mod failover;
mod hosting;
mod locks;
mod outages;
mod rewinds;
mod round_trips;
mod setup;
mod shared_state;
mod supervision;
mod turns;
mod waiting;

use crate::support::*;

async fn pair_with(setup: Setup) -> (Relay, Relay) {
    let first = Relay::start_with(Setup {
        backend: Some(Backend::Postgres),
        ..setup
    })
    .await;
    let second = first.another_node().await;
    (first, second)
}

/// Starts two nodes whose leases outlast any pause of a busy test machine.
async fn pair() -> (Relay, Relay) {
    pair_with(Setup {
        cluster: Some("stop_notice = '0s'"),
        ..Setup::default()
    })
    .await
}

/// Starts a node on a PostgreSQL of the test's own.
async fn node_on(postgres_url: String) -> Relay {
    Relay::start_with(Setup {
        backend: Some(Backend::Postgres),
        postgres_url: Some(postgres_url),
        cluster: Some("stop_notice = '0s'"),
        tables: QUICK_RETRIES,
        ..Setup::default()
    })
    .await
}

async fn until_logged(relay: &Relay, words: &str, times: usize) {
    eventually(words, async || {
        (relay.process.stderr().matches(words).count() >= times).then_some(())
    })
    .await;
}

async fn until_subscribed(relay: &Relay, accounts: &[&str]) {
    let is_so = async || (relay.shared().subscribed_accounts().await == accounts).then_some(());
    eventually("Redis subscriptions", is_so).await;
}
