//! All the open sockets of this node: admitting and closing them, their limits, and what an operator sees of them.

pub mod bot;
mod quota;
pub mod registry;
pub mod tap;
