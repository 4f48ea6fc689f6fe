//! SQLite: opening the file, and running statements on it.

pub mod allocator;
pub mod checkpoints;
pub mod folder;

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use rusqlite::backup::{Backup, StepResult};
use rusqlite::config::DbConfig;
use rusqlite::types::{ToSqlOutput, ValueRef};
use rusqlite::{Connection, Row, params_from_iter};

use self::folder::{FolderLock, create_folder, database_file, search_file};
use super::backend::{Backend, Profile, SQLITE};
use super::connection::{DbConnection, Duplicates, TransactionKind};
use super::error::{DbError, DbErrorKind, Result};
use super::format::{SELECT_STORED, check_format};
use super::values::Value;

refinery::embed_migrations!("src/db/migrations/sqlite");

/// How long to wait for another process, such as `replyline keys`, to finish writing.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Sqlite(Connection);

pub(super) struct SqliteBackend {
    folder: PathBuf,
    /// Only a relay holds the folder's lock. A command works beside it.
    lock: Option<FolderLock>,
}

impl SqliteBackend {
    pub fn new(folder: &Path, lock: Option<FolderLock>) -> Self {
        Self {
            folder: folder.to_owned(),
            lock,
        }
    }
}

impl Backend for SqliteBackend {
    fn profile(&self) -> &'static Profile {
        &SQLITE
    }

    fn connect(&self) -> Result<DbConnection> {
        open_reader(&self.folder)
    }

    fn connect_to_search_index(&self) -> Result<DbConnection> {
        open_search_file(&self.folder)
    }

    fn purge_old_copies(&self) -> Result<()> {
        empty_logs(&self.folder)
    }

    fn close(&self) -> Result<()> {
        match &self.lock {
            Some(lock) => fold_in_log(lock.path()),
            None => Ok(()),
        }
    }
}

pub fn open_writer(folder: &Path) -> anyhow::Result<DbConnection> {
    create_folder(folder)?;
    let path = database_file(folder);
    let pragmas = "PRAGMA journal_mode = WAL;
                   PRAGMA synchronous = FULL;
                   PRAGMA fullfsync = ON;
                   PRAGMA secure_delete = ON;
                   -- Small, since a commit that has moved a page walks the whole cache.
                   PRAGMA cache_size = -3072;
                   PRAGMA journal_size_limit = 67108864;
                   -- Only a backstop; see checkpoints.rs.
                   PRAGMA wal_autocheckpoint = 16000;";
    let mut db =
        open(folder, pragmas).with_context(|| format!("cannot open {}", path.display()))?;
    // A new database has no history yet.
    check_format(
        db.query_row(SELECT_STORED, [], |row| row.get(0))
            .unwrap_or(None),
    )?;
    (migrations::runner().set_grouped(true).run(&mut db))
        .with_context(|| format!("cannot migrate {}", path.display()))?;
    Ok(DbConnection::Sqlite(Sqlite(db)))
}

/// Copies the database into another folder. The copy is of one snapshot, whatever is written meanwhile.
pub fn copy_pages(from: &Path, to: &Path, progress: &dyn Fn(u64, u64)) -> anyhow::Result<()> {
    create_folder(to)?;
    let source = open(from, "BEGIN")?;
    let mut target = open(to, "")?;
    check_format(source.query_row(SELECT_STORED, [], |row| row.get(0))?)?;
    let backup = Backup::new(&source, &mut target)?;
    loop {
        let step = backup.step(1024)?;
        let pages = backup.progress();
        progress(
            (pages.pagecount - pages.remaining) as u64,
            pages.pagecount as u64,
        );
        match step {
            StepResult::Done => return Ok(()),
            StepResult::More => {}
            _ => anyhow::bail!("it is locked"),
        }
    }
}

/// Empties the write-ahead logs, which may still hold deleted rows. Writers wait during each try, so a try is short.
pub fn empty_logs(folder: &Path) -> Result<()> {
    for path in [database_file(folder), search_file(folder)] {
        let db = open_file(
            &path,
            "PRAGMA busy_timeout = 50; PRAGMA synchronous = FULL;",
        )?;
        truncate_log(&db)?;
    }
    Ok(())
}

fn truncate_log(db: &Connection) -> Result<()> {
    for _ in 0..50 {
        std::thread::sleep(Duration::from_millis(100));
        let is_blocked = db.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0));
        if is_blocked == Ok(false) {
            return Ok(());
        }
    }
    Err(DbError::new("it is in constant use"))
}

/// Moves the write-ahead log into the main file, as far as other processes' reads allow.
pub fn fold_in_log(folder: &Path) -> Result<()> {
    let db = DbConnection::Sqlite(Sqlite(open(
        folder,
        "PRAGMA busy_timeout = 50; PRAGMA synchronous = FULL;",
    )?));
    db.value::<i64>("PRAGMA wal_checkpoint(TRUNCATE)", &[])
        .map(drop)
}

pub fn open_for_checkpoints(folder: &Path) -> Result<DbConnection> {
    let pragmas = "PRAGMA synchronous = FULL; PRAGMA checkpoint_fullfsync = ON;";
    Ok(DbConnection::Sqlite(Sqlite(open(folder, pragmas)?)))
}

pub fn open_reader(folder: &Path) -> Result<DbConnection> {
    let pragmas = "PRAGMA query_only = ON; PRAGMA cache_size = -1024;";
    Ok(DbConnection::Sqlite(Sqlite(open(folder, pragmas)?)))
}

/// What the search file loses in a power cut is indexed again, so it is not flushed with each commit.
pub fn open_search_file(folder: &Path) -> Result<DbConnection> {
    let setup = "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA secure_delete = ON;
        PRAGMA cache_size = -1024; PRAGMA journal_size_limit = 16777216;
        CREATE TABLE IF NOT EXISTS search_progress (account TEXT PRIMARY KEY, seq INTEGER NOT NULL);
        CREATE TABLE IF NOT EXISTS chat_search_texts (conversation_id INTEGER PRIMARY KEY, hash BLOB NOT NULL);
        CREATE VIRTUAL TABLE IF NOT EXISTS message_search \
            USING fts5(pieces, content = '', contentless_delete = 1, detail = none, tokenize = ascii);
        CREATE VIRTUAL TABLE IF NOT EXISTS chat_search \
            USING fts5(pieces, content = '', contentless_delete = 1, detail = none, tokenize = ascii);";
    // Two connections that set a new file up at once would refuse each other.
    static ONE_AT_A_TIME: parking_lot::Mutex<()> = parking_lot::Mutex::new(());
    let _turn = ONE_AT_A_TIME.lock();
    Ok(DbConnection::Sqlite(Sqlite(open_file(
        &search_file(folder),
        setup,
    )?)))
}

fn open(folder: &Path, pragmas: &str) -> Result<Connection> {
    open_file(&database_file(folder), pragmas)
}

fn open_file(path: &Path, pragmas: &str) -> Result<Connection> {
    let connection = Connection::open(path)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.set_prepared_statement_cache_capacity(128);
    // Otherwise a query whose plan could depend on a parameter is compiled again at every use.
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
    connection.execute_batch(pragmas)?;
    Ok(connection)
}

impl Sqlite {
    pub fn execute(&self, sql: &str, params: &[Value<'_>]) -> Result<usize> {
        Ok(self
            .0
            .prepare_cached(sql)?
            .execute(params_from_iter(params))?)
    }

    pub fn insert(
        &self,
        into: &str,
        duplicates: Duplicates,
        columns: usize,
        mut values: &[Value<'_>],
    ) -> Result<()> {
        // Neither of these needs a statement journal, as a plain INSERT of many rows does.
        let verb = match duplicates {
            Duplicates::Fail => "INSERT OR FAIL",
            Duplicates::Skip => "INSERT OR IGNORE",
        };
        // Rows are inserted in only three sizes of chunk, so that few statements are compiled.
        for rows in [16, 4, 1] {
            let chunks = values.chunks_exact(rows * columns);
            values = chunks.remainder();
            if chunks.len() > 0 {
                let list = format!("({}?),", "?,".repeat(columns - 1)).repeat(rows);
                let sql = format!("{verb} INTO {into} VALUES {}", list.trim_end_matches(','));
                let mut statement = self.0.prepare_cached(&sql)?;
                for chunk in chunks {
                    statement.execute(params_from_iter(chunk))?;
                }
            }
        }
        Ok(())
    }

    pub fn scan(
        &self,
        sql: &str,
        params: &[Value<'_>],
        mut visit: impl FnMut(&Row<'_>) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let mut statement = self.0.prepare_cached(sql)?;
        let mut rows = statement.query(params_from_iter(params))?;
        while let Some(row) = rows.next()?
            && visit(row)?.is_continue()
        {}
        Ok(())
    }

    pub fn transaction<T>(
        &self,
        access: TransactionKind,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let begin = if access.takes_write_lock() {
            "BEGIN IMMEDIATE"
        } else {
            "BEGIN"
        };
        self.execute(begin, &[])
            .map_err(|error| error.with_kind(DbErrorKind::Unreachable))?;
        let result = work().and_then(|done| self.execute("COMMIT", &[]).map(|_| done));
        if !self.0.is_autocommit() {
            self.execute("ROLLBACK", &[])?;
        }
        result
    }
}

pub fn column<'a>(row: &'a Row<'_>, index: usize) -> Option<Value<'a>> {
    Some(match row.get_ref(index).ok()? {
        ValueRef::Null => Value::Null,
        ValueRef::Integer(integer) => Value::Integer(integer),
        ValueRef::Blob(bytes) => Value::Blob(bytes),
        other => Value::Text(other.as_str().ok()?),
    })
}

impl From<rusqlite::Error> for DbError {
    fn from(error: rusqlite::Error) -> Self {
        Self::new(error)
    }
}

impl rusqlite::ToSql for Value<'_> {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok(ToSqlOutput::Borrowed(match *self {
            Self::Null => ValueRef::Null,
            Self::Integer(integer) => ValueRef::Integer(integer),
            Self::Text(text) => ValueRef::Text(text.as_bytes()),
            Self::Blob(bytes) => ValueRef::Blob(bytes),
            Self::List(_) => return Err(rusqlite::Error::InvalidQuery),
        }))
    }
}
