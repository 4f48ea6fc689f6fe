//! Saving round trips and statements on PostgreSQL. On SQLite, everything here runs at once.

use super::connection::{DbConnection, Row};
use super::error::Result;
use super::postgres::Ticket;
use super::values::Value;

/// The rows of a query that has been sent, and whose answer may not have come yet.
#[must_use]
pub struct PendingRows<T>(PendingState<T>);

enum PendingState<T> {
    Ready(Vec<T>),
    Sent(Ticket, ReadRow<T>),
}

type ReadRow<T> = fn(&Row<'_>) -> Result<T>;

/// A statement that changes the rows of one key, which is its first parameter and an integer.
///
/// PostgreSQL runs neighbouring ones as one statement of each kind. So two kinds must have the same effect in either
/// order, and must not mind coming after an `insert_all` of one row that was made later.
pub struct KeyedWrite {
    pub one: &'static str,
    /// PostgreSQL's form, which takes an array for each parameter.
    pub many: &'static str,
}

impl DbConnection {
    /// Sends a query without waiting. All the queries that are sent before the first wait share one round trip.
    pub fn pipeline<T>(
        &self,
        sql: &str,
        params: &[Value<'_>],
        read: ReadRow<T>,
    ) -> Result<PendingRows<T>> {
        let state = match self {
            Self::Sqlite(_) => PendingState::Ready(self.all(sql, params, read)?),
            Self::Postgres(db) => PendingState::Sent(db.queue_query(sql, params)?, read),
        };
        Ok(PendingRows(state))
    }

    /// Like `execute`, for a statement that a batch runs many times.
    pub fn execute_keyed(&self, write: &'static KeyedWrite, params: &[Value<'_>]) -> Result<()> {
        match self {
            Self::Sqlite(_) => self.execute(write.one, params),
            Self::Postgres(db) => db.queue_keyed(write.many, params),
        }
    }
}

impl<T> PendingRows<T> {
    /// Wraps rows that need no query.
    pub fn ready(rows: Vec<T>) -> Self {
        Self(PendingState::Ready(rows))
    }
    /// Waits for the rows. `db` must be the connection that sent the query, still in the same transaction.
    pub fn all(self, db: &DbConnection) -> Result<Vec<T>> {
        match (self.0, db) {
            (PendingState::Ready(rows), _) => Ok(rows),
            (PendingState::Sent(ticket, read), DbConnection::Postgres(db)) => {
                let rows = db.rows_of(ticket)?;
                rows.iter().map(|row| read(&Row::Postgres(row))).collect()
            }
            (PendingState::Sent(..), DbConnection::Sqlite(_)) => {
                unreachable!("SQLite's rows are always ready")
            }
        }
    }

    pub fn first(self, db: &DbConnection) -> Result<Option<T>> {
        Ok(self.all(db)?.into_iter().next())
    }
}
