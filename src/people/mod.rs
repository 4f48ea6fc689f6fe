mod activation_codes;
mod aliases;
mod merges;
mod prefetch;
mod shared_numbers;

pub use self::activation_codes::CODE_LASTS;
pub use self::aliases::{
    AccountNumber, Encounter, FORWARDING, People, conversation_of, conversations_of, follow_change,
    learn_aliases, meet,
};
pub use self::merges::MergeHooks;
pub use self::prefetch::{AnnouncedSenders, announce_sender, prefetch_senders};
pub use self::shared_numbers::{Activation, SharedNumbers, guest_for, may_write_to};
