//! The business numbers in the settings, each with its provider's client and its pace.

mod business;
mod failed_fetches;
mod number;
mod pace;
mod registry;

pub use self::business::{Business, photo_type};
pub use self::number::Number;
pub use self::registry::{NumberSet, Numbers};
