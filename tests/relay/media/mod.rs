//! Files that customers and businesses send.

mod buckets;
mod downloads;
mod uploads;
