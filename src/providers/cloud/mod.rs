//! The WhatsApp Cloud API, which Meta serves and 360dialog passes on.

mod business;
mod client;
mod media;
mod read;
pub mod write;

pub use self::client::{Client, Endpoints};
pub use self::media::Located;
pub use self::read::{Destination, read_webhook};
