//! Changing an account's team: its users, their groups, and its agents.
//!
//! Users are stored and read in `accounts`. Changing one is here, above `inbox`, `routing` and `webhooks`, because
//! it reaches into them: a user who is deactivated also loses their chats and their place in routing.

mod agents;
mod groups;
mod users;

pub use self::agents::{Agent, AgentChange, Agents};
pub use self::groups::GroupChange;
pub use self::users::Team;
