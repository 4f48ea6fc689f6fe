//! Sending messages to customers.

mod outbox;
mod outgoing;
mod statuses;
