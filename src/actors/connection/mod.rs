//! One socket. Its actor moves bytes, its session decides what they mean, and the other files hold its state.

pub mod actor;
pub mod control;
mod deadlines;
mod incoming;
pub mod member;
pub mod receipt;
pub mod session;
