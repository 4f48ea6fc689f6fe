//! The shared inbox: the list of chats, who is assigned to each, tags, rules, read marks and search.
//!
//! A chat is a conversation as the team sees it, and an entry is one of its messages. [`Chats`] reads both for one
//! viewer, [`Assignments`] decides who has a chat, and [`InboxRecords`] keeps tags and the account's other short
//! lists. The free functions run inside other features' transactions.

mod assignments;
mod chat_list;
mod chats;
mod entries;
mod handoffs;
mod history;
mod marks;
mod merges;
mod records;
mod rules;
mod search;
mod taggings;

pub use self::assignments::{AssignmentChange, Assignments, free_chats_of};
pub use self::chat_list::{Chat, ChatFilter};
pub use self::chats::{Chats, no_such_chat};
pub use self::entries::{Entry, EntryFilter};
pub use self::handoffs::Handoff;
pub use self::history::{HistoryFilter, HistoryKind};
pub use self::merges::{follow_merge, merge_marks};
pub use self::records::{Directory, InboxRecords, RecordKind};
pub use self::rules::apply_rules;
pub use self::search::{SearchIndex, mark_search_entry_stale};
pub use self::taggings::Tagging;
