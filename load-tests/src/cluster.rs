//! Replyline nodes on a PostgreSQL and a Redis of their own, each of which can be stopped and started.

use std::fs;
use std::net::SocketAddr;
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, ensure};
use tempfile::TempDir;

use crate::account::Account;
use crate::http::loopback;
use crate::process::{Process, free_port};
use crate::servers::{ADMIN, Kind, replyline_settings, start_replyline};

const NOBODY: u32 = 65_534;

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
    pub postgres: Option<Process>,
    _delay_proxy: Option<Process>,
    redis_port: u16,
    postgres_port: u16,
    folder: TempDir,
}

fn is_root() -> bool {
    fs::metadata("/proc/self").is_ok_and(|own| own.uid() == 0)
}

/// Builds a command that runs as another user when we are root, since PostgreSQL refuses root.
fn postgres_command(program: &str) -> Command {
    let mut command = Command::new(program);
    if is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    command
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
        // The folder must be on disk, and in a place that PostgreSQL's user can enter.
        let folder = TempDir::with_prefix_in("replyline-cluster.", "/var/tmp")?;
        if is_root() {
            chown(folder.path(), Some(NOBODY), Some(NOBODY))?;
        }
        let mut cluster = Self {
            kind: plan.kind,
            _delay_proxy: None,
            addresses: (0..nodes)
                .map(|_| free_port().map(loopback))
                .collect::<Result<_, _>>()?,
            provider_port: free_port()?,
            nodes: (0..nodes).map(|_| None).collect(),
            redis: None,
            postgres: None,
            redis_port: free_port()?,
            postgres_port: free_port()?,
            folder,
        };
        let options =
            "--no-sync --no-locale --encoding UTF8 --username bench --auth trust --pgdata postgres";
        cluster.run(postgres_command("initdb").args(options.split(' ')))?;
        cluster.start_postgres().await?;
        let mut port_for_nodes = cluster.postgres_port;
        if !plan.delay.is_zero() {
            port_for_nodes = cluster.start_delay_proxy(plan.delay).await?;
        }

        let mut settings = replyline_settings(cluster.provider_port, ADMIN);
        for index in 1..plan.accounts {
            settings += &Account(index).settings(cluster.provider_port, "");
        }
        settings += &format!(
            "\n[cluster]\npostgres_url = 'postgres://bench@127.0.0.1:{port_for_nodes}/postgres'\n\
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
            self.postgres_port.to_string(),
            delay.as_micros().to_string(),
        ]);
        self._delay_proxy = Some(Process::serve(&mut proxy, self.folder.path(), port).await?);
        Ok(port)
    }

    fn run(&self, command: &mut Command) -> anyhow::Result<()> {
        let output = command.current_dir(self.folder.path()).output();
        let output = output.with_context(|| format!("cannot run {command:?}"))?;
        ensure!(
            output.status.success(),
            "{command:?}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        Ok(())
    }

    /// Returns how many transactions PostgreSQL has ended. Its statistics trail by up to a second.
    pub fn transactions(&self) -> anyhow::Result<u64> {
        self.count("SELECT sum(xact_commit + xact_rollback) FROM pg_stat_database")
    }

    /// Returns the one number that a query gives.
    pub fn count(&self, query: &str) -> anyhow::Result<u64> {
        let output = self.psql(query).output()?;
        Ok(str::from_utf8(&output.stdout)?.trim().parse()?)
    }

    pub fn sql(&self, statement: &str) -> anyhow::Result<()> {
        self.run(&mut self.psql(statement))
    }

    pub fn psql(&self, statements: &str) -> Command {
        let url = format!("postgres://bench@127.0.0.1:{}/postgres", self.postgres_port);
        let mut command = Command::new("psql");
        command.args([
            "--no-psqlrc",
            "--tuples-only",
            "--command",
            statements,
            &url,
        ]);
        command
    }

    /// Starts PostgreSQL with its default settings, so that every commit is flushed.
    pub async fn start_postgres(&mut self) -> anyhow::Result<()> {
        let mut postgres = postgres_command("postgres");
        postgres.args([
            "-D",
            "postgres",
            "-h",
            "127.0.0.1",
            "-k",
            "",
            "-p",
            &self.postgres_port.to_string(),
        ]);
        let process = Process::serve(&mut postgres, self.folder.path(), self.postgres_port).await?;
        // SIGQUIT is an immediate shutdown. It is as abrupt as a crash, but frees the shared
        // memory.
        self.postgres = Some(process.ended_by("QUIT"));
        for _ in 0..600 {
            if self.sql("SELECT 1").is_ok() {
                return Ok(());
            }
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        }
        self.sql("SELECT 1")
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
        let all = self.nodes.iter().chain([&self.redis, &self.postgres]);
        all.flatten().map(Process::cpu).sum()
    }
}
