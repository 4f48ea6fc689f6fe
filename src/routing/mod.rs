//! Who gets a conversation's messages, and who may see or answer it. The pure rules are in `domain::routing`.

mod access;
mod overrides;
mod table;
mod takeovers;
mod viewer;

pub use self::access::Access;
pub use self::overrides::{merge_overrides, set_override};
pub use self::table::{
    RoutingCache, RoutingTable, ask_for_routing, change_routing, owner_of_shared, route, route_now,
    routing_of,
};
pub use self::takeovers::pause_for_echo;
pub use self::viewer::Viewer;
pub(crate) use self::viewer::is_visible;
