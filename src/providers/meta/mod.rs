//! Meta's WhatsApp Cloud API.

mod client;
mod hook;
mod items;
mod webhook;

pub use client::{Client, http_client};
pub use hook::Hook;
pub use webhook::read_webhook;
