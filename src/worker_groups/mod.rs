mod records;
mod rules;

pub use self::records::{GroupFilter, Synced, WorkerGroups, handling_of};
pub use self::rules::{Handling, Member, Report, Share};
