//! This dialect's format for our webhooks.
