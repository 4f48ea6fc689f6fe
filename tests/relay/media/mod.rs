//! Files that customers and businesses send.

mod buckets;
mod downloads;
mod names_and_types;
mod uploads;
