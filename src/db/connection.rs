//! The thin layer between queries and the two databases. A query is written once, with `?1`-style
//! parameters, in the SQL that both accept.

use std::ops::ControlFlow;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::backend::PerBackend;
use super::error::{DbError, Result};
use super::locks::ShardSet;
use super::postgres::{self, Postgres};
use super::sqlite::{self, Sqlite};
use super::state::CLOCK;
use super::values::{FromValue, Value};
use crate::domain::time::Timestamp;

/// One row for `insert_all`.
macro_rules! row {
    ($($column:expr),* $(,)?) => {
        [$($crate::db::ToValue::to_value(&$column)),*]
    };
}
pub(crate) use row;

/// The parameters `?1`, `?2`, ... of a query.
macro_rules! params {
    ($($param:expr),* $(,)?) => {
        &$crate::db::row![$($param),*]
    };
}
pub(crate) use params;

/// What `insert_all` does with a row whose key is there already.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Duplicates {
    Fail,
    Skip,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TransactionKind {
    /// The transaction sees one snapshot.
    Read,
    /// No other writer, in any process, runs until the transaction ends.
    Write,
    /// No other writer of these shards runs until the transaction ends. On SQLite this is the same as `Write`.
    WriteShards(ShardSet),
    /// The transaction makes a write that nothing else depends on, and waits for no other. Only PostgreSQL has this.
    Unordered,
}

impl TransactionKind {
    pub(super) fn takes_write_lock(self) -> bool {
        matches!(self, Self::Write | Self::WriteShards(_))
    }
}

/// One connection. Its calls block.
pub enum DbConnection {
    Sqlite(Sqlite),
    Postgres(Box<Postgres>),
}

pub enum Row<'a> {
    Sqlite(&'a rusqlite::Row<'a>),
    Postgres(&'a tokio_postgres::Row),
}

impl DbConnection {
    /// Picks the form that suits this connection's database.
    pub fn choose<T>(&self, forms: PerBackend<T>) -> T {
        match self {
            Self::Sqlite(_) => forms.sqlite,
            Self::Postgres(_) => forms.postgres,
        }
    }

    /// Returns the time that all nodes agree on.
    pub fn now(&self) -> Result<Timestamp> {
        match self {
            Self::Sqlite(_) => Ok(Timestamp::now()),
            Self::Postgres(_) => Ok(self.value(CLOCK.postgres, &[])?.unwrap_or_default()),
        }
    }

    /// Frees the connection's cache of pages, if it has one.
    pub(super) fn release_memory(&self) {
        if let Self::Sqlite(db) = self {
            // A failure only leaves the memory in use.
            let _ = db.execute("PRAGMA shrink_memory", &[]);
        }
    }

    /// PostgreSQL does not wait for the result, so an error may come from a later call in the same
    /// transaction.
    pub fn execute(&self, sql: &str, params: &[Value<'_>]) -> Result<()> {
        match self {
            Self::Sqlite(db) => db.execute(sql, params).map(drop),
            Self::Postgres(db) => db.queue(sql, params),
        }
    }

    /// Whether the statement changed any row.
    pub fn changes(&self, sql: &str, params: &[Value<'_>]) -> Result<bool> {
        match self {
            Self::Sqlite(db) => Ok(db.execute(sql, params)? > 0),
            Self::Postgres(db) => Ok(db.execute(sql, params)? > 0),
        }
    }

    /// Inserts rows, many to a statement. `into` is `table (columns)`.
    pub fn insert_all<'a, const COLUMNS: usize>(
        &self,
        into: &str,
        duplicates: Duplicates,
        rows: impl IntoIterator<Item = [Value<'a>; COLUMNS]>,
    ) -> Result<()> {
        let rows: Vec<_> = rows.into_iter().collect();
        self.insert_flat(into, duplicates, COLUMNS, rows.as_flattened())
    }

    /// Does what `insert_all` does, with the rows one after another in `values`.
    pub fn insert_flat(
        &self,
        into: &str,
        duplicates: Duplicates,
        columns: usize,
        values: &[Value<'_>],
    ) -> Result<()> {
        match self {
            _ if values.is_empty() => Ok(()),
            Self::Sqlite(db) => db.insert(into, duplicates, columns, values),
            Self::Postgres(db) => db.insert(into, duplicates, columns, values),
        }
    }

    /// Visits rows until there are no more or `visit` breaks. PostgreSQL sends them all first, so a
    /// query that may run there needs a `LIMIT`.
    pub fn scan(
        &self,
        sql: &str,
        params: &[Value<'_>],
        mut visit: impl FnMut(&Row<'_>) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        match self {
            Self::Sqlite(db) => db.scan(sql, params, |row| visit(&Row::Sqlite(row))),
            Self::Postgres(db) => {
                for row in db.query(sql, params)? {
                    if visit(&Row::Postgres(&row))?.is_break() {
                        break;
                    }
                }
                Ok(())
            }
        }
    }

    pub fn all<T>(
        &self,
        sql: &str,
        params: &[Value<'_>],
        read: impl Fn(&Row<'_>) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut all = Vec::new();
        self.scan(sql, params, |row| {
            all.push(read(row)?);
            Ok(ControlFlow::Continue(()))
        })?;
        Ok(all)
    }

    pub fn first<T>(
        &self,
        sql: &str,
        params: &[Value<'_>],
        read: impl Fn(&Row<'_>) -> Result<T>,
    ) -> Result<Option<T>> {
        let mut first = None;
        self.scan(sql, params, |row| {
            first = Some(read(row)?);
            Ok(ControlFlow::Break(()))
        })?;
        Ok(first)
    }

    /// Returns the first column of the first row, or `None` when there is no row or the column is NULL.
    pub fn value<T: FromValue>(&self, sql: &str, params: &[Value<'_>]) -> Result<Option<T>> {
        Ok(self.first(sql, params, |row| row.get(0))?.flatten())
    }

    /// Runs `work` and commits, or rolls back if either fails.
    pub fn transaction<T>(
        &self,
        access: TransactionKind,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        match self {
            Self::Sqlite(db) => db.transaction(access, work),
            Self::Postgres(db) => db.transaction(access, work),
        }
    }
}

impl Row<'_> {
    /// Returns the number of columns.
    pub(super) fn width(&self) -> usize {
        match self {
            Self::Sqlite(row) => row.as_ref().column_count(),
            Self::Postgres(row) => row.len(),
        }
    }
    pub fn value(&self, column: usize) -> Result<Value<'_>> {
        let value = match self {
            Self::Sqlite(row) => sqlite::column(row, column),
            Self::Postgres(row) => postgres::column(row, column),
        };
        value.ok_or_else(|| damaged(column))
    }

    pub fn get<T: FromValue>(&self, column: usize) -> Result<T> {
        T::from_value(self.value(column)?).ok_or_else(|| damaged(column))
    }

    pub fn text(&self, column: usize) -> Result<&str> {
        match self.value(column)? {
            Value::Text(text) => Ok(text),
            _ => Err(damaged(column)),
        }
    }

    /// Reads a JSON column. It is `None` when it is NULL.
    pub fn json<T: DeserializeOwned>(&self, column: usize) -> Result<Option<T>> {
        match self.value(column)? {
            Value::Null => Ok(None),
            _ => serde_json::from_str(self.text(column)?).map_err(|_| damaged(column)),
        }
    }
}

pub fn damaged(column: usize) -> DbError {
    DbError::new(format!("column {column} of a stored row cannot be read"))
}

/// The text for a JSON column.
pub fn json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(DbError::new)
}
