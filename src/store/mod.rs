//! The store: all SQL and migrations, and the truth that actors are rebuilt from.
//!
//! One thread writes, and puts whatever is waiting into one transaction, so that many messages
//! share one flush to disk. Reads use a small pool of their own connections.

mod accounts;
mod backlog;
mod batch;
mod checkpoints;
mod conversations;
mod events;
mod history;
mod ingest;
mod kept;
mod keys;
mod messages;
mod outbox;
mod readers;
mod senders;
mod sql;
mod sqlite;
mod writer;

use std::path::Path;

pub use self::accounts::{AccountSetup, Admin};
use self::batch::Batch;
pub use self::events::LogPage;
pub use self::history::{Listing, PageRequest, Summary};
pub use self::keys::{KeyOrigin, KeyRecord, NewKey};
pub use self::outbox::{Attempt, Recorded};
use self::readers::Readers;
use self::sql::Db;
pub use self::sqlite::{FolderLock, exists_in};
use self::writer::Writer;
use crate::domain::event::Event;
use crate::domain::failure::{Code, Failure};

/// The store could not do what was asked, and changed nothing. The text holds no user data.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct StoreError(String);

pub type Result<T> = std::result::Result<T, StoreError>;

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        let message = format!("The store is not available ({error}). Nothing was done; try again.");
        Self::new(Code::Unavailable, message)
    }
}

pub struct Store {
    writer: Writer,
    readers: Readers,
}

impl Store {
    /// Opens the store as the one process that appends to its log, and migrates it.
    ///
    /// `on_commit` gets each transaction's events in order, once they are on disk and before the
    /// callers that caused them are answered.
    pub fn open(
        folder: &FolderLock,
        on_commit: impl Fn(Vec<Event>) + Send + 'static,
    ) -> anyhow::Result<Self> {
        let db = sqlite::open_writer(folder.path())?;
        let backlog = backlog::Backlog::recover(&db)?;
        Ok(Self {
            writer: Writer::start(db, folder.path(), backlog, on_commit)?,
            readers: Readers::new(folder.path()),
        })
    }

    /// Opens the store for managing keys, whether or not a relay is running on it.
    pub fn open_beside_relay(folder: &Path) -> anyhow::Result<Self> {
        let db = sqlite::open_writer(folder)?;
        Ok(Self {
            writer: Writer::start(db, folder, backlog::Backlog::default(), drop)?,
            readers: Readers::new(folder),
        })
    }

    /// Whether the store answers reads and takes writes.
    pub async fn check(&self) -> Result<()> {
        self.read(|db| db.value::<i64>("SELECT count(*) FROM accounts", &[]))
            .await?;
        self.write(|_| Ok(())).await
    }

    /// Brings the indexes up to date, so that the next start has nothing to recover.
    pub async fn finish(&self) -> Result<()> {
        self.writer.catch_up_indexes().await
    }

    /// Runs `work` in the next transaction and answers once that is on disk. When a neighbour in
    /// the transaction fails, `work` is run again in a transaction of its own.
    async fn write<T: Send + 'static>(
        &self,
        work: impl FnMut(&mut Batch<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.writer.submit(work).await
    }

    /// Runs `work` on one snapshot of what is committed.
    async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Db) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.readers.run(work).await
    }

    /// Like `read`, for work that uses the indexes that trail the log.
    async fn read_indexed<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Db) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.writer.catch_up_indexes().await?;
        self.read(work).await
    }
}
