//! The relay's HTTP and WebSocket interface, with one folder for each dialect.

mod breaking_changes;
mod cloud;
mod getchat;
mod native;
mod pipes;
mod sinch;
mod wassist;
mod web;
