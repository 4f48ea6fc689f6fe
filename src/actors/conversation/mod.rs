//! One conversation. A request is dispatched to the conversation's actor, which checks replies one at a time.

pub mod active;
mod actor;
mod claims;
pub mod dispatch;
