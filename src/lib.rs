//! Replyline: a self-hosted WhatsApp relay.
//!
//! The public interface is the wire, the command line and the settings. This library exists for the
//! binary, the tests and the fuzzers, and promises nothing: any item in it may change in any release.
//! `docs/architecture.md` shows the way through the code.

#![doc(hidden)]
#![cfg_attr(not(test), warn(unused_crate_dependencies))]

mod accounts;
mod actors;
mod api;
mod backup;
pub mod cli;
mod cluster;
mod config;
mod contacts;
mod conversations;
mod db;
mod diagnostics;
mod domain;
mod inbox;
mod ingest;
pub mod internals;
mod json;
mod links;
mod log;
mod logging;
mod media;
mod memory;
mod metrics;
mod numbers;
mod outbound;
mod people;
mod providers;
mod retention;
mod routing;
mod sending;
mod supervision;
mod team;
mod text_search;
mod transcripts;
mod webhooks;
mod wiring;
mod worker_groups;
