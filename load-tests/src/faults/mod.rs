//! The fault run: a relay carries traffic while everything that can fail does.

mod cluster_faults;
mod history;
mod parties;
mod power_cuts;
mod readers;
mod rewinds;

use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Context, bail};
use clap::Args;
use futures_util::future::join_all;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use self::history::History;
use self::parties::{FaultRun, SENDERS};
use self::power_cuts::FragileNode;
use crate::cluster::Cluster;
use crate::receiver;

const NODES: usize = 3;
const WORKERS: usize = 3;

/// Sockets are cut so often that the default number of attempts would park good events, which the checker would count
/// as lost.
const GROUP_SETTINGS: &str = "[groups]\nmax_attempts = 100\nwindow = 500";

#[derive(Args)]
pub struct Options {
    /// Decides the order and timing of the faults, and which node each hits
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// 5,000 messages and brief outages, in place of 100,000 and long ones
    #[arg(long)]
    short: bool,
    /// A longer run, with this many times the messages and the faults
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=20))]
    times: u32,
    /// One node on SQLite whose power is cut, in place of the cluster
    #[arg(long)]
    power_cuts: bool,
    /// Delete one event before the check, or let the disk ignore flushes; the run must then fail
    #[arg(long)]
    plant_loss: bool,
}

struct Scale {
    messages: usize,
    conversations: usize,
    length: Duration,
    lease: Duration,
    redis_outage: Duration,
    provider_outage: Duration,
    /// How many times a node is killed, and also how many times the sockets are cut.
    repeats: usize,
    /// How long the traffic may run past its planned length. Each later stage gets as long again.
    wait_limit: Duration,
}

const FULL: Scale = Scale {
    messages: 100_000,
    conversations: 2000,
    length: Duration::from_secs(180),
    lease: Duration::from_secs(8),
    redis_outage: Duration::from_secs(65),
    provider_outage: Duration::from_secs(20),
    repeats: 6,
    wait_limit: Duration::from_secs(240),
};

const SHORT: Scale = Scale {
    messages: 5000,
    conversations: 200,
    length: Duration::from_secs(50),
    lease: Duration::from_secs(2),
    redis_outage: Duration::from_secs(6),
    provider_outage: Duration::from_secs(4),
    repeats: 2,
    ..FULL
};

impl Options {
    fn scale(&self) -> Scale {
        let base = if self.short { SHORT } else { FULL };
        // One node on SQLite carries far more than the cluster, and has fewer kinds of fault to go through.
        let speed = if self.power_cuts { 3 } else { 1 };
        Scale {
            messages: base.messages * self.times as usize,
            conversations: base.conversations * self.times as usize,
            length: base.length * self.times / speed,
            repeats: base.repeats * self.times as usize,
            wait_limit: base.wait_limit * self.times,
            ..base
        }
    }
}

pub async fn run(options: &Options) -> anyhow::Result<()> {
    let scale = &options.scale();
    if options.power_cuts {
        let mut node = FragileNode::start(GROUP_SETTINGS, options.plant_loss).await?;
        let (fault_run, _parties) =
            start_parties(vec![node.address], node.provider_port, scale, options.seed).await?;
        carry(
            &fault_run,
            scale,
            power_cuts::inflict(&mut node, &fault_run, scale, options.seed),
        )
        .await?;
        return check(&fault_run, scale).await;
    }

    let settings = format!("lease = '{}s'\n{GROUP_SETTINGS}", scale.lease.as_secs());
    let mut cluster = Cluster::start(NODES, &settings).await?;
    let nodes = cluster.addresses.clone();
    let (fault_run, _parties) =
        start_parties(nodes, cluster.provider_port, scale, options.seed).await?;
    carry(
        &fault_run,
        scale,
        cluster_faults::inflict(&mut cluster, &fault_run, scale, options.seed),
    )
    .await?;
    if options.plant_loss {
        cluster
            .postgres
            .sql("DELETE FROM events WHERE seq = 1")
            .await?;
    }
    check(&fault_run, scale).await
}

/// Starts everyone but the customers. They stop when the returned tasks are dropped.
async fn start_parties(
    nodes: Vec<SocketAddr>,
    provider_port: u16,
    scale: &Scale,
    seed: u64,
) -> anyhow::Result<(Rc<FaultRun>, [JoinSet<()>; 3])> {
    let first_node = nodes[0];
    let fault_run = Rc::new(FaultRun::new(nodes, scale.conversations, seed));
    let [for_outages, for_sends, for_messages, for_gaps, reader] =
        [(); 5].map(|()| fault_run.clone());
    let provider = receiver::provider_with_outages(
        provider_port,
        move || for_outages.is_provider_down.get(),
        move |number| for_sends.history.borrow_mut().provider.push(number),
    )?;
    let subscriber = receiver::subscriber_with_gaps(
        first_node,
        move |number| for_messages.history.borrow_mut().webhook.push(number),
        move || for_gaps.note_gap("webhook"),
    );

    let mut clients = JoinSet::new();
    let subscriber = subscriber.await?;
    clients.spawn_local(async move {
        tokio::join!(
            reader.run_bot(),
            reader.watch_inbox(),
            reader.browse_inbox(),
            reader.download_files()
        );
    });
    for home in 0..WORKERS {
        let fault_run = fault_run.clone();
        clients.spawn_local(async move { fault_run.run_worker(home).await });
    }
    Ok((fault_run, [provider, subscriber, clients]))
}

/// Posts all the messages while `faults` runs, and waits for the parties to get them.
async fn carry(
    fault_run: &FaultRun,
    scale: &Scale,
    faults: impl Future<Output = anyhow::Result<()>>,
) -> anyhow::Result<()> {
    let senders = join_all(
        (0..SENDERS).map(|sender| fault_run.post_messages(sender, scale.messages, scale.length)),
    );
    let posting = async {
        let posted = timeout(scale.length + scale.wait_limit, senders).await;
        posted.context("the relay did not take every message in time")
    };
    tokio::try_join!(posting, faults)?;
    // If this wait times out, the checker reports what is missing.
    let _ = timeout(scale.wait_limit, until_done(fault_run)).await;
    Ok(())
}

/// Waits until every party has every message, and prints what is missing every five seconds.
async fn until_done(fault_run: &FaultRun) {
    for turn in 1_u32.. {
        let mut awaited = fault_run.history.borrow().without_losses().awaited();
        let downloads = fault_run.links.borrow().len();
        if downloads > 0 {
            awaited.push(("downloads", downloads));
        }
        if awaited.is_empty() && fault_run.is_outbox_empty().await.unwrap_or(false) {
            return;
        }
        if turn.is_multiple_of(5) {
            println!("Still waiting for {awaited:?}");
        }
        sleep(Duration::from_secs(1)).await;
    }
}

async fn check(fault_run: &FaultRun, scale: &Scale) -> anyhow::Result<()> {
    let look_ups = fault_run.history.borrow().look_ups.len();
    let limit = scale.wait_limit;
    let links = timeout(limit, fault_run.read_log()).await??;
    timeout(limit, fault_run.read_files(&links))
        .await
        .context("the files were not read in time")??;
    timeout(limit, fault_run.read_inbox())
        .await
        .context("the inbox was not read in time")??;

    let whole = fault_run.history.borrow();
    println!(
        "{} messages got 200; the log has {} events and {} gap(s).",
        whole.acknowledged.len(),
        whole.log.len(),
        whole.log_gaps.len()
    );
    let losses = &whole.losses;
    if !losses.messages.is_empty() || !losses.replies.is_empty() {
        println!(
            "The promoted standby lacked {} of the messages, and the records of {} replies. \
             What follows leaves those out.",
            losses.messages.len(),
            losses.replies.len()
        );
    }
    let history = whole.without_losses();
    report(&history, look_ups);
    let faults = history.faults();
    if !faults.is_empty() {
        bail!("the check failed:\n  {}", faults.join("\n  "));
    }
    println!("The check passed.");
    Ok(())
}

fn report(history: &History, look_ups: usize) {
    let [to_bot, to_group, to_webhook] = history.redeliveries();
    println!(
        "Delivered again: {to_bot} to the bot, {to_group} to the group, {to_webhook} to the webhook."
    );
    println!(
        "{} of {} files have the right bytes.",
        history.files_kept.len(),
        history.files_sent.len()
    );
    println!(
        "The inbox answered {look_ups} look-ups during the run; its socket got {} messages, its \
         history has {} and its search finds {}.",
        history.inbox_socket.len(),
        history.listed.len(),
        history.found.len()
    );
    println!(
        "{} replies reached the provider; {} waited for it, and {} were reported as of unknown outcome.",
        history.provider.len(),
        history.pending.len(),
        history.unknown.len()
    );
}
