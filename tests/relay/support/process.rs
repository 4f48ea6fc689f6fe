//! Child processes whose output the tests can wait on.

use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Stdio};
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::io::{AsyncBufReadExt, AsyncRead, BufReader};
use tokio::process::{Child, Command};
use tokio::task::JoinHandle;

use super::{eventually, in_time};

/// The binary under test, run in `folder`.
pub fn replyline(folder: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_replyline"));
    command.current_dir(folder).args(arguments);
    command
        .env("RUST_LOG", "trace")
        .env("RUST_BACKTRACE", "0")
        .env("NO_PROXY", "127.0.0.1");
    command
}

pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A script of the repository, with the packages that `tests/run` has installed.
pub fn python(script: &str) -> Command {
    let mut command = Command::new(in_repository(".venv/bin/python"));
    command.arg(in_repository(script));
    command
}

pub fn node(script: &str) -> Command {
    let mut command = Command::new("node");
    command.arg(in_repository(script));
    command
}

/// A child process, which is killed when this is dropped.
pub struct Process {
    child: Child,
    stdout: Arc<Mutex<String>>,
    stderr: Arc<Mutex<String>>,
    collectors: Vec<JoinHandle<()>>,
}

fn collect(
    stream: impl AsyncRead + Unpin + Send + 'static,
    into: Arc<Mutex<String>>,
) -> JoinHandle<()> {
    tokio::spawn(async move {
        let mut lines = BufReader::new(stream).lines();
        while let Ok(Some(line)) = lines.next_line().await {
            into.lock().extend([&line, "\n"]);
        }
    })
}

impl Process {
    pub fn start(command: &mut Command) -> Self {
        command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let started = command.kill_on_drop(true).spawn();
        let mut child = started.unwrap_or_else(|e| panic!("{command:?}: {e}; use tests/run"));
        let stdout = Arc::<Mutex<_>>::default();
        let stderr = Arc::<Mutex<_>>::default();
        let collectors = vec![
            collect(child.stdout.take().unwrap(), stdout.clone()),
            collect(child.stderr.take().unwrap(), stderr.clone()),
        ];
        Self {
            child,
            stdout,
            stderr,
            collectors,
        }
    }

    /// Runs a command that must succeed, and returns its standard output.
    pub async fn succeed(command: &mut Command) -> String {
        let mut process = Self::start(command);
        assert!(process.exit().await.success(), "{}", process.stderr());
        process.stdout()
    }

    /// Runs a command that must fail without a panic, and returns its standard error.
    pub async fn fail(command: &mut Command) -> String {
        let mut process = Self::start(command);
        assert_eq!(
            process.exit().await.code(),
            Some(1),
            "{}{}",
            process.stdout(),
            process.stderr()
        );
        process.stderr()
    }

    pub fn stdout(&self) -> String {
        self.stdout.lock().clone()
    }

    pub fn stderr(&self) -> String {
        self.stderr.lock().clone()
    }

    /// Waits for these words on standard output, and returns the rest of their line.
    pub async fn printed(&self, words: &str) -> String {
        eventually(words, async || {
            let has_ended = self.collectors.iter().all(JoinHandle::is_finished);
            let stdout = self.stdout();
            let rest = stdout
                .split_once(words)
                .map(|(_, rest)| rest.lines().next().unwrap());
            assert!(
                rest.is_some() || !has_ended,
                "it ended without printing {words:?}"
            );
            rest.map(|rest| rest.trim().to_owned())
        })
        .await
    }

    pub async fn logged(&self, words: &str) {
        eventually(words, async || {
            self.stderr.lock().contains(words).then_some(())
        })
        .await;
    }

    pub async fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id().unwrap());
        Self::succeed(Command::new("sh").args(["-c", &kill])).await;
    }

    /// Sets a soft limit, such as `nofile`.
    pub async fn limit(&self, resource: &str, value: &str) {
        let arguments = [
            format!("--pid={}", self.child.id().unwrap()),
            format!("--{resource}={value}:"),
        ];
        Self::succeed(Command::new("prlimit").args(arguments)).await;
    }

    pub async fn kill(&mut self) {
        self.child.kill().await.unwrap();
    }

    pub async fn exit(&mut self) -> ExitStatus {
        let status = in_time("a process to exit", self.child.wait())
            .await
            .unwrap();
        for collector in self.collectors.drain(..) {
            collector.await.unwrap();
        }
        status
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let stderr = self.stderr();
            let last: Vec<_> = stderr.lines().rev().take(25).collect();
            last.iter().rev().for_each(|line| eprintln!("  | {line}"));
        }
    }
}
