//! The scenarios, and the measuring that they share.

mod accounts;
mod cluster;
mod inbox;
mod payloads;
mod sockets;
mod store;
mod traffic;
mod turns;
mod webhooks;

use std::time::{Duration, Instant};

use clap::ValueEnum;
use tokio::time::sleep;

use crate::bots::{Bots, Role};
use crate::ledger::{Ledger, Stage};
use crate::senders::{self, Load, Pace};
use crate::servers::{Deployment, Kind, Server};

/// The warm-up is long enough for Node.js to compile its hot code.
const WARM_UP: Duration = Duration::from_secs(2);
/// At full load the warm-up also lasts until Replyline is writing the indexes that follow its log.
pub const FLAT_OUT_WARM_UP: Duration = Duration::from_secs(7);

/// Memory counts as flat if it grows by no more than this, however long the work is.
pub const FLAT_MB: f64 = 16.0;

const FLAT_OUT: Load = Load {
    senders: 128,
    conversations: 10_000,
    pace: Pace::FlatOut,
};

#[derive(Clone, Copy, ValueEnum)]
pub enum Scenario {
    /// Whole turns: a message, its history, a reply and three statuses
    Turn,
    /// Whole turns on a store with 1,000,000 messages
    TurnLarge,
    /// Whole turns on PostgreSQL, on loopback and 2.5 ms away
    TurnPostgres,
    /// The round trips to PostgreSQL that a lone customer waits for
    RoundTrips,
    /// The cost of 1,000 idle accounts on PostgreSQL
    IdleAccounts,
    /// One account's latency on PostgreSQL while another's writes are stalled
    Stall,
    /// Webhook to bot, flat out
    Flat,
    /// Webhook to bot at 1,000 a second
    Paced,
    /// Round trips through a provider that takes 100 ms
    Echo,
    /// Memory of 10,000 idle sockets
    Idle,
    /// A message's cost with 10 and with 10,000 widgets
    Widgets,
    /// Replay of 100,000 messages
    Replay,
    /// A store with 1,000,000 messages
    Large,
    /// One webhook of 3 MB and 1,000 messages
    Batch,
    /// Memory while a document of 100 MB passes through
    File,
    /// Delivery to a webhook, beside delivery to a socket
    Webhook,
    /// Memory for a webhook's backlog of 1,000,000 events
    Backlog,
    /// The inbox's lists and search, with 100,000 and 1,000,000 messages
    Inbox,
    /// The same on PostgreSQL
    InboxPostgres,
    /// Start-up time and memory at rest
    Rest,
    /// Two nodes on PostgreSQL and Redis
    Cluster,
}

pub struct Plan {
    pub servers: Vec<Kind>,
    pub runs: usize,
    pub measure: Duration,
}

impl Plan {
    /// The servers take turns, so that a slow minute on the machine falls on all of them.
    fn turns(&self, able: &[Kind]) -> Vec<Kind> {
        let chosen: Vec<_> = able
            .iter()
            .copied()
            .filter(|kind| self.servers.contains(kind))
            .collect();
        chosen.repeat(self.runs)
    }
}

impl Scenario {
    pub async fn run(self, plan: &Plan) -> anyhow::Result<()> {
        match self {
            Self::Turn => turns::one_node(plan).await,
            Self::TurnLarge => turns::large_store(plan).await,
            Self::TurnPostgres => turns::on_postgres(plan).await,
            Self::RoundTrips => turns::lone_customer(plan).await,
            Self::IdleAccounts => accounts::idle(plan).await,
            Self::Stall => accounts::stall(plan).await,
            Self::Flat => traffic::flat(plan).await,
            Self::Paced => traffic::paced(plan).await,
            Self::Echo => traffic::echo(plan).await,
            Self::Idle => sockets::idle(plan).await,
            Self::Widgets => sockets::widgets(plan).await,
            Self::Replay => store::replay(plan).await,
            Self::Large => store::large(plan).await,
            Self::Batch => payloads::batch(plan).await,
            Self::File => payloads::file(plan).await,
            Self::Webhook => webhooks::rate(plan).await,
            Self::Backlog => webhooks::backlog(plan).await,
            Self::Inbox => inbox::run(plan, inbox::Backend::Sqlite).await,
            Self::InboxPostgres => inbox::run(plan, inbox::Backend::Postgres).await,
            Self::Rest => store::rest(plan).await,
            Self::Cluster => cluster::run(plan).await,
        }
    }
}

struct Measured {
    per_second: f64,
    cpu_micros_each: f64,
    /// The latencies, in rising order.
    latencies: Vec<Duration>,
}

impl Measured {
    fn percentile_ms(&self, percent: usize) -> f64 {
        self.latencies[(self.latencies.len() - 1) * percent / 100].as_secs_f64() * 1000.0
    }
}

/// Counts the messages that reach the ledger's last stage after the warm-up, then checks them all.
async fn measure(
    server: &impl Deployment,
    load: Load,
    ledger: &Ledger,
    length: Duration,
) -> anyhow::Result<Measured> {
    let warm_up = if matches!(load.pace, Pace::FlatOut) {
        FLAT_OUT_WARM_UP
    } else {
        WARM_UP
    };
    let addresses = server.hooks();
    let sending = senders::run(&addresses, load, ledger, warm_up + length);
    measure_during(server, ledger, warm_up, length, sending).await
}

/// Measures what reaches the ledger's last stage while `sending` runs, for `length` after the warm-up.
async fn measure_during(
    server: &impl Deployment,
    ledger: &Ledger,
    warm_up: Duration,
    length: Duration,
    sending: impl Future<Output = anyhow::Result<()>>,
) -> anyhow::Result<Measured> {
    let snapshot = async |after| {
        sleep(after).await;
        (Instant::now(), server.cpu(), ledger.completed())
    };
    let (sent, start, end) = tokio::join!(sending, snapshot(warm_up), snapshot(warm_up + length));
    sent?;
    ledger.settle().await?;
    let count = (end.2 - start.2) as f64;
    anyhow::ensure!(count > 0.0, "no message arrived while the run was measured");
    Ok(Measured {
        per_second: count / (end.0 - start.0).as_secs_f64(),
        cpu_micros_each: (end.1 - start.1).as_secs_f64() * 1e6 / count,
        latencies: ledger.latencies(start.2..end.2),
    })
}

/// Returns the work's result, and the server's peak memory during the work, in MB.
async fn peak_memory<T>(server: &Server, work: impl Future<Output = T>) -> (T, f64) {
    let mut work = std::pin::pin!(work);
    let mut peak = server.resident_mb();
    loop {
        tokio::select! {
            result = &mut work => return (result, peak.max(server.resident_mb())),
            () = sleep(Duration::from_millis(5)) => peak = peak.max(server.resident_mb()),
        }
    }
}

/// Measures the delivery of webhooks to one bot.
async fn measure_delivery(
    server: &impl Deployment,
    load: Load,
    length: Duration,
) -> anyhow::Result<Measured> {
    let ledger = Ledger::through(Stage::Consumer);
    let _bot = Bots::one(&server.socket_url(), Role::Listener, &ledger).await?;

    let measured = measure(server, load, &ledger, length).await;
    // The last pong needs time to arrive, or the next bot on this store would get a replay.
    sleep(Duration::from_millis(100)).await;
    measured
}

/// Measures round trips: a webhook reaches a bot, which answers it through the provider.
async fn measure_echo(
    server: &impl Deployment,
    conversations: usize,
    length: Duration,
) -> anyhow::Result<Measured> {
    let ledger = Ledger::through(Stage::ReplyStatus);
    let witness = ledger.clone();
    let _provider = crate::receiver::provider(server.provider_port(), move |number| {
        witness.saw(Stage::Provider, number, None)
    })?;
    let _bot = Bots::one(&server.socket_url(), Role::Echo, &ledger).await?;
    let load = Load {
        conversations,
        pace: Pace::Outstanding(2000),
        ..FLAT_OUT
    };
    measure(server, load, &ledger, length).await
}
