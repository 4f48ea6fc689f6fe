//! Opening the database, and the handle through which features read and write it.

use std::sync::Arc;

use super::backend::{Backend, Profile};
use super::batch::Batch;
use super::connection::{DbConnection, TransactionKind};
use super::error::{DbError, Result};
use super::locks::WriteScope;
use super::lookups::Lookups;
use super::postgres::{PostgresBackend, ServerGuard};
use super::readers::Readers;
use super::sqlite::SqliteBackend;
use super::sqlite::checkpoints::Checkpoints;
use super::sqlite::folder::FolderLock;
use super::writer::{Work, Writer, WriterSetup};
use crate::config::{ClusterSettings, Settings};

const SQLITE_READERS: usize = 4;

/// A database that is open and migrated, and whose writer has not started yet.
pub struct OpenDatabase {
    backend: Arc<dyn Backend>,
    /// The connection that the writer is going to use.
    connection: DbConnection,
    checkpoints: Option<Checkpoints>,
    writer_count: usize,
    reader_count: usize,
}

impl OpenDatabase {
    /// Opens the database for a relay. A data folder takes only one relay at a time.
    pub async fn for_relay(
        settings: &Settings,
        guard: Box<dyn ServerGuard>,
    ) -> anyhow::Result<Self> {
        if let Some(cluster) = &settings.cluster {
            // One more writer does the node's housekeeping.
            let writer_count = cluster.write_connections.get() as usize + 1;
            return Self::on_postgres(cluster, writer_count, Some(guard)).await;
        }
        let lock = FolderLock::acquire(&settings.data_dir)?;
        let connection = super::sqlite::open_writer(&settings.data_dir)?;
        Ok(Self {
            backend: Arc::new(SqliteBackend::new(&settings.data_dir, Some(lock))),
            connection,
            checkpoints: Some(Checkpoints::start(&settings.data_dir)?),
            writer_count: 1,
            reader_count: SQLITE_READERS,
        })
    }

    /// Opens the database for a command, whether or not a relay is running on it.
    pub async fn for_command(settings: &Settings) -> anyhow::Result<Self> {
        if let Some(cluster) = &settings.cluster {
            return Self::on_postgres(cluster, 1, None).await;
        }
        Ok(Self {
            backend: Arc::new(SqliteBackend::new(&settings.data_dir, None)),
            connection: super::sqlite::open_writer(&settings.data_dir)?,
            checkpoints: None,
            writer_count: 1,
            reader_count: SQLITE_READERS,
        })
    }

    async fn on_postgres(
        cluster: &ClusterSettings,
        writer_count: usize,
        guard: Option<Box<dyn ServerGuard>>,
    ) -> anyhow::Result<Self> {
        let backend = PostgresBackend::open(cluster, guard).await?;
        Ok(Self {
            connection: backend.connect()?,
            backend: Arc::new(backend),
            checkpoints: None,
            writer_count,
            reader_count: cluster.read_connections.get() as usize,
        })
    }

    pub fn backend(&self) -> &dyn Backend {
        &*self.backend
    }

    pub fn connection(&self) -> &DbConnection {
        &self.connection
    }

    pub fn writer_count(&self) -> usize {
        self.writer_count
    }

    /// `node` is the id of this process.
    pub fn start(self, node: i64, setup: WriterSetup) -> anyhow::Result<Database> {
        let profile = self.backend.profile();
        let mut connections = vec![self.connection];
        for _ in 1..self.writer_count {
            connections.push(self.backend.connect()?);
        }
        let writer = Writer::start(connections, profile, self.checkpoints, setup)?;
        let backend = self.backend.clone();
        let readers = Readers::new(self.reader_count, move || backend.connect());
        let search_readers = if profile.has_search_file {
            let backend = self.backend.clone();
            Readers::new(self.reader_count, move || backend.connect_to_search_index())
        } else {
            readers.clone()
        };
        Ok(Database {
            node,
            backend: self.backend,
            writer,
            lookups: Lookups::new(readers.clone(), profile.lookup_batches),
            readers,
            search_readers,
            checking: tokio::sync::Mutex::default(),
        })
    }
}

/// The way to the database. Each feature keeps it in a private field, so nothing above the features can run SQL.
pub struct Database {
    node: i64,
    backend: Arc<dyn Backend>,
    writer: Writer,
    lookups: Arc<Lookups>,
    readers: Readers,
    search_readers: Readers,
    checking: tokio::sync::Mutex<()>,
}

impl Database {
    /// The id of this process, in `nodes` and on the work that it has claimed.
    pub fn node(&self) -> i64 {
        self.node
    }

    pub fn profile(&self) -> &'static Profile {
        self.backend.profile()
    }

    /// Runs `work` in the next transaction, while no other write runs on any node, and answers once that is on disk.
    /// A frequent write should use `write_in`, so that it holds up only its own account.
    ///
    /// When another write in the transaction fails, `work` is run again in a transaction of its own.
    pub async fn write<T: Send + 'static>(
        &self,
        work: impl FnMut(&mut Batch<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.writer.submit(WriteScope::Everything, work).await
    }

    /// Like `write`, for work that stays within `scope`. Writes in other scopes may run at the same time.
    pub async fn write_in<T: Send + 'static>(
        &self,
        scope: WriteScope,
        work: impl FnMut(&mut Batch<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.writer.submit(scope, work).await
    }

    /// Like `write_in` with the scope `HOUSEKEEPING`, but ahead of all writes that wait. It is for a node's lease.
    pub async fn write_first<T: Send + 'static>(
        &self,
        work: impl FnMut(&mut Batch<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.writer.submit_first(work).await
    }

    /// Like `write_in`, for work that names its look-ups in advance.
    pub async fn submit<T: Send + 'static>(
        &self,
        scope: WriteScope,
        work: impl Work<T>,
    ) -> Result<T> {
        self.writer.submit(scope, work).await
    }

    /// Makes a short read together with others that wait. `start` sends its queries with `DbConnection::pipeline`,
    /// and returns the function that reads their answers.
    pub async fn look_up<T, Finish>(
        &self,
        start: impl FnOnce(&DbConnection) -> Result<Finish> + Send + 'static,
    ) -> Result<T>
    where
        T: Send + 'static,
        Finish: FnOnce(&DbConnection) -> Result<T> + 'static,
    {
        self.lookups.run(start).await
    }

    /// Runs a write that nothing else depends on, without waiting for the writer. Only PostgreSQL allows it.
    pub async fn write_unordered<T: Send + 'static>(
        &self,
        work: impl FnOnce(&DbConnection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.readers.run(TransactionKind::Unordered, work).await
    }

    /// Runs `work` on one snapshot of what is committed.
    pub async fn read<T: Send + 'static>(
        &self,
        work: impl FnOnce(&DbConnection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.readers.run(TransactionKind::Read, work).await
    }

    /// Like `read`, for work that uses the log's indexes, which may have to be written first.
    pub async fn read_indexed<T: Send + 'static>(
        &self,
        work: impl FnOnce(&DbConnection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.catch_up_indexes().await?;
        self.read(work).await
    }

    /// Returns once everything that was committed before the call is in the log's indexes.
    pub async fn catch_up_indexes(&self) -> Result<()> {
        self.writer.catch_up_indexes().await
    }

    /// Runs `work` in one transaction on the search index, without waiting for the writer.
    pub async fn on_search_index<T: Send + 'static>(
        &self,
        kind: TransactionKind,
        work: impl FnOnce(&DbConnection) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.search_readers.run(kind, work).await
    }

    /// Removes the old copies of deleted rows from SQLite's files. PostgreSQL leaves that to its vacuum.
    pub async fn purge_old_copies(&self) -> Result<()> {
        let backend = self.backend.clone();
        let purging = tokio::task::spawn_blocking(move || backend.purge_old_copies());
        purging.await.map_err(DbError::new)?
    }

    /// Checks that the database answers reads and takes writes.
    pub async fn check(&self) -> Result<()> {
        // Anyone may ask for a check, so the checks take turns.
        let _turn = self.checking.lock().await;
        self.read(|db| db.value::<i64>("SELECT count(*) FROM accounts", &[]))
            .await?;
        // An empty transaction would succeed on a full disk.
        self.write_in(WriteScope::HOUSEKEEPING, |batch| {
            let insert = "INSERT INTO counters (name, value) VALUES ('check', 0)";
            batch.db.execute(insert, &[])?;
            let delete = "DELETE FROM counters WHERE name = 'check'";
            batch.db.execute(delete, &[])
        })
        .await
    }

    /// Brings the indexes up to date, so that the next start has nothing to recover, and leaves
    /// SQLite's main file whole by itself, for whoever copies only that file.
    pub async fn finish(&self) -> Result<()> {
        self.catch_up_indexes().await?;
        tokio::task::block_in_place(|| self.backend.close())
    }
}
