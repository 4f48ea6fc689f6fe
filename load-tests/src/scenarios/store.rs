//! Replyline alone: replay, a large store, and the process at rest.

use std::time::{Duration, Instant};

use tokio::time::sleep;

use super::{FLAT_MB, FLAT_OUT, Plan, measure_delivery, measure_echo, peak_memory};
use crate::bots::{Bots, Role};
use crate::ledger::{Ledger, Stage};
use crate::report::{Table, Target, figure, ratio, verdict};
use crate::senders::{self, Load};
use crate::servers::{Deployment, Kind, Server};

/// This covers the default `idle_conversation`, and time for the allocator to hand memory back.
const UNTIL_IDLE: Duration = Duration::from_secs(45);

/// Stores messages while no bot is connected, then replays them. Returns the replay's rate and its
/// growth in memory, in MB.
async fn fill_and_replay(
    server: &mut Server,
    messages: usize,
    conversations: usize,
) -> anyhow::Result<[f64; 2]> {
    let ledger = Ledger::through(Stage::Consumer);
    senders::preload(server.address, &ledger, messages, conversations).await?;
    // The server is restarted, or the replay would reuse memory that the filling has freed and seem
    // to cost less.
    sleep(Duration::from_secs(2)).await;
    server.crash_and_restart().await?;
    let before = server.resident_mb();
    let start = Instant::now();
    let _bot = Bots::one(&server.socket_url(), Role::Listener, &ledger).await?;
    let (settled, peak) = peak_memory(server, ledger.settle()).await;
    settled?;
    let rate = messages as f64 / start.elapsed().as_secs_f64();
    sleep(Duration::from_millis(100)).await;
    Ok([rate, peak - before])
}

pub async fn replay(plan: &Plan) -> anyhow::Result<()> {
    let mut table = Table::new(
        "Replay of 100,000 messages",
        ["Messages/s", "Memory growth, MB"],
    );
    for kind in plan.turns(&[Kind::Replyline]) {
        let mut server = Server::start(kind).await?;
        table.add(
            kind.name(),
            fill_and_replay(&mut server, 100_000, 10_000).await?,
        );
    }
    table.print();
    verdict(
        "Messages a second",
        table.median(Kind::Replyline.name(), 0),
        Target::AtLeast(50_000.0),
    );
    verdict(
        "Memory growth, MB",
        table.median(Kind::Replyline.name(), 1),
        Target::AtMost(FLAT_MB),
    );
    Ok(())
}

pub async fn large(plan: &Plan) -> anyhow::Result<()> {
    const CONVERSATIONS: usize = 100_000;
    let turns = plan.turns(&[Kind::Replyline]);
    if turns.is_empty() {
        return Ok(());
    }
    let mut full = Server::start(Kind::Replyline).await?;
    let [replay_rate, replay_growth] = fill_and_replay(&mut full, 1_000_000, CONVERSATIONS).await?;

    let rows = [
        "1,000,000 stored, 100,000 conversations",
        "Empty, 10,000 conversations",
    ];
    let mut table = Table::new(
        "A large store, flat out",
        ["Messages/s", "Server CPU a message, µs"],
    );
    let everywhere = Load {
        conversations: CONVERSATIONS,
        ..FLAT_OUT
    };
    for kind in turns {
        let run = measure_delivery(&full, everywhere, plan.measure).await?;
        table.add(rows[0], [run.per_second, run.cpu_micros_each]);
        // This server's indexes catch up now, so that they take no CPU from the next server's run.
        sleep(Duration::from_secs(2)).await;
        let run = measure_delivery(&Server::start(kind).await?, FLAT_OUT, plan.measure).await?;
        table.add(rows[1], [run.per_second, run.cpu_micros_each]);
    }
    table.print();
    let share = ratio(table.median(rows[0], 0), table.median(rows[1], 0));
    verdict(
        "Share of the empty store's rate",
        share,
        Target::AtLeast(0.75),
    );
    verdict(
        "Replay of 1,000,000, messages a second",
        Some(replay_rate),
        Target::AtLeast(50_000.0),
    );
    verdict(
        "Its memory growth, MB",
        Some(replay_growth),
        Target::AtMost(FLAT_MB),
    );

    measure_echo(&full, CONVERSATIONS, plan.measure).await?;
    let busy = full.resident_mb();
    sleep(UNTIL_IDLE).await;
    let what = format!(
        "MB once idle, after {} MB with replies all over it",
        figure(busy)
    );
    verdict(&what, Some(full.resident_mb()), Target::AtMost(busy / 2.0));

    measure_delivery(&full, everywhere, Duration::from_secs(1)).await?;
    let ready = full.crash_and_restart().await?;
    println!(
        "- Ready after SIGKILL just after a burst: {} ms",
        ready.as_millis()
    );
    Ok(())
}

pub async fn rest(plan: &Plan) -> anyhow::Result<()> {
    let mut table = Table::new("At rest", ["Ready after, ms", "Memory, MB"]);
    for kind in plan.turns(&[Kind::Replyline]) {
        let start = Instant::now();
        let server = Server::start(kind).await?;
        let ready = start.elapsed().as_secs_f64() * 1000.0;
        sleep(Duration::from_secs(1)).await;
        table.add(kind.name(), [ready, server.resident_mb()]);
    }
    table.print();
    verdict(
        "Milliseconds until ready",
        table.median(Kind::Replyline.name(), 0),
        Target::AtMost(200.0),
    );
    verdict(
        "MB at rest",
        table.median(Kind::Replyline.name(), 1),
        Target::AtMost(30.0),
    );
    Ok(())
}
