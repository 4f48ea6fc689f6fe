//! Throughput and latency, beside the peers.

use anyhow::Context;
use clap::ValueEnum;

use super::{FLAT_OUT, Measured, Plan, measure_delivery, measure_echo};
use crate::inbox;
use crate::report::{Table, Target, ratio, verdict};
use crate::senders::{Load, Pace};
use crate::servers::{Kind, Server};

const OURS: &str = "Replyline";
const WITH_INBOX: &str = "Replyline, inbox open";

async fn deliver(kind: Kind, load: Load, plan: &Plan) -> anyhow::Result<Measured> {
    let server = Server::start(kind).await?;
    measure_delivery(&server, load, plan.measure)
        .await
        .context(kind.name())
}

async fn deliver_with_inbox_open(plan: &Plan) -> anyhow::Result<Measured> {
    let server = Server::start(Kind::Replyline).await?;
    tokio::select! {
        run = measure_delivery(&server, FLAT_OUT, plan.measure) => run,
        Err(fault) = inbox::keep_open(server.address) => Err(fault),
    }
}

pub async fn flat(plan: &Plan) -> anyhow::Result<()> {
    let mut table = Table::new(
        "Webhook to bot, flat out",
        ["Messages/s", "Server CPU a message, µs"],
    );
    for kind in plan.turns(Kind::value_variants()) {
        let run = deliver(kind, FLAT_OUT, plan).await?;
        table.add(kind.name(), [run.per_second, run.cpu_micros_each]);
        if kind == Kind::Replyline {
            let run = deliver_with_inbox_open(plan).await?;
            table.add(WITH_INBOX, [run.per_second, run.cpu_micros_each]);
        }
    }
    table.print();
    table.chart();
    for row in [OURS, WITH_INBOX] {
        let lead = ratio(table.median(row, 0), table.median(Kind::Node.name(), 0));
        verdict(
            &format!("{row}: times the Node.js relay"),
            lead,
            Target::AtLeast(3.0),
        );
    }
    Ok(())
}

pub async fn paced(plan: &Plan) -> anyhow::Result<()> {
    let mut table = Table::new("Webhook to bot at 1,000 a second", ["p50, ms", "p99, ms"]);
    let load = Load {
        pace: Pace::PerSecond(1000),
        ..FLAT_OUT
    };
    for kind in plan.turns(Kind::value_variants()) {
        let run = deliver(kind, load, plan).await?;
        table.add(kind.name(), [run.percentile_ms(50), run.percentile_ms(99)]);
    }
    table.print();
    for (column, what) in ["p50 over the peer's", "p99 over the peer's"]
        .iter()
        .enumerate()
    {
        let peer = table.median(Kind::Node.name(), column);
        verdict(
            what,
            ratio(table.median(OURS, column), peer),
            Target::AtMost(1.0),
        );
    }
    Ok(())
}

pub async fn echo(plan: &Plan) -> anyhow::Result<()> {
    let mut table = Table::new("Echo round trip", ["Round trips/s", "Server CPU each, µs"]);
    for kind in plan.turns(&[Kind::Replyline, Kind::Baseline, Kind::Node]) {
        let run = measure_echo(
            &Server::start(kind).await?,
            FLAT_OUT.conversations,
            plan.measure,
        )
        .await?;
        table.add(kind.name(), [run.per_second, run.cpu_micros_each]);
    }
    table.print();
    let lead = ratio(table.median(OURS, 0), table.median(Kind::Node.name(), 0));
    verdict("Times the Node.js relay", lead, Target::AtLeast(2.0));
    Ok(())
}
