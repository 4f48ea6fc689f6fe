//! Copying rows between SQLite and PostgreSQL.

use std::ops::ControlFlow;

use anyhow::Context;

use crate::db::{
    Database, DbConnection, Duplicates, OwnedValue, Result, Row, TransactionKind, params,
};
use crate::inbox;
use crate::log::Backlog;

const ROWS_AT_A_TIME: usize = 500;

pub const NOT_EMPTY: &str = "the PostgreSQL database already holds a relay's data; \
    copy into an empty one, before any node starts";

/// A callback that is told how much is done, and of how much.
pub type CopyProgress<'a> = &'a dyn Fn(u64, u64);

/// Whether a relay has ever started on this database.
pub async fn has_data(database: &Database) -> Result<bool> {
    database.read(has_accounts).await
}

fn has_accounts(db: &DbConnection) -> Result<bool> {
    let first = db.value::<String>("SELECT id FROM accounts LIMIT 1", &[])?;
    Ok(first.is_some())
}

/// Copies all rows into an empty PostgreSQL database, or none. Returns each table with its number of rows.
pub fn to_postgres(
    sqlite: &DbConnection,
    postgres: &DbConnection,
    progress: CopyProgress<'_>,
) -> anyhow::Result<Vec<(String, usize)>> {
    // On PostgreSQL the indexes never trail the log, so they are brought up to date first.
    let backlog = Backlog::recover(sqlite)?;
    sqlite.transaction(TransactionKind::Write, || {
        backlog.write_all(sqlite, inbox::merge_marks)
    })?;

    let copy = TableCopy {
        sqlite,
        postgres,
        direction: CopyDirection::ToPostgres,
    };
    let copied = postgres.transaction(TransactionKind::Write, || {
        if has_accounts(postgres)? {
            return Ok(None);
        }
        sqlite
            .transaction(TransactionKind::Read, || copy.all_tables(progress))
            .map(Some)
    });
    let cut_short =
        "the copy was cut short; run it again, since PostgreSQL has either all of it or nothing";
    copied.context(cut_short)?.context(NOT_EMPTY)
}

/// Copies one snapshot of PostgreSQL into an empty SQLite database.
pub fn to_sqlite(
    postgres: &DbConnection,
    sqlite: &DbConnection,
    progress: CopyProgress<'_>,
) -> Result<()> {
    let copy = TableCopy {
        sqlite,
        postgres,
        direction: CopyDirection::ToSqlite,
    };
    postgres.transaction(TransactionKind::Read, || {
        sqlite.transaction(TransactionKind::Write, || copy.all_tables(progress))
    })?;
    Ok(())
}

#[derive(Clone, Copy, PartialEq)]
enum CopyDirection {
    ToPostgres,
    ToSqlite,
}

/// A copy between two connections, each of which is in a transaction.
struct TableCopy<'a> {
    sqlite: &'a DbConnection,
    postgres: &'a DbConnection,
    direction: CopyDirection,
}

impl TableCopy<'_> {
    /// Copies the tables that SQLite has. PostgreSQL's other tables are about its nodes, or are built again.
    fn all_tables(&self, progress: CopyProgress<'_>) -> Result<Vec<(String, usize)>> {
        let sql = "SELECT set_config('idle_in_transaction_session_timeout', '0', true),
                          set_config('enable_seqscan', 'on', true)";
        self.postgres.value::<String>(sql, &[])?;
        let sql = "SELECT name FROM sqlite_schema
                   WHERE type = 'table' AND name NOT IN ('refinery_schema_history', 'nodes')
                   AND name NOT LIKE 'sqlite%'";
        let tables: Vec<String> = self.sqlite.all(sql, &[], |row| row.get(0))?;
        let mut total = 0;
        for table in &tables {
            total += self.estimate_rows(table)?;
        }

        let mut done = 0;
        let mut counts = Vec::new();
        for table in tables {
            let count = self.one_table(&table, |rows| {
                done += rows as u64;
                progress(done, total.max(done));
            })?;
            counts.push((table, count));
        }
        Ok(counts)
    }

    fn estimate_rows(&self, table: &str) -> Result<u64> {
        let rows: Option<i64> = match self.direction {
            CopyDirection::ToPostgres => self
                .sqlite
                .value(&format!("SELECT count(*) FROM {table}"), &[])?,
            CopyDirection::ToSqlite => {
                // Counting a large table would outlast the time that PostgreSQL has for an answer.
                let sql = "SELECT reltuples::bigint FROM pg_class WHERE oid = to_regclass(?1)";
                self.postgres.value(sql, params![table])?
            }
        };
        Ok(rows.unwrap_or(0).max(0) as u64)
    }

    /// Returns the table's number of rows. `on_copied` is called with the number in each insert.
    fn one_table(&self, table: &str, mut on_copied: impl FnMut(usize)) -> Result<usize> {
        let sql = "SELECT name FROM pragma_table_info(?1)";
        let columns: Vec<String> = self.sqlite.all(sql, params![table], |row| row.get(0))?;
        let list = columns.join(", ");
        let into = format!("{table} ({list})");
        let target = match self.direction {
            CopyDirection::ToPostgres => self.postgres,
            CopyDirection::ToSqlite => self.sqlite,
        };
        let mut insert = |buffer: &mut Vec<OwnedValue>| -> Result<()> {
            let values: Vec<_> = buffer.iter().map(OwnedValue::borrowed).collect();
            target.insert_flat(&into, Duplicates::Fail, columns.len(), &values)?;
            on_copied(buffer.len() / columns.len());
            buffer.clear();
            // PostgreSQL queues inserts. A query waits for them, so that the table does not pile up in memory.
            target.value::<i64>("SELECT 1", &[])?;
            Ok(())
        };

        let mut count = 0;
        let mut buffer = Vec::new();
        self.scan_source(table, &list, |row| {
            for column in 0..columns.len() {
                buffer.push(OwnedValue::new(row.value(column)?));
            }
            count += 1;
            if count % ROWS_AT_A_TIME == 0 {
                insert(&mut buffer)?;
            }
            Ok(ControlFlow::Continue(()))
        })?;
        insert(&mut buffer)?;
        Ok(count)
    }

    fn scan_source(
        &self,
        table: &str,
        columns: &str,
        mut visit: impl FnMut(&Row<'_>) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let select = format!("SELECT {columns} FROM {table}");
        if self.direction == CopyDirection::ToPostgres {
            return self.sqlite.scan(&select, &[], visit);
        }
        // PostgreSQL would send all the rows at once, so they are read through a cursor.
        self.postgres.changes(
            &format!("DECLARE all_{table} NO SCROLL CURSOR FOR {select}"),
            &[],
        )?;
        let fetch = format!("FETCH {ROWS_AT_A_TIME} FROM all_{table}");
        loop {
            let mut had_rows = false;
            self.postgres.scan(&fetch, &[], |row| {
                had_rows = true;
                visit(row)
            })?;
            if !had_rows {
                return Ok(());
            }
        }
    }
}
