//! One person's data: finding all of it for an export, and erasing it.

mod erasure;
mod lookup;
mod mentions;
mod personal_data;

pub use self::lookup::PersonRecords;
pub use self::personal_data::PersonalData;
