//! The WhatsApp Cloud API, which Meta serves and 360dialog passes on.

mod blocks;
mod business;
mod client;
mod media;
mod proof;
mod read;
pub mod write;

pub use self::client::{CloudClient, Endpoints};
pub use self::read::{Destination, read_webhook};
use crate::config::NumberSettings;
use crate::domain::ids::NumberId;

/// A business number, with each name that a webhook may call it by.
pub struct HookNumber {
    pub id: NumberId,
    /// The digits of the phone number, with no `+`.
    pub phone: String,
    pub phone_number_id: Option<String>,
    pub waba_id: Option<String>,
}

impl From<&NumberSettings> for HookNumber {
    fn from(number: &NumberSettings) -> Self {
        Self {
            id: number.id.clone(),
            phone: number.phone.clone(),
            phone_number_id: number.phone_number_id.clone(),
            waba_id: number.waba_id.clone(),
        }
    }
}
