//! Sending replies: recording each one, calling its provider in order and at its pace, and following its statuses.

mod conditions;
mod drafts;
mod lanes;
mod menus;
mod merges;
mod orphans;
mod outages;
mod outbox;
mod pace;
mod parts;
mod receipts;
mod recording;
mod records;
mod resends;
mod responder;
mod standing;
mod statuses;
mod stored_send;
mod typing;
mod uploads;
mod waiting;
mod worker;

pub use self::conditions::{PrefetchedConditions, prefetch_conditions};
pub use self::drafts::{Drafts, with_file};
pub use self::lanes::SendLaneId;
pub use self::menus::{note_said, with_choice};
pub use self::merges::{SplitLanes, follow_merge};
pub use self::orphans::{mark_all_as_cut_short, mark_as_cut_short_except};
pub use self::outages::Outages;
pub use self::outbox::Outbox;
pub use self::pace::{NextSlots, prefetch_slots};
pub use self::receipts::ReadReceipts;
pub use self::recording::{PrefetchedTargets, prefetch_targets};
pub use self::records::SendRecords;
pub use self::resends::FailedSendFilter;
pub use self::responder::Responder;
pub use self::statuses::{apply_status, keep_early};
pub use self::stored_send::{
    PrefetchedSends, announce_send, announce_send_known_as, forget_prefetched_sends, prefetch_sends,
};
pub use self::uploads::Uploader;
pub use self::waiting::cancel_for_erasure;
