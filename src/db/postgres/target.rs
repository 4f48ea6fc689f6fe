//! Reaching PostgreSQL, and migrating it.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use tokio::task::AbortHandle;
use tokio_postgres::config::SslMode;
use tokio_postgres::{Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::config::ClusterSettings;
use crate::db::error::Result;
use crate::db::format::{SELECT_STORED, check_format};

refinery::embed_migrations!("src/db/migrations/postgres");

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

/// The first setting frees the write lock from a node that is frozen or cut off, and the timeout
/// for statements ends one that we have given up on. The planner's
/// settings keep a plan that was made for an empty table from staying on as a scan.
const SESSION_SETTINGS: &str = "
    SET idle_in_transaction_session_timeout = '3s';
    SET lock_timeout = '5s'; SET statement_timeout = '14s';
    SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off;
    SET enable_bitmapscan = off; SET jit = off; SET plan_cache_mode = force_generic_plan;
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'";

pub struct PostgresTarget {
    config: Config,
    tls: MakeRustlsConnect,
}

impl PostgresTarget {
    /// Connects once, to migrate. Nodes that start together take turns.
    pub async fn prepare(cluster: &ClusterSettings) -> anyhow::Result<Arc<Self>> {
        let target = Self::new(cluster)?;
        let connected = tokio::time::timeout(CONNECT_TIMEOUT * 2, target.connect()).await;
        let connected = connected
            .map_err(anyhow::Error::new)
            .and_then(|result| Ok(result?));
        let (mut client, _) =
            connected.context("cannot connect to PostgreSQL; check `cluster.postgres_url`")?;
        // Held until the connection closes.
        let lock = "SET lock_timeout = 0; SET statement_timeout = 0; SET idle_in_transaction_session_timeout = 0;
            SELECT pg_advisory_lock(hashtext('replyline migrations'), hashtext(current_schema()))";
        client.batch_execute(lock).await?;
        // A new database has no history yet.
        let history = client.query_one(SELECT_STORED, &[]).await.ok();
        check_format(history.and_then(|row| row.get(0)))?;
        let migrated = migrations::runner()
            .set_grouped(true)
            .run_async(&mut client)
            .await;
        migrated.context("cannot migrate the PostgreSQL database")?;
        Ok(Arc::new(target))
    }

    fn new(cluster: &ClusterSettings) -> anyhow::Result<Self> {
        let mut config = cluster.postgres.clone();
        config
            .connect_timeout(CONNECT_TIMEOUT)
            .application_name("replyline");
        let certificates = match (&cluster.ca_certificates, config.get_ssl_mode()) {
            (_, SslMode::Disable) => Vec::new(),
            (Some(pem), _) => CertificateDer::pem_slice_iter(pem).flatten().collect(),
            (None, _) => rustls_native_certs::load_native_certs().certs,
        };
        let mut roots = rustls::RootCertStore::empty();
        roots.add_parsable_certificates(certificates);
        let cryptography = CryptoProvider::get_default().context("TLS is not set up")?;
        let tls = rustls::ClientConfig::builder_with_provider(cryptography.clone())
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots)
            .with_no_client_auth();
        Ok(Self {
            config,
            tls: MakeRustlsConnect::new(tls),
        })
    }

    /// Returns a client, and the handle of the task that drives the connection, on the caller's runtime.
    pub async fn connect(&self) -> Result<(Client, AbortHandle)> {
        let (client, connection) = self.config.connect(self.tls.clone()).await?;
        let driver = tokio::spawn(connection).abort_handle();
        client.batch_execute(SESSION_SETTINGS).await?;
        Ok((client, driver))
    }
}
