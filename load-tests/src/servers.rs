//! Starting each server under test, on an empty store.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;
use std::time::Duration;
use std::{env, fs};

use anyhow::Context;

use clap::ValueEnum;
use tempfile::TempDir;

use crate::account::{API_KEY, APP_SECRET, Account};
use crate::http::{Connection, loopback};
use crate::process::{Process, free_port};

/// TOML that gives the account an admin. It is optional, since hashing the password would inflate
/// the start-up figures.
pub const ADMIN: &str = "admin = { username = 'admin', password = 'benchmark' }";

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Kind {
    Replyline,
    /// Another build of Replyline, which `--baseline` names
    Baseline,
    Node,
    Floor,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Replyline => "Replyline",
            Self::Baseline => "Replyline, the baseline",
            Self::Node => "Node.js and Redis",

            Self::Floor => "Floor (no storage)",
        }
    }
}

pub const METRICS_TOKEN: &str = "benchmark-metrics-token-0123456789";

/// The binary that `--baseline` names.
pub static BASELINE: OnceLock<PathBuf> = OnceLock::new();

/// Returns the relay's binary for a kind of server.
pub fn binary_of(kind: Kind) -> anyhow::Result<PathBuf> {
    if kind == Kind::Baseline {
        return BASELINE
            .get()
            .cloned()
            .context("the server `baseline` needs --baseline");
    }
    Ok(env::current_exe()?.with_file_name("replyline"))
}

pub struct Server {
    kind: Kind,
    pub address: SocketAddr,
    /// Where the server sends replies. Only some scenarios listen there.
    provider_port: u16,
    processes: Vec<Process>,
    folder: TempDir,
}

fn peers() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("peers")
}

/// Returns the default settings, except that replies are not paced, webhooks may be on loopback and `/metrics` is on.
pub fn replyline_settings(provider_port: u16, account: &str) -> String {
    let account = Account::FIRST.settings(provider_port, account);
    format!("metrics_token = '{METRICS_TOKEN}'\noutbound.private_hosts = ['127.0.0.1']\n{account}")
}

/// Starts Replyline on the folder's `replyline.toml`, and returns once `/readyz` succeeds.
pub async fn start_replyline(
    kind: Kind,
    folder: &Path,
    address: SocketAddr,
) -> anyhow::Result<Process> {
    serve_replyline(Command::new(binary_of(kind)?), folder, address).await
}

/// Like `start_replyline`, with a command that names the program and may have an environment.
pub async fn serve_replyline(
    mut replyline: Command,
    folder: &Path,
    address: SocketAddr,
) -> anyhow::Result<Process> {
    replyline.args([
        "serve",
        "--config",
        "replyline.toml",
        "--listen",
        &address.to_string(),
    ]);
    let process = Process::serve(&mut replyline, folder, address.port()).await?;
    Connection::to(address).await?.api("GET", "/readyz").await?;
    Ok(process)
}

pub fn socket_url(address: SocketAddr) -> String {
    format!("ws://{address}/ws?apiKey={API_KEY}")
}

/// Something that takes webhooks and serves a bot: one server, or a cluster.
pub trait Deployment {
    fn hooks(&self) -> Vec<SocketAddr>;
    fn socket_url(&self) -> String;
    fn provider_port(&self) -> u16;
    /// Returns the CPU time of all of its processes, databases included.
    fn cpu(&self) -> Duration;
}

impl Deployment for Server {
    fn hooks(&self) -> Vec<SocketAddr> {
        vec![self.address]
    }

    fn socket_url(&self) -> String {
        socket_url(self.address)
    }

    fn provider_port(&self) -> u16 {
        self.provider_port
    }

    fn cpu(&self) -> Duration {
        self.processes.iter().map(Process::cpu).sum()
    }
}

impl Server {
    pub async fn start(kind: Kind) -> anyhow::Result<Self> {
        Self::start_with(kind, "").await
    }

    /// Starts a server that can serve whole turns. The Node.js peer then keeps history, keys and statuses too.
    pub async fn start_for_turns(kind: Kind) -> anyhow::Result<Self> {
        Self::launch(kind, "", true).await
    }

    /// `account` is more TOML for Replyline's account.
    pub async fn start_with(kind: Kind, account: &str) -> anyhow::Result<Self> {
        Self::launch(kind, account, false).await
    }

    async fn launch(kind: Kind, account: &str, peer_keeps_history: bool) -> anyhow::Result<Self> {
        // The folder is beside the binary because /tmp may be in memory, where fsync costs nothing.
        let folder = TempDir::new_in(env::current_exe()?.with_file_name(""))?;
        let mut server = Self {
            kind,
            address: loopback(free_port()?),
            provider_port: free_port()?,
            processes: Vec::new(),
            folder,
        };
        let port = server.address.port();
        match kind {
            Kind::Replyline | Kind::Baseline => {
                let settings = replyline_settings(server.provider_port, account);
                fs::write(server.folder.path().join("replyline.toml"), settings)?;
                server.start_replyline().await?;
            }
            Kind::Node => {
                let ports = [port, server.start_redis().await?, server.provider_port];
                let mut node = Command::new("node");
                node.arg(peers().join("relay.js"))
                    .args(ports.map(|port| port.to_string()));
                node.args([APP_SECRET, API_KEY]);
                if peer_keeps_history {
                    node.arg("--history");
                }
                server.add(&mut node, port).await?;
            }

            Kind::Floor => {
                server
                    .add(
                        Command::new(env::current_exe()?).args(["--floor", &port.to_string()]),
                        port,
                    )
                    .await?;
            }
        }
        Ok(server)
    }

    async fn add(&mut self, command: &mut Command, port: u16) -> anyhow::Result<()> {
        self.processes
            .push(Process::serve(command, self.folder.path(), port).await?);
        Ok(())
    }

    async fn start_redis(&mut self) -> anyhow::Result<u16> {
        let port = free_port()?;
        let mut redis = Command::new("redis-server");
        redis.args([
            "--bind",
            "127.0.0.1",
            "--port",
            &port.to_string(),
            "--save",
            "",
        ]);
        self.add(
            redis.args(["--appendonly", "yes", "--appendfsync", "always"]),
            port,
        )
        .await?;
        Ok(port)
    }

    async fn start_replyline(&mut self) -> anyhow::Result<()> {
        self.processes
            .push(start_replyline(self.kind, self.folder.path(), self.address).await?);
        Ok(())
    }

    /// Kills Replyline, and returns how long it then takes to be ready on the same store.
    pub async fn crash_and_restart(&mut self) -> anyhow::Result<Duration> {
        self.processes.clear();
        let start = std::time::Instant::now();
        self.start_replyline().await?;
        Ok(start.elapsed())
    }

    pub fn resident_kib(&self) -> f64 {
        self.processes
            .iter()
            .map(Process::resident_kib)
            .sum::<u64>() as f64
    }

    pub fn descriptors(&self) -> usize {
        self.processes.iter().map(Process::descriptors).sum()
    }

    pub fn resident_mb(&self) -> f64 {
        self.resident_kib() * 1024.0 / 1e6
    }
}
