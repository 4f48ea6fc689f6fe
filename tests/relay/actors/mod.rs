//! The connection and conversation actors: delivery to sockets, limits and crashes.

mod crashes;
mod delivery;
mod limits;
