//! Removing old data.

mod expiry;
