//! How a provider is registered, and what it is given when a number is set up.

use std::cell::OnceCell;
use std::sync::Arc;

use super::sandbox::SandboxHost;
use super::{HookRoute, Hooks, Provider, http_client};
use crate::config::{AccountSettings, NumberSettings, ProviderReader, Settings};

/// All that the relay knows of a provider before it has a number.
pub struct ProviderKind {
    /// The provider's name in a sentence.
    pub title: &'static str,
    pub settings: ProviderReader,
    /// The routes that the provider posts its webhooks to.
    pub hook_routes: &'static [HookRoute],
    /// Makes the client of one number, and adds the number to the hooks that speak for it.
    pub set_up_number: SetUpNumber,
    /// Adds the hooks that depend on an account's own settings. It runs after all numbers are set up.
    pub set_up_account: Option<fn(&AccountSettings, &mut Hooks)>,
}

type SetUpNumber =
    fn(&NumberSettings, &ProviderEnvironment<'_>, &mut Hooks) -> anyhow::Result<Box<dyn Provider>>;

/// What the clients of all numbers share.
pub struct ProviderEnvironment<'a> {
    pub settings: &'a Settings,
    /// This is `None` in a command that only checks the settings.
    pub sandbox_host: Option<Arc<dyn SandboxHost>>,
    http: OnceCell<reqwest::Client>,
}

impl<'a> ProviderEnvironment<'a> {
    pub fn new(settings: &'a Settings, sandbox_host: Option<Arc<dyn SandboxHost>>) -> Self {
        Self {
            settings,
            sandbox_host,
            http: OnceCell::new(),
        }
    }

    /// Returns the one pool of connections. It is made when first needed, since it loads the system's certificates.
    pub fn http(&self) -> anyhow::Result<reqwest::Client> {
        if let Some(client) = self.http.get() {
            return Ok(client.clone());
        }
        let client = http_client(self.settings.timeouts.provider)?;
        Ok(self.http.get_or_init(|| client).clone())
    }
}
