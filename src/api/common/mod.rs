//! The wire shapes that several dialects use: requests to send, files in and out, and views of messages.

pub mod cloud_webhook;
pub mod download;
mod file_reply;
mod markdown;
pub mod send_request;
pub mod upload;
pub mod views;
