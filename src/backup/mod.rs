//! Copying all of a database's rows: into a backup, out of one, and from SQLite to PostgreSQL.

mod copy;
mod snapshot;

pub use self::copy::{NOT_EMPTY, has_data};
pub use self::snapshot::Snapshot;
