//! PostgreSQL behind blocking calls. A connection is made when needed, and again after it breaks.

mod begin;
mod connection;
mod grouped;
mod merged;
mod session;
mod target;
mod values;

use std::sync::Arc;

use tokio_postgres::Error;
use tokio_postgres::error::{Severity, SqlState};

pub use self::connection::{Postgres, Ticket};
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
    /// Connects once, to migrate the database.
    pub async fn open(cluster: &ClusterSettings) -> anyhow::Result<Self> {
        Ok(Self {
            target: PostgresTarget::prepare(cluster).await?,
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
            Some(refusal) if refusal.parsed_severity() == Some(Severity::Error) => {
                Self::new(refusal.message())
            }
            Some(fatal) => unreachable_error(fatal.message()),
            None => unreachable_error(format!("{:#}", anyhow::Error::new(error))),
        }
    }
}
