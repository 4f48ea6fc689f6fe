//! Copying a SQLite installation into PostgreSQL, row for row.

use std::ops::ControlFlow;
use std::sync::Arc;

use anyhow::{Context, bail};

use super::backlog::Backlog;
use super::postgres::{Postgres, Target};
use super::sql::{Access, Db, Duplicates, params};
use super::{FolderLock, Result, sqlite};
use crate::config::Cluster;

/// Statements that may be on their way before we wait for them.
const ROWS_PER_WAIT: usize = 1000;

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
    source.scan(&format!("SELECT {list} FROM {table}"), &[], |row| {
        let values = (0..columns.len())
            .map(|column| row.value(column))
            .collect::<Result<Vec<_>>>()?;
        target.insert_flat(&into, Duplicates::Fail, columns.len(), &values)?;
        count += 1;
        if count % ROWS_PER_WAIT == 0 {
            target.value::<i64>("SELECT 1", &[])?;
        }
        Ok(ControlFlow::Continue(()))
    })?;
    Ok(count)
}
