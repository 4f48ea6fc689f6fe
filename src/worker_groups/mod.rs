//! Worker groups: several bots that share an account's events, so that each event goes to one of them.
//!
//! `rules/` decides who gets what, with no I/O. `records.rs` stores each group's roster and its parked events. The
//! socket's side is `actors/connection/member.rs`.

mod records;
mod rules;

pub use self::records::{GroupFilter, Synced, WorkerGroups, handling_of, remove_groups_of};
pub use self::rules::{Handling, Member, Report, Share};
