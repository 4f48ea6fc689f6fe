//! Whole turns, on one node and on PostgreSQL, beside the Node.js peer.

use std::net::SocketAddr;
use std::time::Duration;

use super::{Measured, Plan, measure_during};
use crate::cluster::{Cluster, ClusterPlan};
use crate::ledger::{Ledger, Stage};
use crate::report::{Table, Target, ratio, verdict};
use crate::servers::{Deployment, Kind, Server};
use crate::turns::{self, TurnLoad};

const BUSY: TurnLoad = TurnLoad {
    customers: 128,
    conversations: 10_000,
    accounts: 1,
};
const LARGE: TurnLoad = TurnLoad {
    conversations: 100_000,
    ..BUSY
};
const LONE: TurnLoad = TurnLoad {
    customers: 1,
    conversations: 1,
    accounts: 1,
};
const LARGE_MESSAGES: usize = 1_000_000;

const WARM_UP: Duration = Duration::from_secs(4);

/// The round trip to a database in another zone.
const ZONE_DELAY: Duration = Duration::from_micros(2500);

/// A round trip that is so long that a lone turn's time tells how many it takes.
const COUNTING_DELAY: Duration = Duration::from_millis(40);

/// At that delay a turn takes half a second, and the first ones also open connections and prepare statements.
const COUNTING_TIME: Duration = Duration::from_secs(15);

const COLUMNS: [&str; 3] = [
    "Turns/s",
    "CPU of all servers a turn, µs",
    "Message to reply_status, p50, ms",
];

/// Every conversation gets a first message before the run, so that the run measures customers who are known.
async fn measure_turns(
    server: &impl Deployment,
    load: TurnLoad,
    stored_messages: usize,
    length: Duration,
) -> anyhow::Result<Measured> {
    let addresses = server.hooks();
    turns::preload(addresses[0], load, stored_messages).await?;
    let ledger = Ledger::through(Stage::ReplyStatus);
    let work = turns::run(
        &addresses,
        server.provider_port(),
        load,
        &ledger,
        WARM_UP + length,
    );
    measure_during(server, &ledger, WARM_UP, length, work).await
}

fn figures(run: &Measured) -> [f64; 3] {
    [run.per_second, run.cpu_micros_each, run.percentile_ms(50)]
}

async fn on_one_server(
    kind: Kind,
    load: TurnLoad,
    stored_messages: usize,
    plan: &Plan,
) -> anyhow::Result<[f64; 3]> {
    let server = Server::start_for_turns(kind).await?;
    Ok(figures(
        &measure_turns(&server, load, stored_messages, plan.measure).await?,
    ))
}

fn times_the_peer(table: &Table<3>, row: &str) -> Option<f64> {
    ratio(table.median(row, 0), table.median(Kind::Node.name(), 0))
}

pub async fn one_node(plan: &Plan) -> anyhow::Result<()> {
    let mut table = Table::new("Whole turns", COLUMNS);
    for kind in plan.turns(&[Kind::Replyline, Kind::Baseline, Kind::Node]) {
        table.add(
            kind.name(),
            on_one_server(kind, BUSY, BUSY.conversations, plan).await?,
        );
    }
    table.print();
    table.chart();
    let lead = times_the_peer(&table, Kind::Replyline.name());
    verdict("Times the Node.js relay", lead, Target::AtLeast(3.0));
    Ok(())
}

/// The peer has no large store, which gives it the advantage.
pub async fn large_store(plan: &Plan) -> anyhow::Result<()> {
    let mut table = Table::new("Whole turns with 1,000,000 stored messages", COLUMNS);
    for kind in plan.turns(&[Kind::Replyline, Kind::Baseline, Kind::Node]) {
        let run = match kind {
            Kind::Node => on_one_server(kind, BUSY, BUSY.conversations, plan).await?,
            _ => on_one_server(kind, LARGE, LARGE_MESSAGES, plan).await?,
        };
        table.add(kind.name(), run);
    }
    table.print();
    let lead = times_the_peer(&table, Kind::Replyline.name());
    verdict(
        "Times the Node.js relay on a small store",
        lead,
        Target::AtLeast(2.0),
    );
    Ok(())
}

/// One way of running on PostgreSQL, with the multiple of the peer's rate that it should reach.
struct Layout {
    name: &'static str,
    nodes: usize,
    delay: Duration,
    accounts: usize,
    target: f64,
}

const LAYOUTS: [Layout; 4] = [
    Layout {
        name: "one node",
        nodes: 1,
        delay: Duration::ZERO,
        accounts: 1,
        target: 1.0,
    },
    Layout {
        name: "two nodes",
        nodes: 2,
        delay: Duration::ZERO,
        accounts: 1,
        target: 1.0,
    },
    Layout {
        name: "2.5 ms away",
        nodes: 1,
        delay: ZONE_DELAY,
        accounts: 1,
        target: 0.5,
    },
    Layout {
        name: "2.5 ms away, 16 accounts",
        nodes: 1,
        delay: ZONE_DELAY,
        accounts: 16,
        target: 0.5,
    },
];

impl Layout {
    fn row(&self, kind: Kind) -> String {
        format!("{}, {}", kind.name(), self.name)
    }
}

pub async fn on_postgres(plan: &Plan) -> anyhow::Result<()> {
    let mut table = Table::new("Whole turns on PostgreSQL", COLUMNS);
    for kind in plan.turns(&[Kind::Replyline, Kind::Baseline, Kind::Node]) {
        if kind == Kind::Node {
            table.add(
                kind.name(),
                on_one_server(kind, BUSY, BUSY.conversations, plan).await?,
            );
            continue;
        }
        for layout in &LAYOUTS {
            let Layout {
                nodes,
                delay,
                accounts,
                ..
            } = *layout;
            let cluster = Cluster::start_as(&ClusterPlan {
                kind,
                nodes,
                delay,
                accounts,
                more: "",
            })
            .await?;
            // Across the delay, a build that takes several round trips for each new sender could not store more.
            let conversations = if delay.is_zero() {
                BUSY.conversations
            } else {
                1024
            };
            let load = TurnLoad {
                accounts,
                conversations,
                ..BUSY
            };
            let run = measure_turns(&cluster, load, conversations, plan.measure).await?;
            table.add(&layout.row(kind), figures(&run));
        }
    }
    table.print();
    for layout in &LAYOUTS {
        let lead = times_the_peer(&table, &layout.row(Kind::Replyline));
        verdict(
            &format!("Times the Node.js relay, {}", layout.name),
            lead,
            Target::AtLeast(layout.target),
        );
    }
    Ok(())
}

pub async fn lone_customer(plan: &Plan) -> anyhow::Result<()> {
    let mut table = Table::new(
        "A lone customer on PostgreSQL",
        ["Round trips from the message to reply_status"],
    );
    for kind in plan.turns(&[Kind::Replyline, Kind::Baseline]) {
        let cluster = Cluster::start_as(&ClusterPlan {
            kind,
            delay: COUNTING_DELAY,
            ..ClusterPlan::ONE_NODE
        })
        .await?;
        let run = measure_turns(&cluster, LONE, 1, plan.measure.max(COUNTING_TIME)).await?;
        table.add(
            kind.name(),
            [run.percentile_ms(50) / COUNTING_DELAY.as_millis() as f64],
        );
    }
    table.print();
    verdict(
        "Round trips",
        table.median(Kind::Replyline.name(), 0),
        Target::AtMost(12.0),
    );
    Ok(())
}

impl Deployment for Cluster {
    fn hooks(&self) -> Vec<SocketAddr> {
        self.addresses.clone()
    }

    fn socket_url(&self) -> String {
        crate::servers::socket_url(self.addresses[0])
    }

    fn provider_port(&self) -> u16 {
        self.provider_port
    }

    fn cpu(&self) -> Duration {
        Cluster::cpu(self)
    }
}
