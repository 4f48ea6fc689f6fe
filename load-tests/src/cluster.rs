//! Replyline nodes on a PostgreSQL and a Redis of their own, each of which can be stopped and started.

use std::fs;
use std::net::SocketAddr;
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Context, ensure};
use tempfile::TempDir;

use crate::http::loopback;
use crate::process::{Process, free_port};
use crate::servers::{ADMIN, Kind, replyline_settings, start_replyline};

const NOBODY: u32 = 65_534;

pub struct Cluster {
    pub addresses: Vec<SocketAddr>,
    pub provider_port: u16,
    pub nodes: Vec<Option<Process>>,
    pub redis: Option<Process>,
    pub postgres: Option<Process>,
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
        // The folder must be on disk, and in a place that PostgreSQL's user can enter.
        let folder = TempDir::with_prefix_in("replyline-cluster.", "/var/tmp")?;
        if is_root() {
            chown(folder.path(), Some(NOBODY), Some(NOBODY))?;
        }
        let mut cluster = Self {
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
        let settings = format!(
            "{}\n[cluster]\npostgres_url = 'postgres://bench@127.0.0.1:{}/postgres'\n\
             redis_url = 'redis://127.0.0.1:{}'\n{more}\n",
            replyline_settings(cluster.provider_port, ADMIN),
            cluster.postgres_port,
            cluster.redis_port,
        );
        fs::write(cluster.folder.path().join("replyline.toml"), settings)?;
        cluster.start_postgres().await?;
        cluster.start_redis().await?;
        for node in 0..nodes {
            cluster.start_node(node).await?;
        }
        Ok(cluster)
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

    pub fn sql(&self, statement: &str) -> anyhow::Result<()> {
        let url = format!("postgres://bench@127.0.0.1:{}/postgres", self.postgres_port);
        self.run(Command::new("psql").args(["--no-psqlrc", "--command", statement, &url]))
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
            Some(start_replyline(Kind::Replyline, self.folder.path(), self.addresses[node]).await?);
        Ok(())
    }

    pub fn cpu(&self) -> std::time::Duration {
        let all = self.nodes.iter().chain([&self.redis, &self.postgres]);
        all.flatten().map(Process::cpu).sum()
    }
}
