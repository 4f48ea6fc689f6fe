//! The PostgreSQL and Redis that `tests/run` starts. Each test gets a schema of its own.

use std::net::SocketAddr;

use tokio_postgres::{NoTls, SimpleQueryMessage};

use super::{Proxy, RoundTripRecorder};

pub fn service(name: &str) -> String {
    std::env::var(format!("REPLYLINE_TEST_{name}")).expect("tests/run starts PostgreSQL and Redis")
}

fn address(name: &str) -> SocketAddr {
    format!("127.0.0.1:{}", service(name)).parse().unwrap()
}

/// One test's access to PostgreSQL and Redis. Its nodes reach both through proxies, which the test
/// can break.
pub struct SharedServices {
    schema: String,
    pub postgres: Proxy,
    pub redis: Proxy,
}

impl SharedServices {
    pub async fn create() -> Self {
        let shared = Self {
            schema: format!("test_{}", uuid::Uuid::new_v4().simple()),
            postgres: Proxy::to(address("POSTGRES_PORT")).await,
            redis: Proxy::to(address("REDIS_PORT")).await,
        };
        shared
            .sql(&format!("CREATE SCHEMA {}", shared.schema))
            .await;
        shared
    }

    fn postgres_url(&self, address: SocketAddr) -> String {
        format!(
            "postgres://test:test-password@{address}/postgres?options=-csearch_path%3D{}",
            self.schema
        )
    }

    pub fn redis_url(&self) -> String {
        format!("redis://:test-password@{}", self.redis.address)
    }

    /// Returns the URL that `settings` gives the nodes.
    pub fn proxied_url(&self) -> String {
        self.postgres_url(self.postgres.address)
    }

    pub fn settings(&self, more: &str) -> String {
        let postgres = self.proxied_url();
        let redis = self.redis_url();
        format!("\n[cluster]\npostgres_url = '{postgres}'\nredis_url = '{redis}'\n{more}\n")
    }

    pub async fn wipe(&self) {
        self.sql(&format!(
            "DROP SCHEMA {0} CASCADE; CREATE SCHEMA {0}",
            self.schema
        ))
        .await;
    }

    /// Returns SQL statements that recreate the tables and their rows in any schema.
    pub async fn dump(&self) -> String {
        let mut dump = tokio::process::Command::new("pg_dump");
        dump.args([
            "--inserts",
            "--no-owner",
            "--schema",
            &self.schema,
            &self.postgres_url(address("POSTGRES_PORT")),
        ]);
        let all = super::Process::succeed(&mut dump)
            .await
            .replace(&format!("{}.", self.schema), "");
        let is_noise = |line: &str| {
            [
                "--",
                "\\",
                "SET ",
                "SELECT pg_catalog.set_config",
                "CREATE SCHEMA",
            ]
            .iter()
            .any(|start| line.starts_with(start))
        };
        all.lines()
            .filter(|line| !line.is_empty() && !is_noise(line))
            .flat_map(|line| [line, "\n"])
            .collect()
    }

    /// Makes the nodes connect again through a recorder.
    pub async fn record_round_trips(&self) -> RoundTripRecorder {
        let recorder = RoundTripRecorder::before(address("POSTGRES_PORT")).await;
        self.postgres.cut();
        self.postgres.point_at(recorder.address);
        recorder
    }

    /// Opens a connection of the test's own. Dropping it ends its transaction.
    pub async fn connect(&self) -> tokio_postgres::Client {
        let url = self.postgres_url(address("POSTGRES_PORT"));
        let (client, connection) = tokio_postgres::connect(&url, NoTls).await.unwrap();
        tokio::spawn(connection);
        client
    }

    /// Runs the statements, and returns the first column of each row.
    pub async fn sql(&self, statements: &str) -> Vec<String> {
        let client = self.connect().await;
        let answers = client.simple_query(statements).await.unwrap().into_iter();
        let first_column = |answer| match answer {
            SimpleQueryMessage::Row(row) => row.get(0).map(str::to_owned),
            _ => None,
        };
        answers.filter_map(first_column).collect()
    }

    /// The accounts whose events some node has subscribed to.
    pub async fn subscribed_accounts(&self) -> Vec<String> {
        let prefix = format!(
            "replyline:{}:events:",
            self.sql("SELECT id FROM installation").await[0]
        );
        let client =
            redis::Client::open(format!("redis://:test-password@{}", address("REDIS_PORT")));
        let patient = redis::AsyncConnectionConfig::new()
            .set_response_timeout(None)
            .set_connection_timeout(None);
        let mut redis = client
            .unwrap()
            .get_multiplexed_async_connection_with_config(&patient)
            .await
            .unwrap();
        let mut command = redis::cmd("PUBSUB");
        let channels: Vec<String> = command
            .arg("CHANNELS")
            .arg(format!("{prefix}*"))
            .query_async(&mut redis)
            .await
            .unwrap();
        channels
            .iter()
            .map(|channel| channel.replace(&prefix, ""))
            .collect()
    }
}
