//! What other accounts cost one account on a cluster: those in which nothing happens, and one that is stalled.

use std::process::Stdio;
use std::time::{Duration, Instant};

use serde_json::json;
use tokio::time::sleep;

use super::{FLAT_OUT, Plan, WARM_UP, measure_delivery};
use crate::account::Account;
use crate::cluster::{Cluster, ClusterPlan};
use crate::http::Connection;
use crate::ledger::{Ledger, Stage};
use crate::process::free_port;
use crate::report::{Table, Target, verdict};
use crate::senders::{self, Load, Pace};
use crate::servers::{Kind, METRICS_TOKEN};
use crate::{receiver, webhook};

const ACCOUNTS: usize = 1000;
const WEBHOOKS_AT_ONCE: usize = 50;

/// The time that the node gets to start its webhooks' workers, and PostgreSQL to bring its statistics up to date.
const SETTLING: Duration = Duration::from_secs(12);

const STALL: Duration = Duration::from_secs(5);
const STALLED_REQUESTS: usize = 64;

pub async fn idle(plan: &Plan) -> anyhow::Result<()> {
    let columns = [
        "Transactions/s",
        "CPU of all servers, % of a core",
        "/metrics, ms",
        "Until webhooks resume after a restart, s",
    ];
    let mut table = Table::new("1,000 idle accounts with webhooks", columns);
    for kind in plan.turns(&[Kind::Replyline, Kind::Baseline]) {
        let mut cluster = Cluster::start_as(&ClusterPlan {
            kind,
            accounts: ACCOUNTS,
            ..ClusterPlan::ONE_NODE
        })
        .await?;
        let receiver_port = free_port()?;
        add_webhooks(&cluster, receiver_port).await?;
        sleep(SETTLING).await;

        let start = Instant::now();
        let transactions_before = cluster.postgres.transactions().await?;
        let cpu_before = cluster.cpu();
        sleep(plan.measure).await;
        let cpu = cluster.cpu() - cpu_before;
        let transactions = cluster.postgres.transactions().await? - transactions_before;
        let seconds = start.elapsed().as_secs_f64();
        table.add(
            kind.name(),
            [
                transactions as f64 / seconds,
                cpu.as_secs_f64() / seconds * 100.0,
                time_metrics(&cluster).await?.as_secs_f64() * 1000.0,
                time_resumption(&mut cluster, receiver_port)
                    .await?
                    .as_secs_f64(),
            ],
        );
    }
    table.print();
    let ours = |column| table.median(Kind::Replyline.name(), column);
    verdict("Transactions a second", ours(0), Target::AtMost(50.0));
    verdict("Percent of a core", ours(1), Target::AtMost(3.0));
    verdict("Milliseconds for /metrics", ours(2), Target::AtMost(200.0));
    Ok(())
}

async fn time_metrics(cluster: &Cluster) -> anyhow::Result<Duration> {
    let mut connection = Connection::to(cluster.addresses[0]).await?;
    let request = format!(
        "GET /metrics HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {METRICS_TOKEN}\r\n\r\n"
    );
    let start = Instant::now();
    let (status, _) = connection.exchange(request.as_bytes()).await?;
    anyhow::ensure!(status == 200, "/metrics: {status}");
    Ok(start.elapsed())
}

/// Restarts the node, and returns the time from its start until every account's webhook has had a new message.
async fn time_resumption(cluster: &mut Cluster, receiver_port: u16) -> anyhow::Result<Duration> {
    let ledger = Ledger::through(Stage::Consumer);
    let witness = ledger.clone();
    let _receiver = receiver::webhook(receiver_port, move |number| {
        witness.saw(Stage::Consumer, number, None)
    })?;
    let node = cluster.nodes[0].take();
    drop(node.map(|node| node.ended_by("TERM")));

    let start = Instant::now();
    cluster.start_node(0).await?;
    let senders = (0..WEBHOOKS_AT_ONCE).map(async |first| {
        let mut connection = Connection::to(cluster.addresses[0]).await?;
        for index in (first..ACCOUNTS).step_by(WEBHOOKS_AT_ONCE) {
            let message = (ledger.open(index, Instant::now()), index);
            senders::post(
                &mut connection,
                &webhook::request_to(Account(index), [message]),
            )
            .await?;
        }
        anyhow::Ok(())
    });
    futures_util::future::try_join_all(senders).await?;
    ledger.settle().await?;
    Ok(start.elapsed())
}

async fn add_webhooks(cluster: &Cluster, receiver_port: u16) -> anyhow::Result<()> {
    let url = format!("http://127.0.0.1:{receiver_port}/");
    let webhook = json!({ "url": url, "events": ["message.received"] }).to_string();
    let adders = (0..WEBHOOKS_AT_ONCE).map(async |first| {
        let mut connection = Connection::to(cluster.addresses[0]).await?;
        for index in (first..ACCOUNTS).step_by(WEBHOOKS_AT_ONCE) {
            connection
                .call(&Account(index).key(), "POST", "/api/v1/webhooks/", &webhook)
                .await?;
        }
        anyhow::Ok(())
    });
    futures_util::future::try_join_all(adders).await?;
    Ok(())
}

pub async fn stall(plan: &Plan) -> anyhow::Result<()> {
    let mut table = Table::new(
        "Beside an account that is stalled for 5 s",
        ["p50, ms", "p99, ms"],
    );
    let load = Load {
        pace: Pace::PerSecond(200),
        ..FLAT_OUT
    };
    for kind in plan.turns(&[Kind::Replyline, Kind::Baseline]) {
        let cluster = Cluster::start_as(&ClusterPlan {
            kind,
            accounts: 2,
            ..ClusterPlan::ONE_NODE
        })
        .await?;
        let (run, ()) = tokio::try_join!(
            measure_delivery(&cluster, load, STALL),
            stall_account(&cluster, Account(1))
        )?;
        table.add(kind.name(), [run.percentile_ms(50), run.percentile_ms(99)]);
    }
    table.print();
    let p99 = table.median(Kind::Replyline.name(), 1);
    verdict("The other account's p99, ms", p99, Target::AtMost(100.0));
    Ok(())
}

/// Locks the account's row once the warm-up is over, and posts messages to it that have to wait for that lock.
async fn stall_account(cluster: &Cluster, account: Account) -> anyhow::Result<()> {
    sleep(WARM_UP).await;
    let hold = format!(
        "SELECT FROM accounts WHERE id = '{}' FOR UPDATE; SELECT pg_sleep({})",
        account.id(),
        STALL.as_secs()
    );
    let mut holder = cluster.postgres.psql(&hold).stdout(Stdio::null()).spawn()?;
    sleep(Duration::from_millis(200)).await;

    let start = Instant::now();
    let requests = (0..STALLED_REQUESTS).map(async |number| {
        let mut connection = Connection::to(cluster.addresses[0]).await?;
        // A write that waits this long may be refused, so any answer will do.
        connection
            .exchange(&webhook::request_to(account, [(number, number)]))
            .await?;
        anyhow::Ok(())
    });
    futures_util::future::try_join_all(requests).await?;
    anyhow::ensure!(start.elapsed() > STALL / 2, "the account was not stalled");
    holder.wait()?;
    Ok(())
}
