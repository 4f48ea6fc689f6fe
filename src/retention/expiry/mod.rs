//! Expiry by age: deleting the events, messages and files that are older than the settings allow.

mod steps;
mod sweeper;

pub use self::sweeper::Sweeper;
