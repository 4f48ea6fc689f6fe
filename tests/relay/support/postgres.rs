//! PostgreSQL servers of a test's own, for what the shared one cannot be put through: promotion, other certificates.

use std::io::Write;
use std::net::SocketAddr;
use std::os::unix::fs::MetadataExt;

use tempfile::TempDir;
use tokio::process::Command;
use tokio_postgres::{NoTls, SimpleQueryMessage};

use super::*;

const NOBODY: u32 = 65_534;

/// A folder for a server that refuses to run as root.
pub struct ServerFolder(pub TempDir);

fn is_root() -> bool {
    std::fs::metadata("/proc/self").unwrap().uid() == 0
}

/// Returns a free address below the range from which outgoing connections take their ports.
pub fn free_address() -> SocketAddr {
    loop {
        let address = ([127, 0, 0, 1], rand::random_range(28_000..32_000)).into();
        if std::net::TcpListener::bind(address).is_ok() {
            return address;
        }
    }
}

impl ServerFolder {
    pub fn create() -> Self {
        let folder = TempDir::with_prefix_in("replyline-test.", "/tmp").unwrap();
        if is_root() {
            std::os::unix::fs::chown(folder.path(), Some(NOBODY), Some(NOBODY)).unwrap();
        }
        Self(folder)
    }

    /// Builds a command that runs in the folder as its owner. `line` is split at its spaces.
    pub fn command(&self, line: &str) -> Command {
        let mut words = line.split(' ');
        let mut command = Command::new(words.next().unwrap());
        command.args(words).current_dir(self.0.path());
        if is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    pub async fn run(&self, line: &str) {
        Process::succeed(&mut self.command(line)).await;
    }
}

pub struct OwnPostgres {
    pub address: SocketAddr,
    pub folder: ServerFolder,
}

impl OwnPostgres {
    pub async fn primary() -> Self {
        let server = Self::unstarted().await;
        server.start("").await;
        server
    }

    pub async fn unstarted() -> Self {
        let folder = ServerFolder::create();
        folder.run("initdb --no-sync --no-locale --encoding UTF8 --username test --auth trust --pgdata data").await;
        Self {
            address: free_address(),
            folder,
        }
    }

    /// Starts a standby of the server at `primary`, which may be behind a proxy.
    pub async fn standby_of(primary: SocketAddr) -> Self {
        let folder = ServerFolder::create();
        let port = primary.port();
        let options =
            "--write-recovery-conf --no-sync --no-manifest --checkpoint fast --pgdata data";
        folder
            .run(&format!(
                "pg_basebackup -h 127.0.0.1 -p {port} -U test {options}"
            ))
            .await;
        let server = Self {
            address: free_address(),
            folder,
        };
        server.start("").await;
        server
    }

    pub async fn start(&self, settings: &str) {
        let path = self.folder.0.path().join("data/postgresql.conf");
        let mut file = std::fs::File::options().append(true).open(path).unwrap();
        let port = self.address.port();
        let quiet = "fsync = off\nshared_buffers = 16MB\nunix_socket_directories = ''";
        writeln!(
            file,
            "port = {port}\nlisten_addresses = '127.0.0.1'\n{quiet}\n{settings}"
        )
        .unwrap();
        self.folder
            .run("pg_ctl start --silent --pgdata data --log server.log")
            .await;
    }

    pub fn url(&self) -> String {
        format!("postgres://test@{}/postgres", self.address)
    }

    /// Runs the statements, and returns the first value that they give.
    pub async fn sql(&self, statements: &str) -> Option<String> {
        let (client, connection) = tokio_postgres::connect(&self.url(), NoTls).await.unwrap();
        tokio::spawn(connection);
        client
            .simple_query(statements)
            .await
            .unwrap()
            .into_iter()
            .find_map(|answer| match answer {
                SimpleQueryMessage::Row(row) => row.get(0).map(str::to_owned),
                _ => None,
            })
    }

    /// Waits until this standby has all that `primary` has written by now.
    pub async fn catch_up_with(&self, primary: &Self) {
        let end = primary.sql("SELECT pg_current_wal_lsn()").await.unwrap();
        let has_all = format!("SELECT 1 WHERE pg_last_wal_replay_lsn() >= '{end}'");
        eventually("the standby to catch up", async || self.sql(&has_all).await).await;
    }

    pub async fn promote(&self) {
        self.folder
            .run("pg_ctl promote --silent --pgdata data")
            .await;
    }

    /// Stops the server as abruptly as a crash.
    pub fn crash(&self) {
        let mut stop = self
            .folder
            .command("pg_ctl stop --silent --mode immediate --pgdata data");
        stop.as_std_mut().output().unwrap();
    }
}

impl Drop for OwnPostgres {
    fn drop(&mut self) {
        self.crash();
    }
}
