//! A PostgreSQL server with its default settings, so that every commit is flushed, and a standby to fail over to.

use std::fs;
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, ensure};
use tempfile::TempDir;
use tokio::time::sleep;

use crate::process::Process;

const NOBODY: u32 = 65_534;

pub struct Postgres {
    pub port: u16,
    /// This is declared before the folder, so that the server stops before its files go.
    pub process: Option<Process>,
    folder: TempDir,
}

fn is_root() -> bool {
    fs::metadata("/proc/self").is_ok_and(|own| own.uid() == 0)
}

/// Builds a command that runs as another user when we are root, since PostgreSQL refuses root.
fn server_command(folder: &Path, line: &str) -> Command {
    let mut words = line.split(' ');
    let mut command = Command::new(words.next().unwrap_or_default());
    command.args(words).current_dir(folder);
    if is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    command
}

/// Runs a command off the generator's one thread, and returns its output.
async fn output_of(mut command: Command) -> anyhow::Result<String> {
    let shown = format!("{command:?}");
    let output = tokio::task::spawn_blocking(move || command.output()).await?;
    let output = output.with_context(|| format!("cannot run {shown}"))?;
    ensure!(
        output.status.success(),
        "{shown}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(String::from_utf8(output.stdout)?)
}

impl Postgres {
    pub async fn create(port: u16) -> anyhow::Result<Self> {
        Self::made_by(
            "initdb --no-sync --no-locale --encoding UTF8 --username bench --auth trust",
            port,
        )
        .await
    }

    /// Starts a standby that has all that this server had committed before the call.
    pub async fn add_standby(&self, port: u16) -> anyhow::Result<Self> {
        let options = "--write-recovery-conf --no-sync --no-manifest --checkpoint fast";
        Self::made_by(
            &format!(
                "pg_basebackup -h 127.0.0.1 -p {} -U bench {options}",
                self.port
            ),
            port,
        )
        .await
    }

    async fn made_by(command: &str, port: u16) -> anyhow::Result<Self> {
        // The folder must be on disk, and in a place that PostgreSQL's user can enter.
        let folder = TempDir::with_prefix_in("replyline-postgres.", "/var/tmp")?;
        if is_root() {
            chown(folder.path(), Some(NOBODY), Some(NOBODY))?;
        }
        output_of(server_command(
            folder.path(),
            &format!("{command} --pgdata data"),
        ))
        .await?;
        let mut server = Self {
            port,
            process: None,
            folder,
        };
        server.start().await?;
        Ok(server)
    }

    pub async fn start(&mut self) -> anyhow::Result<()> {
        let folder = self.folder.path();
        let mut postgres = server_command(
            folder,
            &format!("postgres -D data -h 127.0.0.1 -p {}", self.port),
        );
        let process = Process::serve(postgres.args(["-k", ""]), folder, self.port).await?;
        // SIGQUIT is an immediate shutdown. It is as abrupt as a crash, but frees the shared memory.
        self.process = Some(process.ended_by("QUIT"));
        for _ in 0..3000 {
            if self.sql("SELECT 1").await.is_ok() {
                return Ok(());
            }
            sleep(Duration::from_millis(100)).await;
        }
        anyhow::bail!("PostgreSQL did not become ready")
    }

    pub fn crash(&mut self) {
        self.process = None;
    }

    /// Shuts down in order, which first sends the standby everything.
    pub async fn shut_down(&mut self) -> anyhow::Result<()> {
        // The server is our child, so it lingers until it is reaped, and only its file tells that it has ended.
        self.control("stop --mode fast --no-wait").await?;
        while self.folder.path().join("data/postmaster.pid").exists() {
            sleep(Duration::from_millis(20)).await;
        }
        self.process = None;
        Ok(())
    }

    pub async fn promote(&self) -> anyhow::Result<()> {
        self.control("promote --timeout 300").await
    }

    async fn control(&self, arguments: &str) -> anyhow::Result<()> {
        output_of(server_command(
            self.folder.path(),
            &format!("pg_ctl {arguments} --pgdata data"),
        ))
        .await?;
        Ok(())
    }

    /// Returns the rows, one to a line.
    pub async fn sql(&self, statements: &str) -> anyhow::Result<String> {
        output_of(self.psql(statements)).await
    }

    pub fn psql(&self, statements: &str) -> Command {
        let url = format!("postgres://bench@127.0.0.1:{}/postgres", self.port);
        let mut command = Command::new("psql");
        command.args([
            "--no-psqlrc",
            "--tuples-only",
            "--no-align",
            "--command",
            statements,
            &url,
        ]);
        command
    }

    /// Returns how many transactions the server has ended. Its statistics trail by up to a second.
    pub async fn transactions(&self) -> anyhow::Result<u64> {
        let count = self
            .sql("SELECT sum(xact_commit + xact_rollback) FROM pg_stat_database")
            .await?;
        Ok(count.trim().parse()?)
    }
}
