//! Contact lists that come from other services.

mod providers;
