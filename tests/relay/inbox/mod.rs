//! The team inbox.

mod chats;
mod hand_off;
mod search;
