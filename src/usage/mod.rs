//! Counting delivered messages by number, day, category and pricing type.
//!
//! The counter is a reader of the log, as the search index is. It takes statuses in steps of many events, so a message
//! costs the writer no commit of its own, and an upgrade fills the counts in from the stored log. `domain/usage.rs` has
//! the rule for one message.

mod counter;
mod payment_faults;
mod report;
mod tally;

pub use self::counter::{Usage, count_before_removal};
pub use self::payment_faults::payment_faults;
pub use self::report::UsageRow;
