//! Conversations and their messages: finding them, listing them, and keeping their 24-hour windows.

mod cache;
mod history;
mod holds;
mod latest;
mod listing;
mod messages;
mod rows;
mod summaries;
mod windows;

pub use self::cache::{ConversationCache, ConversationState, forget, has_changed, recent_senders};
pub use self::history::{History, Listing, latest_messages};
pub(crate) use self::holds::is_first_held;
pub use self::holds::{
    HeldEvents, HeldEventsFlag, has_held_events, hold_message, is_holding, prefetch_holds,
    release_held, stop_awaiting_transcript,
};
pub use self::latest::has_customer_written;
pub(crate) use self::latest::{is_writing_sql, is_written_since};
pub use self::listing::ConversationFilter;
pub use self::messages::{MessageFilter, Messages, ask_for_message, message_in, messages_in};
pub use self::rows::{
    CONVERSATION_COLUMNS, Conversations, count_chat, create, find, load, read_conversation,
    read_place, save_window, set_contact, with_current_window, write_to_each,
};
pub(crate) use self::rows::{conversation_columns, current_id};
pub use self::summaries::{Summary, ask_for_summary};
pub use self::windows::{pass_on_deadline, watch_window};
