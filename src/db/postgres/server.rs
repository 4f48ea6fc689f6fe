//! Telling one run of a PostgreSQL server from another, so that a failover does not go unnoticed.

use tokio_postgres::{Client, SimpleQueryMessage};

use super::unreachable_error;
use crate::db::connection::DbConnection;
use crate::db::error::Result;

const SELECT_READ_ONLY: &str = "SELECT current_setting('transaction_read_only')";
const SELECT_START: &str = "SELECT extract(epoch FROM pg_postmaster_start_time())::text";

/// Tables that were loaded from a dump have new object ids.
const SELECT_TABLES: &str = "SELECT concat_ws('/', oid, to_regclass('accounts')::oid)
    FROM pg_database WHERE datname = current_database()";

/// A promotion starts a new timeline, which the name of the current WAL file begins with.
const SELECT_TIMELINE: &str = "SELECT left(pg_walfile_name(pg_current_wal_lsn()), 8)";
const SELECT_SYSTEM: &str = "SELECT system_identifier::text FROM pg_control_system()";

/// One server, from its start to its stop, with the tables that it has.
#[derive(Clone, PartialEq, Eq)]
pub struct ServerRun {
    /// This changes with a promotion and with a restore, either of which may have lost commits.
    pub history: String,
    pub started_at: String,
}

/// Decides when a relay may use a server that it has not used before.
pub trait ServerGuard: Send + Sync {
    /// No other connection of this node is opened until this returns. `db` is connected to `server`.
    fn admit(&self, db: &DbConnection, server: &ServerRun) -> Result<()>;
}

impl ServerRun {
    /// Takes one round trip, and refuses a server that is read-only.
    pub(super) async fn of_primary(client: &Client) -> Result<Self> {
        let (read_only, started_at, tables, timeline, system) = tokio::join!(
            text_of(client, SELECT_READ_ONLY),
            text_of(client, SELECT_START),
            text_of(client, SELECT_TABLES),
            text_of(client, SELECT_TIMELINE),
            text_of(client, SELECT_SYSTEM),
        );
        if read_only? == "on" {
            return Err(unreachable_error("the server is read-only"));
        }
        let started_at = started_at?;
        // Some hosted servers refuse these two functions.
        let unless_refused = |part: Result<String>| match part {
            Err(_) if !client.is_closed() => Ok(None),
            part => part.map(Some),
        };
        let system = unless_refused(system)?.unwrap_or_default();
        // Without the timeline, any restart may be a promotion.
        let timeline = unless_refused(timeline)?.unwrap_or_else(|| started_at.clone());
        Ok(Self {
            history: format!("{}/{system}/{timeline}", tables?),
            started_at,
        })
    }
}

/// Returns the first value that the statements give, or an empty text. It prepares nothing on the server.
pub(super) async fn text_of(client: &Client, sql: &str) -> Result<String> {
    for message in client.simple_query(sql).await? {
        if let SimpleQueryMessage::Row(row) = message {
            return Ok(row.get(0).unwrap_or_default().to_owned());
        }
    }
    Ok(String::new())
}
