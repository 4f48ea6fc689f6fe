//! Conversations: their history and their 24-hour window.

mod history;
mod windows;
