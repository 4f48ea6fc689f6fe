//! What an operator asks of the log: how much traffic there has been, and what became of one message.

mod reader;
mod tally;
mod traffic;
mod trail;

pub use self::reader::Diagnostics;
pub use self::tally::Period;
pub use self::trail::Trail;
