//! Deleting data. There are two jobs:
//!
//! - `expiry/` deletes what is past its age. [`Sweeper`] runs it as a background loop.
//! - `person/` finds all that an account has of one person, for export, and erases it. [`PersonalData`] offers that.
//!
//! Both take rows out through `removal.rs`, and leave what lies outside the transaction to `cleanup.rs`. Unlike
//! other features, this one deletes from the tables of the features below it directly.

mod cleanup;
mod expiry;
mod person;
mod removal;

pub use self::expiry::Sweeper;
pub use self::person::{PersonRecords, PersonalData};
