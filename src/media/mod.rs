mod fetcher;
mod import;
mod records;
mod storage;

pub use self::fetcher::FileFetcher;
pub use self::import::{Media, Purpose, type_of};
pub use self::records::{
    FileRecords, StoredFile, expect_file, forget_file, forget_upload, show_file_in, upload_of,
};
pub use self::storage::{Chunks, Files, Spool, SpoolError, Spooled, check_bucket, chunks_of};
