//! The relay's own routes and frames.

mod apps;
mod generic;
mod operations;
