//! Migrating a PostgreSQL database. Nodes that start together take turns.

use std::time::Duration;

use anyhow::Context;
use tokio::time::{Instant, sleep};
use tokio_postgres::Client;

use super::hosts::PostgresHosts;
use super::pooler;
use super::server::text_of;
use crate::db::format::{SELECT_STORED, check_format};

refinery::embed_migrations!("src/db/migrations/postgres");

const NO_TIMEOUTS: &str =
    "SET lock_timeout = 0; SET statement_timeout = 0; SET idle_in_transaction_session_timeout = 0";

const TRY_LOCK: &str =
    "SELECT pg_try_advisory_lock(hashtext('replyline migrations'), hashtext(current_schema()))";
const UNLOCK: &str = "SELECT pg_advisory_unlock_all()";

const SELECT_HOLDER: &str = "
    SELECT pid FROM pg_locks
    WHERE locktype = 'advisory' AND granted
        AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
        AND classid = hashtext('replyline migrations')::oid AND objid = hashtext(current_schema())::oid";

const LOCK_POLL: Duration = Duration::from_millis(50);
const FIRST_REPORT: Duration = Duration::from_secs(1);
const REPORT_EVERY: Duration = Duration::from_secs(30);

pub async fn run(hosts: &PostgresHosts) -> anyhow::Result<()> {
    let connected = hosts.connect().await;
    let mut connection =
        connected.context("cannot connect to PostgreSQL; check `cluster.postgres_url`")?;
    let client = &mut connection.client;
    pooler::refuse_shared_sessions(hosts, client).await?;

    client.batch_execute(NO_TIMEOUTS).await?;
    // After a failure, closing the connection frees the lock.
    take_lock(client).await?;
    // A new database has no history yet.
    let history = client.query_one(SELECT_STORED, &[]).await.ok();
    check_format(history.and_then(|row| row.get(0)))?;
    let migrated = migrations::runner()
        .set_grouped(true)
        .run_async(client)
        .await;
    migrated.context("cannot migrate the PostgreSQL database")?;
    client.batch_execute(UNLOCK).await?;
    Ok(())
}

async fn take_lock(client: &Client) -> anyhow::Result<()> {
    let mut report_at = Instant::now() + FIRST_REPORT;
    while text_of(client, TRY_LOCK).await? != "t" {
        if Instant::now() >= report_at {
            let holder_pid = text_of(client, SELECT_HOLDER).await?;
            tracing::warn!(
                %holder_pid,
                "waiting for the migration lock; if no node is migrating, end its holder with pg_terminate_backend"
            );
            report_at = Instant::now() + REPORT_EVERY;
        }
        sleep(LOCK_POLL).await;
    }
    Ok(())
}
