mod erasure;
mod expiry;
mod mentions;
mod removal;
mod scrub;
mod sweeper;

pub use self::erasure::{Dossier, PersonalData};
pub use self::expiry::Sweeper;
