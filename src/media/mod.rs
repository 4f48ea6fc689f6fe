//! Files: those that customers send, and those that callers give us to send.
//!
//! `storage/` keeps the bytes ([`Files`]), and `records/` what the database knows of each file ([`FileRecords`]).
//! [`Media`] uses both to serve callers, and [`FileFetcher`] to fetch customers' files from the providers. The rules
//! about types and sizes are in `domain/files.rs`.

mod fetcher;
mod import;
mod lookup;
mod records;
mod storage;

pub use self::fetcher::FileFetcher;
pub use self::import::Purpose;
pub use self::lookup::Media;
pub use self::records::{
    FileRecords, StoredFile, expect_file, forget_file, forget_upload, show_file_in, upload_of,
};
pub use self::storage::{Files, Spool, SpoolError, Spooled, check_bucket};
