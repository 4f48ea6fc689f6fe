//! What an operator looks at and manages: traffic, bots, a message's trail, keys, metrics and people's data.

pub mod bots;
pub mod keys;
pub mod metrics;
pub mod people;
pub mod traffic;
pub mod trail;
