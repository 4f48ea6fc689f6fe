//! What the database knows of files: each file and its messages, the queue of fetches, and copies at providers.

mod fetches;
mod files;
mod uploads;

pub use self::fetches::{Fetch, expect_file};
pub use self::files::{FileRecords, StoredFile, forget_file, show_file_in};
pub use self::uploads::{forget_upload, upload_of};
