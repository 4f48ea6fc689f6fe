//! Putting the features together into one relay, and running its background loops.

mod database;
mod lifecycle;
mod relay;
mod sandbox;

pub use self::database::open_for_command;
pub use self::relay::Relay;
