//! The database: backups, and the data that earlier releases wrote.

mod backups;
mod stored;
