//! The fault run: three nodes carry traffic while everything that can fail does.

mod history;
mod parties;
mod readers;

use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use clap::Args;
use futures_util::future::join_all;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use self::parties::{FaultRun, SENDERS};
use crate::cluster::Cluster;

const NODES: usize = 3;
/// How long the traffic may run past its planned length. The last replies get as long again.
const WAIT_LIMIT: Duration = Duration::from_secs(240);

#[derive(Args)]
pub struct Options {
    /// Decides the order and timing of the faults, and which node each hits
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// 5,000 messages and brief outages, in place of 100,000 and long ones
    #[arg(long)]
    short: bool,
    /// Delete one event from the store before the check, which must then fail
    #[arg(long)]
    plant_loss: bool,
}

struct Scale {
    messages: usize,
    conversations: usize,
    length: Duration,
    lease: Duration,
    redis_outage: Duration,
    /// How many times a node is killed, and also how many times the sockets are cut.
    repeats: usize,
}

const FULL: Scale = Scale {
    messages: 100_000,
    conversations: 2000,
    length: Duration::from_secs(120),
    lease: Duration::from_secs(8),
    redis_outage: Duration::from_secs(65),
    repeats: 6,
};

const SHORT: Scale = Scale {
    messages: 5000,
    conversations: 200,
    length: Duration::from_secs(25),
    lease: Duration::from_secs(2),
    redis_outage: Duration::from_secs(6),
    repeats: 2,
};

#[derive(Clone, Copy, Debug)]
enum Fault {
    KillNode,
    FreezeNode,
    CutSockets,
    RestartPostgres,
}

async fn inflict(
    cluster: &mut Cluster,
    fault_run: &FaultRun,
    scale: &Scale,
    seed: u64,
) -> anyhow::Result<()> {
    let mut random = StdRng::seed_from_u64(seed);
    let mut faults = [Fault::KillNode, Fault::CutSockets].repeat(scale.repeats);
    faults.extend([Fault::FreezeNode, Fault::RestartPostgres]);
    faults.shuffle(&mut random);
    let start = Instant::now();
    let say = |what: String| {
        let so_far = fault_run.history.borrow().acknowledged.len();
        println!(
            "{:6.1} s  {so_far:>6} messages in  {what}",
            start.elapsed().as_secs_f64()
        );
    };
    let usual_gap = scale.length.mul_f64(0.6 / faults.len() as f64);
    let mut redis_stopped_at = None;
    for (turn, fault) in faults.into_iter().enumerate() {
        sleep(usual_gap.mul_f64(random.random_range(0.5..1.5))).await;
        if turn == 1 {
            say("Redis stops".into());
            cluster.redis = None;
            redis_stopped_at = Some(Instant::now());
        } else if redis_stopped_at
            .take_if(|at| at.elapsed() >= scale.redis_outage)
            .is_some()
        {
            say("Redis is back".into());
            cluster.start_redis().await?;
        }
        let node = random.random_range(0..NODES);
        let pause = Duration::from_millis(random.random_range(200..2000));
        match fault {
            Fault::KillNode => {
                say(format!("SIGKILL to node {node}"));
                cluster.nodes[node] = None;
                sleep(pause).await;
                cluster.start_node(node).await?;
            }
            Fault::FreezeNode => {
                say(format!("SIGSTOP to node {node}, for twice its lease"));
                let process = cluster.nodes[node].as_ref().context("the node is down")?;
                process.signal("STOP");
                sleep(scale.lease * 2 + pause).await;
                process.signal("CONT");
            }
            Fault::CutSockets => {
                say("every socket is cut".into());
                fault_run.cut.notify_waiters();
            }
            Fault::RestartPostgres => {
                say("PostgreSQL crashes and restarts".into());
                cluster.postgres = None;
                sleep(pause).await;
                cluster.start_postgres().await?;
            }
        }
    }
    if let Some(at) = redis_stopped_at {
        sleep(scale.redis_outage.saturating_sub(at.elapsed())).await;
        say("Redis is back".into());
        cluster.start_redis().await?;
    }
    Ok(())
}

pub async fn run(options: &Options) -> anyhow::Result<()> {
    let scale = if options.short { &SHORT } else { &FULL };
    // Sockets are cut so often that the default number of attempts would park good events, which
    // the checker would count as lost.
    let settings = format!(
        "lease = '{}s'\n[groups]\nmax_attempts = 100\nwindow = 500",
        scale.lease.as_secs()
    );
    let mut cluster = Cluster::start(NODES, &settings).await?;
    let fault_run = Rc::new(FaultRun::new(
        cluster.addresses.clone(),
        scale.conversations,
        options.seed,
    ));
    let witness = fault_run.clone();
    let _provider = crate::receiver::provider(cluster.provider_port, move |number| {
        witness.history.borrow_mut().provider.push(number)
    })?;
    let witness = fault_run.clone();
    let _subscriber = crate::receiver::subscriber(cluster.addresses[0], move |number| {
        witness.history.borrow_mut().webhook.push(number)
    })
    .await?;
    let mut clients = JoinSet::new();
    let reader = fault_run.clone();
    clients.spawn_local(async move {
        tokio::join!(
            reader.watch_inbox(),
            reader.browse_inbox(),
            reader.download_files()
        );
    });
    for home in 0..=NODES {
        let fault_run = fault_run.clone();
        clients.spawn_local(async move {
            match home {
                NODES => fault_run.run_bot().await,
                _ => fault_run.run_worker(home).await,
            }
        });
    }

    let senders = join_all(
        (0..SENDERS).map(|sender| fault_run.post_messages(sender, scale.messages, scale.length)),
    );
    let (posted, inflicted) = tokio::join!(
        timeout(scale.length + WAIT_LIMIT, senders),
        inflict(&mut cluster, &fault_run, scale, options.seed)
    );
    inflicted?;
    posted.context("the cluster did not take every message in time")?;
    // If this wait times out, the checker reports what is missing.
    let _ = timeout(WAIT_LIMIT, until_done(&fault_run)).await;
    let look_ups = fault_run.history.borrow().look_ups.len();
    if options.plant_loss {
        cluster.sql("DELETE FROM events WHERE seq = 1")?;
    }
    let links = timeout(WAIT_LIMIT, fault_run.read_log()).await??;
    timeout(WAIT_LIMIT, fault_run.read_files(&links))
        .await
        .context("the files were not read in time")??;
    timeout(WAIT_LIMIT, fault_run.read_inbox())
        .await
        .context("the inbox was not read in time")??;

    let history = fault_run.history.borrow();
    let [to_bot, to_group, to_webhook] = history.redeliveries();
    println!(
        "{} messages got 200; the log has {} events.",
        history.acknowledged.len(),
        history.log.len()
    );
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
        "{} replies reached the provider; {} were reported as of unknown outcome.",
        history.provider.len(),
        history.unknown.len()
    );
    let faults = history.faults();
    if !faults.is_empty() {
        bail!("the check failed:\n  {}", faults.join("\n  "));
    }
    println!("The check passed.");
    Ok(())
}

/// Waits until every party has every message, and prints what is missing every five seconds.
async fn until_done(fault_run: &FaultRun) {
    for turn in 1_u32.. {
        let mut awaited = fault_run.history.borrow().awaited();
        let downloads = fault_run.links.borrow().len();
        if downloads > 0 {
            awaited.push(("downloads", downloads));
        }
        if awaited.is_empty() {
            return;
        }
        if turn.is_multiple_of(10) {
            println!("Still waiting for {awaited:?}");
        }
        sleep(Duration::from_millis(500)).await;
    }
}
