mod leases;
mod takeover;

pub use self::leases::Membership;
pub use self::takeover::hold_lease;
