//! An account's team: its users, what each may do, who has which chat, and what they did with it.
//!
//! Every serialised form in this module is stored.

mod assignment;
mod event;
mod grants;
mod permissions;
mod user;

pub use self::assignment::{Assignment, Directive, MAX_MOVES_BY_RULES, Rule};
pub use self::event::{Change, Tag, TeamEvent};
pub use self::grants::{Action, Grants};
pub use self::permissions::{Permissions, PermissionsChange, Reach, Role};
pub use self::user::{MAX_USERNAME_CHARS, User, UserChange, UserDetails, Username};
