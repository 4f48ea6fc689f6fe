//! The settings file.

mod reload;
mod settings;
