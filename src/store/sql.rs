//! The thin layer between queries and the database driver: parameters in, typed columns out.

use std::ops::ControlFlow;

use rusqlite::types::{ToSqlOutput, ValueRef};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Result, StoreError};
use crate::domain::ids::{AccountId, ConversationId, KeyId, MessageId, NumberId};
use crate::domain::inbound::RepeatKey;
use crate::domain::time::Timestamp;
use crate::domain::window::Window;

/// A parameter or a column.
#[derive(Clone, Copy, Debug)]
pub enum Value<'a> {
    Null,
    Integer(i64),
    Text(&'a str),
    Blob(&'a [u8]),
}

pub trait ToValue {
    fn to_value(&self) -> Value<'_>;
}

pub trait FromValue: Sized {
    fn from_value(value: Value<'_>) -> Option<Self>;
}

/// The parameters `?1`, `?2`, ... of a query.
macro_rules! params {
    ($($param:expr),* $(,)?) => {
        &[$($crate::store::sql::ToValue::to_value(&$param)),*]
    };
}
pub(super) use params;

/// One row for `insert_all`.
macro_rules! row {
    ($($column:expr),* $(,)?) => {
        [$($crate::store::sql::ToValue::to_value(&$column)),*]
    };
}
pub(super) use row;

/// What `insert_all` does with a row whose key is there already.
#[derive(Clone, Copy)]
pub enum Duplicates {
    Fail,
    Skip,
}

pub struct Db(pub(super) rusqlite::Connection);

pub struct Row<'a>(&'a rusqlite::Row<'a>);

impl Db {
    /// Returns the number of rows changed.
    pub fn execute(&self, sql: &str, params: &[Value<'_>]) -> Result<usize> {
        let mut statement = self.0.prepare_cached(sql)?;
        Ok(statement.execute(rusqlite::params_from_iter(params))?)
    }

    /// Inserts rows, many to a statement. `into` is `table (columns)`.
    pub fn insert_all<'a, const COLUMNS: usize>(
        &self,
        into: &str,
        duplicates: Duplicates,
        rows: impl IntoIterator<Item = [Value<'a>; COLUMNS]>,
    ) -> Result<()> {
        // Neither way needs a statement journal; a failure rolls back the whole transaction anyway.
        let verb = match duplicates {
            Duplicates::Fail => "INSERT OR FAIL",
            Duplicates::Skip => "INSERT OR IGNORE",
        };
        let rows: Vec<_> = rows.into_iter().collect();
        let mut rest = &rows[..];
        // Few sizes, so that few statements are compiled.
        for size in [16, 4, 1] {
            let chunks = rest.chunks_exact(size);
            rest = chunks.remainder();
            if chunks.len() > 0 {
                let row = format!("({}?),", "?,".repeat(COLUMNS - 1)).repeat(size);
                let sql = format!("{verb} INTO {into} VALUES {}", row.trim_end_matches(','));
                let mut statement = self.0.prepare_cached(&sql)?;
                for chunk in chunks {
                    statement.execute(rusqlite::params_from_iter(chunk.as_flattened()))?;
                }
            }
        }
        Ok(())
    }

    /// Visits rows until there are no more or `visit` breaks.
    pub fn scan(
        &self,
        sql: &str,
        params: &[Value<'_>],
        mut visit: impl FnMut(&Row<'_>) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let mut statement = self.0.prepare_cached(sql)?;
        let mut rows = statement.query(rusqlite::params_from_iter(params))?;
        while let Some(row) = rows.next()? {
            if visit(&Row(row))?.is_break() {
                break;
            }
        }
        Ok(())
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

    /// The first column of the first row; `None` when there is no row or it is NULL.
    pub fn value<T: FromValue>(&self, sql: &str, params: &[Value<'_>]) -> Result<Option<T>> {
        Ok(self.first(sql, params, |row| row.get(0))?.flatten())
    }

    /// Runs `work` between `begin` and a commit, and rolls back if either fails.
    pub fn transaction<T>(&self, begin: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.execute(begin, &[])?;
        let result = work().and_then(|done| self.execute("COMMIT", &[]).map(|_| done));
        if !self.0.is_autocommit() {
            self.execute("ROLLBACK", &[])?;
        }
        result
    }
}

impl Row<'_> {
    fn value(&self, column: usize) -> Result<Value<'_>> {
        Ok(match self.0.get_ref(column)? {
            ValueRef::Null => Value::Null,
            ValueRef::Integer(integer) => Value::Integer(integer),
            ValueRef::Blob(bytes) => Value::Blob(bytes),
            other => Value::Text(other.as_str().map_err(|_| damaged(column))?),
        })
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

    /// A JSON column; `None` when it is NULL.
    pub fn json<T: DeserializeOwned>(&self, column: usize) -> Result<Option<T>> {
        match self.value(column)? {
            Value::Null => Ok(None),
            _ => serde_json::from_str(self.text(column)?).map_err(|_| damaged(column)),
        }
    }
}

pub fn damaged(column: usize) -> StoreError {
    StoreError(format!("column {column} of a stored row cannot be read"))
}

/// The text for a JSON column.
pub fn json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value).map_err(|error| StoreError(error.to_string()))
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        Self(error.to_string())
    }
}

impl rusqlite::ToSql for Value<'_> {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok(ToSqlOutput::Borrowed(match *self {
            Self::Null => ValueRef::Null,
            Self::Integer(integer) => ValueRef::Integer(integer),
            Self::Text(text) => ValueRef::Text(text.as_bytes()),
            Self::Blob(bytes) => ValueRef::Blob(bytes),
        }))
    }
}

/// One line a type: its kind of column, how it is written, and how it is read.
macro_rules! columns {
    ($($type:ty: $kind:ident, |$this:ident| $write:expr, |$stored:ident| $read:expr;)*) => {$(
        impl ToValue for $type {
            fn to_value(&self) -> Value<'_> {
                let $this = self;
                Value::$kind($write)
            }
        }

        impl FromValue for $type {
            fn from_value(value: Value<'_>) -> Option<Self> {
                match value {
                    Value::$kind($stored) => Some($read),
                    _ => None,
                }
            }
        }
    )*};
}

columns! {
    i64: Integer, |this| *this, |n| n;
    u32: Integer, |this| i64::from(*this), |n| n.try_into().ok()?;
    bool: Integer, |this| i64::from(*this), |n| n != 0;
    Timestamp: Integer, |this| this.millis(), |n| Timestamp::from_millis(n);
    ConversationId: Integer, |this| this.0, |n| ConversationId(n);
    MessageId: Integer, |this| this.0, |n| MessageId(n);
    KeyId: Integer, |this| this.0, |n| KeyId(n);
    String: Text, |this| this, |text| text.into();
    AccountId: Text, |this| this, |text| text.into();
    NumberId: Text, |this| this, |text| text.into();
    Vec<u8>: Blob, |this| this, |bytes| bytes.into();
    RepeatKey: Blob, |this| &this.0, |bytes| RepeatKey(bytes.try_into().ok()?);
}

impl ToValue for str {
    fn to_value(&self) -> Value<'_> {
        Value::Text(self)
    }
}

impl<T: ToValue + ?Sized> ToValue for &T {
    fn to_value(&self) -> Value<'_> {
        T::to_value(self)
    }
}

impl<T: ToValue> ToValue for Option<T> {
    fn to_value(&self) -> Value<'_> {
        self.as_ref().map_or(Value::Null, T::to_value)
    }
}

impl<T: FromValue> FromValue for Option<T> {
    fn from_value(value: Value<'_>) -> Option<Self> {
        match value {
            Value::Null => Some(None),
            value => T::from_value(value).map(Some),
        }
    }
}

impl ToValue for Window {
    fn to_value(&self) -> Value<'_> {
        self.opened_at.to_value()
    }
}

impl FromValue for Window {
    fn from_value(value: Value<'_>) -> Option<Self> {
        FromValue::from_value(value).map(|opened_at| Self { opened_at })
    }
}
