//! Two nodes on PostgreSQL and Redis.

use std::time::{Duration, Instant};

use anyhow::Context;
use futures_util::StreamExt;
use tokio::time::{sleep, timeout};

use super::{Deployment, FLAT_OUT, Plan, measure_delivery, measure_echo};
use crate::bots;
use crate::cluster::Cluster;
use crate::ledger::{Ledger, Stage};
use crate::report::{Table, Target, ratio, verdict};
use crate::senders::{self, Load, Pace};
use crate::servers::{Kind, Server, socket_url};
use crate::webhook::number_in;

const TWO_NODES: &str = "Replyline, two nodes";

/// A cluster, and the range of its nodes that receive webhooks. The bot is on the first node.
struct ViaNodes<'a>(&'a Cluster, std::ops::Range<usize>);

impl Deployment for ViaNodes<'_> {
    fn hooks(&self) -> Vec<std::net::SocketAddr> {
        self.0.addresses[self.1.clone()].to_vec()
    }

    fn socket_url(&self) -> String {
        socket_url(self.0.addresses[0])
    }

    fn provider_port(&self) -> u16 {
        self.0.provider_port
    }

    fn cpu(&self) -> Duration {
        self.0.cpu()
    }
}

pub async fn run(plan: &Plan) -> anyhow::Result<()> {
    let mut flat = Table::new(
        "A cluster, flat out",
        ["Messages/s", "CPU of all servers a message, µs"],
    );
    let mut crossing = Table::new("A cluster at 1,000 a second", ["p50, ms", "p99, ms"]);
    let mut echo = Table::new(
        "A cluster's echo round trip",
        ["Round trips/s", "CPU of all servers each, µs"],
    );
    let mut takeover = Table::new(
        "A group member's node is killed",
        ["Seconds until its events move"],
    );
    let routes = [
        ("Webhook and bot on different nodes", 1..2),
        ("On the same node", 0..1),
    ];
    for kind in plan.turns(&[Kind::Replyline, Kind::Node]) {
        if kind == Kind::Node {
            let run = measure_delivery(&Server::start(kind).await?, FLAT_OUT, plan.measure).await?;
            flat.add(kind.name(), [run.per_second, run.cpu_micros_each]);
            continue;
        }
        let mut cluster = Cluster::start(2, "").await?;
        // The conversations are created first, because PostgreSQL needs longer than the warm-up for
        // that, and the peers keep no conversations.
        let ledger = Ledger::through(Stage::Consumer);
        let count = FLAT_OUT.conversations;
        let bot = bots::Bots::one(
            &socket_url(cluster.addresses[0]),
            bots::Role::Listener,
            &ledger,
        )
        .await?;
        senders::preload(cluster.addresses[0], &ledger, count, count).await?;
        ledger.settle().await?;
        sleep(Duration::from_millis(100)).await;
        drop(bot);

        let run = measure_delivery(&ViaNodes(&cluster, 0..2), FLAT_OUT, plan.measure).await?;
        flat.add(TWO_NODES, [run.per_second, run.cpu_micros_each]);
        for (row, nodes) in routes.clone() {
            let load = Load {
                pace: Pace::PerSecond(1000),
                ..FLAT_OUT
            };
            let run = measure_delivery(&ViaNodes(&cluster, nodes), load, plan.measure / 2).await?;
            crossing.add(row, [run.percentile_ms(50), run.percentile_ms(99)]);
        }
        let run = measure_echo(&ViaNodes(&cluster, 0..2), count, plan.measure / 2).await?;
        echo.add(TWO_NODES, [run.per_second, run.cpu_micros_each]);
        takeover.add(
            TWO_NODES,
            [time_takeover(&mut cluster).await?.as_secs_f64()],
        );
    }
    flat.print();
    let lead = ratio(flat.median(TWO_NODES, 0), flat.median(Kind::Node.name(), 0));
    verdict(
        "Times the Node.js peer's one node",
        lead,
        Target::AtLeast(1.0),
    );
    crossing.print();
    let added = crossing
        .median(routes[0].0, 0)
        .zip(crossing.median(routes[1].0, 0));
    verdict(
        "Milliseconds added at the median",
        added.map(|(far, near)| far - near),
        Target::AtMost(5.0),
    );
    echo.print();
    takeover.print();
    verdict(
        "Seconds",
        takeover.median(TWO_NODES, 0),
        Target::AtMost(15.0),
    );
    Ok(())
}

/// Measures the takeover after the second node is killed while its group member holds an event.
async fn time_takeover(cluster: &mut Cluster) -> anyhow::Result<Duration> {
    async fn next_message(socket: &mut bots::Socket) -> anyhow::Result<()> {
        while number_in(
            &socket
                .next()
                .await
                .context("a socket was closed")??
                .into_data(),
        )
        .is_none()
        {}
        Ok(())
    }

    let url = |node: usize| {
        format!(
            "{}&group=workers&after={}",
            socket_url(cluster.addresses[node]),
            i64::MAX
        )
    };
    let mut doomed = bots::connect(&url(1), 4096).await?;
    let heir_url = url(0);
    senders::preload(
        cluster.addresses[0],
        &Ledger::through(Stage::Consumer),
        1,
        1,
    )
    .await?;
    next_message(&mut doomed).await?;
    let mut heir = bots::connect(&heir_url, 4096).await?;
    cluster.nodes[1] = None;
    let killed_at = Instant::now();
    timeout(Duration::from_secs(60), next_message(&mut heir)).await??;
    Ok(killed_at.elapsed())
}
