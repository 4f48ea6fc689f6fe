//! Files that customers and businesses send.

mod downloads;
mod uploads;
