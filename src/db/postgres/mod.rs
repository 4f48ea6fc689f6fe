//! PostgreSQL behind blocking calls. A connection is made when needed, and again after it breaks.

mod begin;
mod connection;
mod grouped;
mod hosts;
mod merged;
mod migration;
mod pooler;
mod server;
mod session;
mod target;
mod tls;
mod values;

use std::sync::Arc;

use tokio_postgres::Error;
use tokio_postgres::error::{Severity, SqlState};

pub use self::connection::{Postgres, Ticket};
pub use self::server::{ServerGuard, ServerRun};
use self::target::PostgresTarget;
pub use self::values::column;
use super::backend::{Backend, POSTGRES, Profile};
use super::connection::DbConnection;
use super::error::{DbError, DbErrorKind, Result};
use crate::config::ClusterSettings;

pub struct PostgresBackend {
    target: Arc<PostgresTarget>,
}

impl PostgresBackend {
    /// Migrates the database. Only a relay needs a guard, since commands append no events.
    pub async fn open(
        cluster: &ClusterSettings,
        guard: Option<Box<dyn ServerGuard>>,
    ) -> anyhow::Result<Self> {
        let target = PostgresTarget::new(cluster, guard)?;
        migration::run(&target.hosts).await?;
        Ok(Self {
            target: Arc::new(target),
        })
    }
}

impl Backend for PostgresBackend {
    fn profile(&self) -> &'static Profile {
        &POSTGRES
    }

    fn connect(&self) -> Result<DbConnection> {
        let connection = Postgres::new(self.target.clone())?;
        Ok(DbConnection::Postgres(Box::new(connection)))
    }
}

fn unreachable_error(text: impl ToString) -> DbError {
    DbError::new(text).with_kind(DbErrorKind::Unreachable)
}

impl From<Error> for DbError {
    fn from(error: Error) -> Self {
        // Only the message is kept, since a server's detail quotes the values in the row.
        match error.as_db_error() {
            Some(timeout) if *timeout.code() == SqlState::LOCK_NOT_AVAILABLE => {
                Self::new(timeout.message()).with_kind(DbErrorKind::Contended)
            }
            Some(refusal) if *refusal.code() == SqlState::READ_ONLY_SQL_TRANSACTION => {
                Self::new(refusal.message()).with_kind(DbErrorKind::WrongServer)
            }
            Some(refusal) if refusal.parsed_severity() == Some(Severity::Error) => {
                Self::new(refusal.message())
            }
            Some(fatal) => unreachable_error(fatal.message()),
            None => unreachable_error(format!("{:#}", anyhow::Error::new(error))),
        }
    }
}
