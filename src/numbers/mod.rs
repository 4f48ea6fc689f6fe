mod client;
mod failed_fetches;
mod pace;
mod photo;
mod registry;
mod sandbox;

pub use self::client::{ProviderClient, ProviderClients};
pub use self::photo::photo_type;
pub use self::registry::{Number, Numbers, Prepared};
