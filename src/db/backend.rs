//! The one seam between SQLite and PostgreSQL.
//!
//! No feature asks which database it runs on. It reads the property that it depends on from the
//! [`Profile`], and where one query cannot serve both databases, it gives both forms in a [`PerBackend`].

use std::time::Duration;

use super::connection::DbConnection;
use super::error::Result;

/// A database that has been opened and migrated.
pub trait Backend: Send + Sync {
    fn profile(&self) -> &'static Profile;

    /// Opens one more connection for reading.
    fn connect(&self) -> Result<DbConnection>;

    /// Opens a connection to where the search index is kept.
    fn connect_to_search_index(&self) -> Result<DbConnection> {
        self.connect()
    }

    /// Removes the old copies of deleted rows from the database's files, where that is the relay's job.
    fn purge_old_copies(&self) -> Result<()> {
        Ok(())
    }

    /// Leaves the database's files in their simplest state, at a clean stop.
    fn close(&self) -> Result<()> {
        Ok(())
    }
}

/// How the relay must work on one kind of database.
pub struct Profile {
    /// No other node writes, so the writer's memory stays true from one transaction to the next.
    pub is_only_writer: bool,
    /// Writes lock only their accounts' shards, so several writers can work side by side.
    pub locks_by_shard: bool,
    /// How many batches of short reads may be under way at once. A second one hides half of a round trip.
    pub lookup_batches: usize,
    /// The log's indexes are held in memory, and written some time after their events.
    pub defers_indexes: bool,
    /// Each query is a round trip, so the writer makes a batch's look-ups together before it runs the batch.
    pub prefetches: bool,
    /// After a busy batch, the writer waits a moment for the next one to fill.
    pub waits_to_fill_batches: bool,
    /// How long a provider's webhook waits for its write. A database across a network can hang.
    pub ingest_timeout: Option<Duration>,
    /// Other nodes send on the same numbers, so the order and the pace of sends are kept in the database.
    pub coordinates_sends: bool,
    /// How often to look for files that other nodes have left to fetch.
    pub fetch_poll: Duration,
    /// How often to look for changes to webhooks. A lone node hears of its own at once.
    pub webhook_poll: Duration,
    /// There is no data folder, so files' bytes are kept in the database unless there is a bucket.
    pub keeps_files: bool,
    /// The search index is in a file of its own, with its own connections.
    pub has_search_file: bool,
    /// Above this many events a second, search indexing waits, so that it takes no time from a burst.
    pub busy_events_per_second: i64,
}

pub(super) static SQLITE: Profile = Profile {
    is_only_writer: true,
    locks_by_shard: false,
    lookup_batches: 1,
    defers_indexes: true,
    prefetches: false,
    waits_to_fill_batches: true,
    ingest_timeout: None,
    coordinates_sends: false,
    // A lone node is woken for its fetches. The poll only bounds the harm of a clock that jumps.
    fetch_poll: Duration::from_secs(60),
    webhook_poll: Duration::from_secs(5),
    keeps_files: false,
    has_search_file: true,
    busy_events_per_second: 5000,
};

pub(super) static POSTGRES: Profile = Profile {
    is_only_writer: false,
    locks_by_shard: true,
    lookup_batches: 2,
    defers_indexes: false,
    prefetches: true,
    waits_to_fill_batches: false,
    ingest_timeout: Some(Duration::from_secs(8)),
    coordinates_sends: true,
    fetch_poll: Duration::from_secs(1),
    webhook_poll: Duration::from_millis(250),
    keeps_files: true,
    has_search_file: false,
    // The search index shares its server with the log.
    busy_events_per_second: 500,
};

/// A query or a function in its two forms. [`DbConnection::choose`] picks one.
pub struct PerBackend<T> {
    pub sqlite: T,
    pub postgres: T,
}
