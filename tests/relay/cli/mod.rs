//! The command line.

mod commands;
mod doctor;
