//! Who customers are, as their phone numbers and BSUIDs come, go and change.
//!
//! `resolution` has the rules, and no SQL. `directory` gives them the database to work on.

mod blocks;
mod directory;
mod lookup;
mod merges;
mod opt_outs;
mod prefetch;
mod resolution;
mod shared;

pub use self::blocks::{Blocks, ProviderBlock};
pub use self::directory::{
    AccountNumber, conversation_of, conversations_of, follow_change, learn_aliases, meet,
};
pub use self::lookup::{FORWARDING, People};
pub use self::merges::MergeHooks;
pub use self::opt_outs::set_opt_out;
pub use self::prefetch::{AnnouncedSenders, announce_sender, prefetch_senders};
pub use self::resolution::Encounter;
pub use self::shared::{Activation, CODE_LASTS, SharedNumbers, guest_for, may_write_to};
