//! get.chat's dialect. `inbox` tests the rules behind it.

mod business;
mod live;
