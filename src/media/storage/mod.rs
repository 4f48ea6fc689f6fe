//! Where files' bytes are kept: in the data folder, in an S3 bucket, or in a cluster's database.
//!
//! Every file is streamed. It is first spooled to local disk, where it is measured and hashed, so only whole and
//! checked files are ever kept.

mod chunks;
mod files;
mod parts;
mod s3;
mod spool;

pub use self::files::Files;
pub use self::s3::check_bucket;
pub use self::spool::{Spool, SpoolError, Spooled};
