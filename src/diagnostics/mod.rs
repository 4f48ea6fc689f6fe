mod tally;
mod traffic;
mod trail;

pub use self::traffic::Diagnostics;
pub use self::trail::Trail;
