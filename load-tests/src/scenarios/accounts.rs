//! What a cluster spends on accounts in which nothing happens.

use std::time::{Duration, Instant};

use serde_json::json;
use tokio::time::sleep;

use super::Plan;
use crate::account::Account;
use crate::cluster::{Cluster, ClusterPlan};
use crate::http::Connection;
use crate::process::free_port;
use crate::report::{Table, Target, verdict};
use crate::servers::{Kind, METRICS_TOKEN};

const ACCOUNTS: usize = 1000;
const WEBHOOKS_AT_ONCE: usize = 50;

/// The time that the node gets to start its webhooks' workers, and PostgreSQL to bring its statistics up to date.
const SETTLING: Duration = Duration::from_secs(12);

pub async fn idle(plan: &Plan) -> anyhow::Result<()> {
    let columns = [
        "Transactions/s",
        "CPU of all servers, % of a core",
        "/metrics, ms",
    ];
    let mut table = Table::new("1,000 idle accounts with webhooks", columns);
    for kind in plan.turns(&[Kind::Replyline, Kind::Baseline]) {
        let cluster = Cluster::start_as(&ClusterPlan {
            kind,
            accounts: ACCOUNTS,
            ..ClusterPlan::ONE_NODE
        })
        .await?;
        add_webhooks(&cluster).await?;
        sleep(SETTLING).await;

        let start = Instant::now();
        let transactions_before = cluster.transactions()?;
        let cpu_before = cluster.cpu();
        sleep(plan.measure).await;
        let cpu = cluster.cpu() - cpu_before;
        let transactions = cluster.transactions()? - transactions_before;
        let seconds = start.elapsed().as_secs_f64();
        table.add(
            kind.name(),
            [
                transactions as f64 / seconds,
                cpu.as_secs_f64() / seconds * 100.0,
                time_metrics(&cluster).await?.as_secs_f64() * 1000.0,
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

/// Nothing listens at the webhooks' URL, since nothing is ever posted to it.
async fn add_webhooks(cluster: &Cluster) -> anyhow::Result<()> {
    let webhook = json!({ "url": format!("http://127.0.0.1:{}/", free_port()?) }).to_string();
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
