//! Copying rows between SQLite and PostgreSQL.

use std::ops::ControlFlow;

use anyhow::Context;

use crate::db::{
    Database, DbConnection, Duplicates, FromValue, PerBackend, Result, Row, ToValue,
    TransactionKind, Value, params,
};
use crate::inbox;
use crate::log::Backlog;

const ROWS_AT_A_TIME: usize = 500;

pub const NOT_EMPTY: &str = "the PostgreSQL database already holds a relay's data; copy into an empty one, before any node starts";

/// Is told how much is done, and of how much.
pub type Progress<'a> = &'a dyn Fn(u64, u64);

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

/// Whether a relay has ever started on this database.
pub async fn has_data(database: &Database) -> Result<bool> {
    database.read(has_accounts).await
}

fn has_accounts(db: &DbConnection) -> Result<bool> {
    Ok(db
        .value::<String>("SELECT id FROM accounts LIMIT 1", &[])?
        .is_some())
}

/// From SQLite to PostgreSQL, all or nothing.
pub fn into_empty(
    source: &DbConnection,
    target: &DbConnection,
    progress: Progress<'_>,
) -> anyhow::Result<Vec<(String, usize)>> {
    // A shared store's indexes never trail its log.
    let backlog = Backlog::recover(source)?;
    source.transaction(TransactionKind::Write, || {
        backlog.write_all(source, inbox::merge_marks)
    })?;
    let copied = target.transaction(TransactionKind::Write, || match has_accounts(target)? {
        true => Ok(None),
        false => source
            .transaction(TransactionKind::Read, || {
                copy_tables(source, target, progress)
            })
            .map(Some),
    });
    copied.context("the copy was cut short; run it again, since PostgreSQL has either all of it or nothing")?.context(NOT_EMPTY)
}

/// SQLite's tables are the ones that count: the rest of PostgreSQL's are about its nodes, or are built again.
pub fn copy_tables(
    source: &DbConnection,
    target: &DbConnection,
    progress: Progress<'_>,
) -> Result<Vec<(String, usize)>> {
    let (sqlite, postgres) = if source.choose(PerBackend {
        sqlite: false,
        postgres: true,
    }) {
        (target, source)
    } else {
        (source, target)
    };
    let sql = "SELECT set_config('idle_in_transaction_session_timeout', '0', true), set_config('enable_seqscan', 'on', true)";
    postgres.value::<String>(sql, &[])?;
    let sql = "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT IN ('refinery_schema_history', 'nodes') AND name NOT LIKE 'sqlite%'";
    let tables: Vec<String> = sqlite.all(sql, &[], |row| row.get(0))?;
    let mut total = 0;
    let mut done = 0;
    for table in &tables {
        // Counting a large table would outlast PostgreSQL's time for an answer.
        let rows = match source.choose(PerBackend {
            sqlite: false,
            postgres: true,
        }) {
            true => source.value::<i64>(
                "SELECT reltuples::bigint FROM pg_class WHERE oid = to_regclass(?1)",
                params![table],
            )?,
            false => source.value(&format!("SELECT count(*) FROM {table}"), &[])?,
        };
        total += rows.unwrap_or(0).max(0) as u64;
    }
    let copy = |table: String| {
        let columns: Vec<String> = sqlite.all(
            "SELECT name FROM pragma_table_info(?1)",
            params![table],
            |row| row.get(0),
        )?;
        let count = copy_table((source, target), &table, &columns, |rows| {
            done += rows as u64;
            progress(done, total.max(done));
        })?;
        Ok((table, count))
    };
    tables.into_iter().map(copy).collect()
}

fn copy_table(
    (source, target): (&DbConnection, &DbConnection),
    table: &str,
    columns: &[String],
    mut copied: impl FnMut(usize),
) -> Result<usize> {
    let list = columns.join(", ");
    let mut count = 0;
    let mut rows = Vec::new();
    let mut insert = |rows: &mut Vec<Owned>| {
        let values: Vec<_> = rows.iter().map(Owned::value).collect();
        target.insert_flat(
            &format!("{table} ({list})"),
            Duplicates::Fail,
            columns.len(),
            &values,
        )?;
        copied(rows.len() / columns.len());
        rows.clear();
        // Waits for it, so that the table does not pile up in memory.
        target.value::<i64>("SELECT 1", &[]).map(drop)
    };
    scan_all(
        source,
        table,
        &format!("SELECT {list} FROM {table}"),
        |row| {
            for column in 0..columns.len() {
                rows.push(Owned::from(row.value(column)?));
            }
            count += 1;
            if count % ROWS_AT_A_TIME == 0 {
                insert(&mut rows)
            } else {
                Ok(())
            }
        },
    )?;
    insert(&mut rows).map(|()| count)
}

/// PostgreSQL's rows come all at once, unless through a cursor.
fn scan_all(
    db: &DbConnection,
    name: &str,
    select: &str,
    mut visit: impl FnMut(&Row<'_>) -> Result<()>,
) -> Result<()> {
    if !db.choose(PerBackend {
        sqlite: false,
        postgres: true,
    }) {
        return db.scan(select, &[], |row| visit(row).map(ControlFlow::Continue));
    }
    db.changes(
        &format!("DECLARE all_{name} NO SCROLL CURSOR FOR {select}"),
        &[],
    )?;
    let mut has_more = true;
    while std::mem::take(&mut has_more) {
        db.scan(
            &format!("FETCH {ROWS_AT_A_TIME} FROM all_{name}"),
            &[],
            |row| {
                has_more = true;
                visit(row).map(ControlFlow::Continue)
            },
        )?;
    }
    Ok(())
}
