//! Copying a SQLite installation into PostgreSQL, row for row.

use std::ops::ControlFlow;
use std::sync::Arc;

use anyhow::{Context, bail};

use super::backlog::Backlog;
use super::postgres::{Postgres, Target};
use super::sql::{Access, Db, Duplicates, FromValue, ToValue, Value, params};
use super::{FolderLock, Result, sqlite};
use crate::config::Cluster;

const ROWS_PER_INSERT: usize = 500;

/// A column that outlives its row.
enum Owned {
    Integer(Option<i64>),
    Text(String),
    Blob(Vec<u8>),
}

impl Owned {
    fn from(value: Value<'_>) -> Self {
        match value {
            Value::Text(text) => Self::Text(text.into()),
            Value::Blob(bytes) => Self::Blob(bytes.into()),
            other => Self::Integer(i64::from_value(other)),
        }
    }

    fn value(&self) -> Value<'_> {
        match self {
            Self::Integer(integer) => integer.to_value(),
            Self::Text(text) => text.to_value(),
            Self::Blob(bytes) => bytes.to_value(),
        }
    }
}

/// All or nothing. Returns each table with its number of rows.
pub async fn copy_to_postgres(
    folder: FolderLock,
    cluster: &Cluster,
) -> anyhow::Result<Vec<(String, usize)>> {
    let target = Target::prepare(cluster).await?;
    tokio::task::spawn_blocking(move || copy(&folder, target)).await?
}

fn copy(folder: &FolderLock, target: Arc<Target>) -> anyhow::Result<Vec<(String, usize)>> {
    let source = sqlite::open_writer(folder.path())?;
    // A shared store's indexes never trail its log.
    let backlog = Backlog::recover(&source)?;
    source.transaction(Access::Write, || backlog.write_all(&source))?;

    let sql = "SELECT name FROM sqlite_schema WHERE type = 'table'
               AND name NOT IN ('refinery_schema_history', 'nodes') AND name NOT LIKE 'sqlite%'";
    let tables: Vec<String> = source.all(sql, &[], |row| row.get(0))?;
    let target = Db::Postgres(Box::new(Postgres::new(target)?));
    let copied = target.transaction(Access::Write, || {
        if target
            .value::<String>("SELECT id FROM accounts LIMIT 1", &[])?
            .is_some()
        {
            return Ok(None);
        }
        let copy_one = |table: &String| Ok((table.clone(), copy_table(&source, &target, table)?));
        source
            .transaction(Access::Read, || tables.iter().map(copy_one).collect())
            .map(Some)
    });
    match copied.context(
        "the copy was cut short; run it again, since PostgreSQL has either all of it or nothing",
    )? {
        Some(counts) => Ok(counts),
        None => bail!(
            "the PostgreSQL database already holds a relay's data; copy into an empty one, before any node starts"
        ),
    }
}

fn copy_table(source: &Db, target: &Db, table: &str) -> Result<usize> {
    let sql = "SELECT name FROM pragma_table_info(?1)";
    let columns: Vec<String> = source.all(sql, params![table], |row| row.get(0))?;
    let (list, mut count) = (columns.join(", "), 0);
    let into = format!("{table} ({list})");
    let insert = |rows: &mut Vec<Owned>| {
        let values: Vec<_> = rows.iter().map(Owned::value).collect();
        target.insert_flat(&into, Duplicates::Fail, columns.len(), &values)?;
        rows.clear();
        // Waits for it, so that the table does not pile up in memory.
        target.value::<i64>("SELECT 1", &[]).map(drop)
    };
    let mut rows = Vec::new();
    source.scan(&format!("SELECT {list} FROM {table}"), &[], |row| {
        for column in 0..columns.len() {
            rows.push(Owned::from(row.value(column)?));
        }
        count += 1;
        if count % ROWS_PER_INSERT == 0 {
            insert(&mut rows)?;
        }
        Ok(ControlFlow::Continue(()))
    })?;
    insert(&mut rows)?;
    Ok(count)
}
