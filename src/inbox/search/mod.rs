//! Searching messages and chats by their text, and the index that makes it quick.
//!
//! A loop of its own (`indexer.rs`) builds the index from the log. The index only gives candidates, and a search
//! (`messages.rs`, `chats.rs`) checks each against the stored text. What the index has not reached yet is read from
//! the log, so a result never depends on how far the index has come. The same holds for a message whose text has
//! grown since it was indexed (`stale.rs`).
//!
//! All that differs between the two databases is behind the trait in `engine.rs`.

mod chats;
mod engine;
mod fts5;
mod gin;
mod index;
mod indexer;
mod matching;
mod messages;
mod rebuild;
mod stale;

pub use self::index::SearchIndex;
pub use self::stale::mark_search_entry_stale;
