//! Recognising a pooler that passes one server connection between its clients.
//!
//! The relay depends on session settings and prepared statements, so it cannot work through such a pooler.

use std::time::Duration;

use anyhow::ensure;
use tokio_postgres::Client;

use super::hosts::PostgresHosts;
use super::server::text_of;
use crate::db::error::Result;

const SELECT_PROCESS: &str = "SELECT pg_backend_pid()";

/// A busy pooler may give a client the same connection twice by chance.
const ROUNDS: usize = 3;
const TIMEOUT: Duration = Duration::from_secs(15);

const REFUSAL: &str = "`cluster.postgres_url` leads to a pooler in transaction or statement mode, such as PgBouncer \
    with `pool_mode = transaction`; the relay needs a session of its own, so connect to PostgreSQL directly, or use \
    `pool_mode = session`";

/// Leaves nothing behind on the server.
pub async fn refuse_shared_sessions(hosts: &PostgresHosts, client: &Client) -> anyhow::Result<()> {
    let other = hosts.connect().await?;
    let Ok(is_shared) = tokio::time::timeout(TIMEOUT, shares_sessions(client, &other.client)).await
    else {
        anyhow::bail!(
            "PostgreSQL does not answer two connections at once; a pooler before it needs a larger pool"
        );
    };
    ensure!(!is_shared?, REFUSAL);
    Ok(())
}

/// A pooler gives either the second client the connection that the first has just used, or the first a new one.
///
/// The first asks twice in a row, since two clients that take turns could each keep one of two connections.
async fn shares_sessions(first: &Client, second: &Client) -> Result<bool> {
    let own = text_of(first, SELECT_PROCESS).await?;
    for _ in 0..ROUNDS {
        if text_of(second, SELECT_PROCESS).await? == own {
            return Ok(true);
        }
        for _ in 0..2 {
            if text_of(first, SELECT_PROCESS).await? != own {
                return Ok(true);
            }
        }
    }
    Ok(false)
}
