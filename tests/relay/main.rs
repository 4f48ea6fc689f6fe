//! Black-box tests: the real binary, real sockets and a real store. Only Meta is faked.

mod cluster;
mod commands;
#[cfg(feature = "corpus-tests")]
mod corpus;
mod crashes;
mod delivery;
mod examples;
mod groups;
mod history;
mod limits;
mod outbox;
mod protocol;
mod replies;
mod sandbox;
mod scopes;
mod settings;
mod statuses;
mod support;
mod webhooks;
