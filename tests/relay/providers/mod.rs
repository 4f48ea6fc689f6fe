//! Providers other than Meta, which most other tests use.

mod dialog360;
mod faults;
mod sandbox;
mod sinch;
