//! Black-box tests: the real binary, real sockets and a real store. Only providers are faked.
//!
//! Each folder tests one feature, and most are named after a folder of `src/`. `support` holds what
//! the tests share.

mod accounts;
mod actors;
mod api;
mod cli;
mod cluster;
mod config;
mod contacts;
mod conversations;
mod costs;
mod db;
mod deployment;
mod examples;
mod inbox;
mod ingest;
mod media;
mod people;
mod protocol;
mod providers;
mod retention;
mod routing;
mod sending;
mod supervision;
mod support;
mod transcripts;
mod turns;
mod webhooks;
mod worker_groups;
