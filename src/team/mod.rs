mod agents;
mod groups;
mod users;

pub use self::agents::{Agent, AgentChange, Agents};
pub use self::users::Team;
