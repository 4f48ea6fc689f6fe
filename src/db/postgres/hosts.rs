//! Finding the primary among the hosts of `postgres_url`.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::timeout;
use tokio_postgres::config::Host;
use tokio_postgres::{Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;
use tokio_util::task::AbortOnDropHandle;

use super::server::ServerRun;
use super::{tls, unreachable_error};
use crate::config::ClusterSettings;
use crate::db::error::Result;

const TCP_TIMEOUT: Duration = Duration::from_secs(3);

/// This covers signing in too, since a server that hangs may still accept connections.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(6);

/// A host has this long to itself before the next is tried beside it.
const HEAD_START: Duration = Duration::from_millis(500);

const DEFAULT_PORT: u16 = 5432;

pub struct PostgresHosts {
    /// There is one for each host, in the order of the URL.
    configs: Vec<Config>,
    last_primary: AtomicUsize,
    tls: MakeRustlsConnect,
}

/// A new connection to a server that takes writes. Dropping it closes the connection.
pub struct PrimaryConnection {
    pub client: Client,
    pub server: ServerRun,
    /// The task that drives the connection, on the runtime that opened it.
    _driver: AbortOnDropHandle<Result<(), tokio_postgres::Error>>,
}

impl PostgresHosts {
    pub fn new(cluster: &ClusterSettings) -> anyhow::Result<Self> {
        let all = &cluster.postgres.config;
        let configs = (0..all.get_hosts().len()).map(|index| for_one_host(all, index));
        Ok(Self {
            configs: configs.collect(),
            last_primary: AtomicUsize::new(0),
            tls: tls::connector(cluster)?,
        })
    }

    /// Tries the hosts in turn, starting with the last primary, and returns the first that takes writes.
    pub async fn connect(&self) -> Result<PrimaryConnection> {
        let first = self.last_primary.load(Ordering::Relaxed);
        let mut untried = (first..self.configs.len()).chain(0..first);
        let mut attempts = FuturesUnordered::new();
        let mut faults = Vec::new();
        loop {
            if let Some(index) = untried.next() {
                attempts.push(async move { (index, self.connect_to(index).await) });
            }
            match timeout(HEAD_START, attempts.next()).await {
                Ok(Some((index, Ok(connection)))) => {
                    self.last_primary.store(index, Ordering::Relaxed);
                    return Ok(connection);
                }
                Ok(Some((_, Err(fault)))) if self.configs.len() == 1 => {
                    return Err(unreachable_error(fault));
                }
                Ok(Some((index, Err(fault)))) => {
                    faults.push(format!("host {}: {fault}", index + 1))
                }
                Ok(None) => return Err(unreachable_error(faults.join("; "))),
                Err(_) => {}
            }
        }
    }

    async fn connect_to(&self, index: usize) -> Result<PrimaryConnection> {
        let connecting = async {
            let (client, connection) = self.configs[index].connect(self.tls.clone()).await?;
            let driver = AbortOnDropHandle::new(tokio::spawn(connection));
            Ok(PrimaryConnection {
                server: ServerRun::of_primary(&client).await?,
                client,
                _driver: driver,
            })
        };
        match timeout(CONNECT_TIMEOUT, connecting).await {
            Ok(connected) => connected,
            Err(_) => Err(unreachable_error("the server did not answer in time")),
        }
    }
}

/// A `Config` cannot drop a host, so each host gets a new one with all the other parameters.
fn for_one_host(all: &Config, index: usize) -> Config {
    let mut one = Config::new();
    match &all.get_hosts()[index] {
        Host::Tcp(name) => one.host(name),
        Host::Unix(folder) => one.host_path(folder),
    };
    if let Some(address) = all.get_hostaddrs().get(index) {
        one.hostaddr(*address);
    }
    let port = all.get_ports().get(index).or(all.get_ports().first());
    one.port(port.copied().unwrap_or(DEFAULT_PORT));

    if let Some(user) = all.get_user() {
        one.user(user);
    }
    if let Some(password) = all.get_password() {
        one.password(password);
    }
    if let Some(name) = all.get_dbname() {
        one.dbname(name);
    }
    if let Some(options) = all.get_options() {
        one.options(options);
    }

    if let Some(timeout) = all.get_tcp_user_timeout() {
        one.tcp_user_timeout(*timeout);
    }
    if let Some(interval) = all.get_keepalives_interval() {
        one.keepalives_interval(interval);
    }
    if let Some(retries) = all.get_keepalives_retries() {
        one.keepalives_retries(retries);
    }
    one.keepalives(all.get_keepalives())
        .keepalives_idle(all.get_keepalives_idle())
        .ssl_mode(all.get_ssl_mode())
        .ssl_negotiation(all.get_ssl_negotiation())
        .channel_binding(all.get_channel_binding())
        .load_balance_hosts(all.get_load_balance_hosts())
        .connect_timeout(TCP_TIMEOUT)
        .application_name("replyline");
    one
}
