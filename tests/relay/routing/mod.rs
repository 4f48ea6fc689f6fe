//! Who gets a message: a number's default, a conversation's override, and the lifecycle events.

mod agents;
mod audiences;
mod changes;
mod shared_numbers;

const MAIN: &str = "phone-numbers/15550101001";
