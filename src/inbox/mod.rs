mod assignments;
mod chats;
mod entries;
mod history;
mod indexer;
mod merges;
mod records;
mod search;
mod search_index;
mod taggings;

pub use self::assignments::{AssignmentChange, Assignments, apply_rules, free_chats_of};
pub use self::chats::{Chat, ChatFilter, Chats, merge_marks, no_such_chat};
pub use self::entries::{Entry, EntryFilter};
pub use self::history::{HistoryFilter, HistoryKind};
pub use self::merges::follow_merge;
pub use self::records::{Directory, InboxRecords, RecordKind};
pub use self::search_index::SearchIndex;
pub use self::taggings::Tagging;
