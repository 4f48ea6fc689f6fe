//! Replyline nodes on a PostgreSQL and a Redis of their own, each of which can be stopped and started.

use std::fs;
use std::net::SocketAddr;
use std::process::Command;
use std::time::Duration;

use tempfile::TempDir;

use crate::account::Account;
use crate::http::loopback;
use crate::postgres::Postgres;
use crate::process::{Process, free_port};
use crate::servers::{ADMIN, Kind, replyline_settings, start_replyline};

pub struct ClusterPlan<'a> {
    pub kind: Kind,
    pub nodes: usize,
    /// The time that is added to each round trip between a node and PostgreSQL.
    pub delay: Duration,
    /// How many accounts the settings have.
    pub accounts: usize,
    /// TOML that is added after the `[cluster]` section.
    pub more: &'a str,
}

impl ClusterPlan<'_> {
    pub const ONE_NODE: Self = Self {
        kind: Kind::Replyline,
        nodes: 1,
        delay: Duration::ZERO,
        accounts: 1,
        more: "",
    };
}

pub struct Cluster {
    kind: Kind,
    pub addresses: Vec<SocketAddr>,
    pub provider_port: u16,
    pub nodes: Vec<Option<Process>>,
    pub redis: Option<Process>,
    pub postgres: Postgres,
    /// The nodes also know this port, on which a standby may take over.
    pub standby_port: u16,
    _delay_proxy: Option<Process>,
    redis_port: u16,
    folder: TempDir,
}

impl Cluster {
    /// Starts the services and the nodes. `more` is TOML that is added after the `[cluster]`
    /// section.
    pub async fn start(nodes: usize, more: &str) -> anyhow::Result<Self> {
        Self::start_as(&ClusterPlan {
            nodes,
            more,
            ..ClusterPlan::ONE_NODE
        })
        .await
    }

    pub async fn start_as(plan: &ClusterPlan<'_>) -> anyhow::Result<Self> {
        let nodes = plan.nodes;
        let mut cluster = Self {
            kind: plan.kind,
            _delay_proxy: None,
            addresses: (0..nodes)
                .map(|_| free_port().map(loopback))
                .collect::<Result<_, _>>()?,
            provider_port: free_port()?,
            nodes: (0..nodes).map(|_| None).collect(),
            redis: None,
            postgres: Postgres::create(free_port()?).await?,
            standby_port: free_port()?,
            redis_port: free_port()?,
            folder: TempDir::new()?,
        };
        let mut port_for_nodes = cluster.postgres.port;
        if !plan.delay.is_zero() {
            port_for_nodes = cluster.start_delay_proxy(plan.delay).await?;
        }

        let mut settings = replyline_settings(cluster.provider_port, ADMIN);
        for index in 1..plan.accounts {
            settings += &Account(index).settings(cluster.provider_port, "");
        }
        let hosts = format!(
            "127.0.0.1:{port_for_nodes},127.0.0.1:{}",
            cluster.standby_port
        );
        settings += &format!(
            "\n[cluster]\npostgres_url = 'postgres://bench@{hosts}/postgres'\n\
             redis_url = 'redis://127.0.0.1:{}'\n{}\n",
            cluster.redis_port, plan.more,
        );
        fs::write(cluster.folder.path().join("replyline.toml"), settings)?;
        cluster.start_redis().await?;
        for node in 0..nodes {
            cluster.start_node(node).await?;
        }
        Ok(cluster)
    }

    /// Returns the proxy's port. The proxy is a process of its own, so its CPU time counts for no server.
    async fn start_delay_proxy(&mut self, delay: Duration) -> anyhow::Result<u16> {
        let port = free_port()?;
        let mut proxy = Command::new(std::env::current_exe()?);
        proxy.arg("delay-proxy");
        proxy.args([
            port.to_string(),
            self.postgres.port.to_string(),
            delay.as_micros().to_string(),
        ]);
        self._delay_proxy = Some(Process::serve(&mut proxy, self.folder.path(), port).await?);
        Ok(port)
    }

    pub async fn start_redis(&mut self) -> anyhow::Result<()> {
        let mut redis = Command::new("redis-server");
        redis.args([
            "--bind",
            "127.0.0.1",
            "--port",
            &self.redis_port.to_string(),
            "--save",
            "",
        ]);
        self.redis = Some(Process::serve(&mut redis, self.folder.path(), self.redis_port).await?);
        Ok(())
    }

    pub async fn start_node(&mut self, node: usize) -> anyhow::Result<()> {
        self.nodes[node] =
            Some(start_replyline(self.kind, self.folder.path(), self.addresses[node]).await?);
        Ok(())
    }

    pub fn cpu(&self) -> std::time::Duration {
        let all = self
            .nodes
            .iter()
            .chain([&self.redis, &self.postgres.process]);
        all.flatten().map(Process::cpu).sum()
    }
}
