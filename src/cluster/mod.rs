//! Several nodes on one database: each holds a lease, and the others take over the work of a node whose lease ends.

mod failover;
mod leases;
mod takeover;

pub use self::failover::FailoverGuard;
pub use self::leases::Membership;
pub use self::takeover::hold_lease;
