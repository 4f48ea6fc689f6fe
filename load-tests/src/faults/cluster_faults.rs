//! What goes wrong in a cluster's fault run, and when.

use std::time::{Duration, Instant};

use anyhow::Context;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use tokio::time::sleep;

use super::parties::FaultRun;
use super::rewinds::{Progress, Survivors};
use super::{NODES, Scale};
use crate::cluster::Cluster;

#[derive(Clone, Copy)]
enum Fault {
    KillNode,
    FreezeNode,
    CutSockets,
    RestartPostgres,
    CleanFailover,
    LossyFailover,
    ProviderOutage,
}

pub async fn inflict(
    cluster: &mut Cluster,
    fault_run: &FaultRun,
    scale: &Scale,
    seed: u64,
) -> anyhow::Result<()> {
    let mut random = StdRng::seed_from_u64(seed);
    let mut faults = [Fault::KillNode, Fault::CutSockets].repeat(scale.repeats);
    faults.extend([
        Fault::FreezeNode,
        Fault::RestartPostgres,
        Fault::CleanFailover,
        Fault::LossyFailover,
        Fault::ProviderOutage,
    ]);
    faults.shuffle(&mut random);
    // The faults take time too, and must all fall within the traffic.
    let usual_gap = scale.length.mul_f64(0.35 / faults.len() as f64);
    let mut redis_stopped_at = None;
    for (turn, fault) in faults.into_iter().enumerate() {
        sleep(usual_gap.mul_f64(random.random_range(0.5..1.5))).await;
        if turn == 1 {
            fault_run.say("Redis stops");
            cluster.redis = None;
            redis_stopped_at = Some(Instant::now());
        } else if redis_stopped_at
            .take_if(|at| at.elapsed() >= scale.redis_outage)
            .is_some()
        {
            fault_run.say("Redis is back");
            cluster.start_redis().await?;
        }
        let node = random.random_range(0..NODES);
        let pause = Duration::from_millis(random.random_range(200..2000));
        match fault {
            Fault::KillNode => {
                fault_run.say(&format!("SIGKILL to node {node}"));
                cluster.nodes[node] = None;
                sleep(pause).await;
                cluster.start_node(node).await?;
            }
            Fault::FreezeNode => {
                fault_run.say(&format!("SIGSTOP to node {node}, for twice its lease"));
                let process = cluster.nodes[node].as_ref().context("the node is down")?;
                process.signal("STOP");
                sleep(scale.lease * 2 + pause).await;
                process.signal("CONT");
            }
            Fault::CutSockets => fault_run.cut_sockets(),
            Fault::RestartPostgres => {
                fault_run.say("PostgreSQL crashes and restarts");
                cluster.postgres.crash();
                sleep(pause).await;
                cluster.postgres.start().await?;
            }
            Fault::CleanFailover => fail_over_cleanly(cluster, fault_run).await?,
            Fault::LossyFailover => fail_over_with_loss(cluster, fault_run, pause).await?,
            Fault::ProviderOutage => fault_run.take_provider_down(scale.provider_outage).await,
        }
    }
    if let Some(at) = redis_stopped_at {
        sleep(scale.redis_outage.saturating_sub(at.elapsed())).await;
        fault_run.say("Redis is back");
        cluster.start_redis().await?;
    }
    Ok(())
}

async fn fail_over_cleanly(cluster: &mut Cluster, fault_run: &FaultRun) -> anyhow::Result<()> {
    let standby = cluster.postgres.add_standby(cluster.standby_port).await?;
    let is_streaming = "SELECT state FROM pg_stat_replication WHERE state = 'streaming'";
    while cluster.postgres.sql(is_streaming).await?.is_empty() {
        sleep(Duration::from_millis(100)).await;
    }
    fault_run.say("PostgreSQL fails over to a standby that has everything");
    cluster.postgres.shut_down().await?;
    standby.promote().await?;
    cluster.standby_port = std::mem::replace(&mut cluster.postgres, standby).port;
    Ok(())
}

/// The standby stops, the primary goes on for `lag` and crashes, and the standby takes over.
async fn fail_over_with_loss(
    cluster: &mut Cluster,
    fault_run: &FaultRun,
    lag: Duration,
) -> anyhow::Result<()> {
    let copied = Progress::of(&fault_run.history.borrow());
    let mut standby = cluster.postgres.add_standby(cluster.standby_port).await?;
    standby.crash();
    sleep(lag).await;
    fault_run.say("PostgreSQL crashes, and fails over to a standby that lacks its last commits");
    cluster.postgres.crash();
    standby.start().await?;
    let survivors = Survivors::in_standby(&standby).await?;
    // What the nodes had from the old primary must have reached the parties before it is compared.
    sleep(Duration::from_secs(1)).await;
    fault_run
        .history
        .borrow_mut()
        .note_losses(&copied, &survivors);
    standby.promote().await?;
    cluster.standby_port = std::mem::replace(&mut cluster.postgres, standby).port;
    Ok(())
}
