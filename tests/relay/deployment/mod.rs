//! The relay in production: behind a proxy, monitored, and on a machine that fails.

mod faults;
mod monitoring;
mod tls;
