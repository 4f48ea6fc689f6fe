//! Sending messages to customers.

mod outages;
mod outbox;
mod outgoing;
mod resends;
mod statuses;
mod widgets;
