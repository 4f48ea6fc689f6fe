//! Each account's event log: appending to it, reading it, its indexes, and the bus that fans events out.

mod append;
mod backlog;
mod bus;
mod feed;
mod gaps;
mod index_rows;
mod journal;
mod key_filter;
mod messages;
mod read;
mod repeats;
mod rewinds;

pub use self::append::{
    NewEvent, announce_append, append, append_news, append_with_message, appended_to,
    backlog_messages_after, current_window, has_unindexed_events, is_merging, last_seq,
    prefetch_heads,
};
pub use self::backlog::{Backlog, SharedBacklog};
pub use self::bus::{Bus, Delivery, ListenerQueue, Published, Redis, RedisQueue, Subscription};
pub use self::feed::{Feed, FeedItem};
pub use self::gaps::fill_gaps;
pub use self::journal::{LogHooks, LogJournal};
pub(crate) use self::messages::message_columns;
pub use self::messages::{
    AFTER_MESSAGE, insert_messages, read_message, read_message_if_present, rewrite_message,
};
pub use self::read::{
    EventLog, all_heads, event_at, head, position_at, statuses_after, trimmed_seq,
};
pub use self::repeats::{announce_key, find_key, prefetch_keys, remember_key};
pub use self::rewinds::{RewindGaps, skip_lost_accounts, skip_lost_events};
