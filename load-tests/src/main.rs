//! Replyline's benchmark, fault run and soak run.
//!
//! `load-tests/run` builds and starts it. `docs/performance.md` has the method.

mod account;
mod bots;
mod cluster;
mod delay;
mod faults;
mod files;
mod floor;
mod http;
mod inbox;
mod ledger;
mod postgres;
mod process;
mod receiver;
mod report;
mod scenarios;
mod senders;
mod servers;
mod soak;
mod turns;
mod webhook;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::{Parser, Subcommand, ValueEnum};

use crate::scenarios::{Plan, Scenario};
use crate::servers::Kind;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Runs each scenario against each server in turn, on loopback, and checks every message.
#[derive(Parser)]
#[command(args_conflicts_with_subcommands = true)]
struct Cli {
    #[command(subcommand)]
    other: Option<Other>,
    /// The scenarios to run [default: all]
    scenarios: Vec<Scenario>,
    /// Only these servers [default: all]
    #[arg(long, value_delimiter = ',')]
    servers: Vec<Kind>,
    /// Another build of the relay, to run in turn with this one
    #[arg(long, value_name = "BINARY")]
    baseline: Option<PathBuf>,
    /// How many runs each median is taken from
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..=25))]
    runs: u8,
    /// How long each run is measured, after its warm-up
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u8).range(1..=120))]
    seconds: u8,
    /// Be the floor server on this port
    #[arg(long, hide = true)]
    floor: Option<u16>,
}

#[derive(Subcommand)]
enum Other {
    /// Carry traffic through three nodes while they, Redis and PostgreSQL fail, and check it all
    Faults(faults::Options),
    /// Carry mixed traffic through one node for a long time, and watch its memory and descriptors
    Soak(soak::Options),
    #[command(hide = true)]
    DelayProxy(delay::Options),
}

fn or_all<T: ValueEnum>(chosen: Vec<T>) -> Vec<T> {
    if chosen.is_empty() {
        T::value_variants().to_vec()
    } else {
        chosen
    }
}

fn main() -> anyhow::Result<()> {
    let cli = Cli::parse();
    rlimit::increase_nofile_limit(u64::MAX)?;
    if let Some(port) = cli.floor {
        return tokio::runtime::Runtime::new()?.block_on(floor::serve(port));
    }
    let mut servers = or_all(cli.servers);
    match cli.baseline {
        Some(binary) => {
            let binary = binary.canonicalize()?;
            servers::BASELINE.get_or_init(|| binary);
        }
        None => servers.retain(|kind| *kind != Kind::Baseline),
    }
    let plan = Plan {
        servers,
        runs: cli.runs.into(),
        measure: Duration::from_secs(cli.seconds.into()),
    };
    let benchmark = async {
        match &cli.other {
            Some(Other::Faults(options)) => return faults::run(options).await,
            Some(Other::Soak(options)) => return soak::run(options).await,
            Some(Other::DelayProxy(options)) => return Ok(delay::run(options)?),
            None => {}
        }
        println!(
            "Medians of {} runs, with the lowest and highest.",
            plan.runs
        );
        for scenario in or_all(cli.scenarios) {
            let start = Instant::now();
            let stolen = process::steal_time();
            scenario.run(&plan).await?;
            let share = (process::steal_time() - stolen).div_duration_f64(start.elapsed());
            println!(
                "- Time that the host took from this virtual machine: {:.0}%",
                share * 100.0
            );
        }
        Ok(())
    };
    // The generator has one thread, so that it takes at most one core from the server.
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    tokio::task::LocalSet::new().block_on(&runtime, async {
        tokio::select! {
            result = benchmark => result,
            _ = tokio::signal::ctrl_c() => anyhow::bail!("interrupted"),
        }
    })
}
