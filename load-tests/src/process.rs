//! The processes that a run starts, and what Linux says that they use.

use std::fs;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use tokio::net::TcpStream;

use crate::http::loopback;

const START_LIMIT: Duration = Duration::from_secs(30);

/// A port that nothing listens on, below the range from which outgoing connections take theirs.
pub fn free_port() -> anyhow::Result<u16> {
    static LAST: AtomicU16 = AtomicU16::new(0);
    // Ports are handed out in turn, since one that was given out earlier may not be bound yet.
    let first = 12_000 + (std::process::id() % 16) as u16 * 1000;
    let mut candidates = (0..1000).map(|_| first + LAST.fetch_add(1, Ordering::Relaxed) % 1000);
    let free = candidates.find(|port| std::net::TcpListener::bind(loopback(*port)).is_ok());
    free.context("no free port")
}

/// Returns the steal time per core: how long the hypervisor has run other machines instead of this
/// one. A run with much of it is unreliable.
pub fn steal_time() -> Duration {
    let stat = fs::read_to_string("/proc/stat").unwrap_or_default();
    let ticks = stat
        .split_whitespace()
        .nth(8)
        .and_then(|ticks| ticks.parse().ok());
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    Duration::from_millis(ticks.unwrap_or(0_u64) * 10) / cores as u32
}

/// A child process. Dropping it ends the process and its children.
pub struct Process {
    child: Child,
    last_signal: &'static str,
}

impl Process {
    /// Starts a server in `folder`, with its output in a file there, and waits for its port.
    pub async fn serve(command: &mut Command, folder: &Path, port: u16) -> anyhow::Result<Self> {
        let log_path = folder.join(format!("{port}.log"));
        let log = fs::File::options()
            .create(true)
            .append(true)
            .open(&log_path)?;
        command
            .current_dir(folder)
            .stdin(Stdio::null())
            .stdout(log.try_clone()?)
            .stderr(log);
        let child = command.env("NO_PROXY", "127.0.0.1").spawn();
        let mut process = Self {
            child: child.with_context(|| format!("cannot start {command:?}"))?,
            last_signal: "KILL",
        };
        let start = Instant::now();
        while TcpStream::connect(loopback(port)).await.is_err() {
            if process.child.try_wait()?.is_some() || start.elapsed() > START_LIMIT {
                bail!(
                    "{command:?} did not start:\n{}",
                    fs::read_to_string(log_path)?
                );
            }
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        Ok(process)
    }

    pub fn ended_by(mut self, signal: &'static str) -> Self {
        self.last_signal = signal;
        self
    }

    /// Returns the ids of this process and its children, such as nginx's workers.
    fn family(&self) -> Vec<u32> {
        let id = self.child.id();
        let children =
            fs::read_to_string(format!("/proc/{id}/task/{id}/children")).unwrap_or_default();
        let children = children
            .split_whitespace()
            .filter_map(|child| child.parse().ok());
        [id].into_iter().chain(children).collect()
    }

    fn total(&self, file: &str, read: impl Fn(&str) -> Option<u64>) -> u64 {
        let of = |id| read(&fs::read_to_string(format!("/proc/{id}/{file}")).ok()?);
        self.family().into_iter().filter_map(of).sum()
    }

    /// Returns the user and system time used so far. Linux counts it in hundredths of a second.
    pub fn cpu(&self) -> Duration {
        let ticks = self.total("stat", |stat| {
            let times = stat.rsplit_once(") ")?.1.split(' ').skip(11).take(2);
            times.map(|ticks| ticks.parse::<u64>().ok()).sum()
        });
        Duration::from_millis(ticks * 10)
    }

    pub fn resident_kib(&self) -> u64 {
        self.total("status", |status| {
            status
                .split_once("VmRSS:")?
                .1
                .split_whitespace()
                .next()?
                .parse()
                .ok()
        })
    }

    pub fn descriptors(&self) -> usize {
        let of = |id| fs::read_dir(format!("/proc/{id}/fd")).map_or(0, Iterator::count);
        self.family().into_iter().map(of).sum()
    }

    pub fn signal(&self, name: &str) {
        let ids: Vec<_> = self.family().iter().map(u32::to_string).collect();
        let kill = format!("kill -{name} {}", ids.join(" "));
        // The command fails only if the process has already ended.
        let _ = Command::new("sh")
            .args(["-c", &kill])
            .stderr(Stdio::null())
            .status();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if matches!(self.child.try_wait(), Ok(None)) {
            self.signal(self.last_signal);
        }
        let _ = self.child.wait();
    }
}
