//! Who gets a conversation's messages, and who may see or answer it. The pure rules are in `domain::routing`.

mod access;
mod table;
mod viewer;

pub use self::access::Access;
pub use self::table::{
    RoutingCache, RoutingTable, change_routing, merge_overrides, owner_of_shared, route,
    routing_of, set_override,
};
pub use self::viewer::Viewer;
pub(crate) use self::viewer::is_visible;
