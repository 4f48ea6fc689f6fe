mod kept;
mod updates;

pub use self::updates::Ingest;
