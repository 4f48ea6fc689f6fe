//! The services that carry messages to and from WhatsApp.
//!
//! Each provider is a folder that implements [`Provider`] and describes itself in a [`ProviderKind`].
//! Nothing outside that folder names it, apart from its line in [`KINDS`].

pub mod checkup;
pub mod cloud;
mod dialog360;
mod hooks;
mod http;
mod meta;
mod provider;
pub mod retry;
pub mod sandbox;
mod setup;
pub mod sinch;

pub use self::hooks::{Hook, HookEndpoint, HookRequest, HookRoute, Hooks};
pub use self::http::http_client;
pub use self::provider::{
    BusinessApi, ChargeRow, Charges, Download, MAX_PHOTO_BYTES, Outgoing, Provider,
};
pub use self::setup::{ProviderEnvironment, ProviderKind};
use crate::config::ProviderReader;

/// Every provider that the relay knows.
pub static KINDS: &[&ProviderKind] = &[&meta::KIND, &dialog360::KIND, &sinch::KIND, &sandbox::KIND];

/// Returns what `Settings::load` needs to read the providers' own settings.
pub fn settings_readers() -> Vec<ProviderReader> {
    KINDS.iter().map(|kind| kind.settings).collect()
}

/// Finds a provider by the value of the `provider` setting.
pub fn kind_named(name: &str) -> Option<&'static ProviderKind> {
    KINDS
        .iter()
        .copied()
        .find(|kind| kind.settings.name == name)
}
