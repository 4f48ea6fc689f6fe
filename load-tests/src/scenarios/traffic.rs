//! Throughput and latency, beside the peers.

use anyhow::Context;
use clap::ValueEnum;

use super::{FLAT_OUT, Measured, Plan, measure_delivery, measure_echo};
use crate::report::{Table, Target, ratio, verdict};
use crate::senders::{Load, Pace};
use crate::servers::{Kind, Server};

const OURS: &str = "Replyline";

fn durable_peers<const N: usize>(table: &Table<N>, column: usize) -> impl Iterator<Item = f64> {
    [Kind::Node, Kind::Nchan]
        .into_iter()
        .filter_map(move |peer| table.median(peer.name(), column))
}

/// Measures one run. A peer whose run fails its check gets two more tries, which the output
/// mentions. Replyline gets only one.
async fn deliver(kind: Kind, load: Load, plan: &Plan) -> anyhow::Result<Measured> {
    let mut tries_left = if matches!(kind, Kind::Replyline | Kind::Baseline) {
        0
    } else {
        2
    };
    loop {
        match measure_delivery(&Server::start(kind).await?, load, plan.measure).await {
            Err(fault) if tries_left > 0 => {
                println!("- {} is run again, since {fault}", kind.name())
            }
            result => return result.context(kind.name()),
        }
        tries_left -= 1;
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
    }
    table.print();
    table.chart();
    let lead = ratio(
        table.median(OURS, 0),
        durable_peers(&table, 0).reduce(f64::max),
    );
    verdict("Times the faster durable peer", lead, Target::AtLeast(3.0));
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
    for (column, what) in ["p50 over the better peer's", "p99 over the better peer's"]
        .iter()
        .enumerate()
    {
        let best = durable_peers(&table, column).reduce(f64::min);
        verdict(
            what,
            ratio(table.median(OURS, column), best),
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
