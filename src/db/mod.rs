//! The database: transactions, the writer, migrations, and the seam between SQLite and PostgreSQL.
//!
//! A writer's thread puts whatever is waiting into one transaction, so that many messages
//! share one flush to disk. Reads use a small pool of their own connections. Queries are not here:
//! each feature has its own.

mod backend;
mod batch;
mod connection;
mod database;
mod error;
mod format;
mod leftovers;
mod locks;
mod lookups;
mod pipeline;
mod postgres;
mod readers;
mod sqlite;
mod state;
mod values;
mod write_queue;
mod writer;
mod writer_thread;

pub use self::backend::{Backend, PerBackend, Profile};
pub use self::batch::Batch;
pub use self::connection::{DbConnection, Duplicates, Row, TransactionKind, damaged, json};
pub(crate) use self::connection::{params, row};
pub use self::database::{Database, OpenDatabase};
pub use self::error::{DbError, Result};
pub use self::format::{FORMAT, check_format};
pub use self::leftovers::{Leftover, schedule_cleanup};
pub use self::locks::WriteScope;
pub use self::pipeline::{KeyedWrite, PendingRows};
pub use self::postgres::{PostgresBackend, ServerGuard, ServerRun};
pub use self::sqlite::allocator::share_allocator_with_sqlite;
pub use self::sqlite::folder::{FolderLock, database_file, exists_in, has_traces_in};
pub use self::sqlite::{copy_pages, open_writer};
pub use self::state::{IndexPace, Journal, WriterState};
pub use self::values::{OwnedValue, ToValue, Value};
pub use self::writer::{OnCommit, PrefetchAnswer, Work, WriterParts, WriterSetup};
