//! The endpoints at which providers post their webhooks.

use std::any::Any;

use foldhash::HashMap;
use reqwest::header::HeaderMap;

use crate::domain::failure::Failure;
use crate::domain::ids::AccountId;
use crate::domain::inbound::Update;
use crate::domain::time::Timestamp;

/// A route that takes one provider's webhooks.
pub struct HookRoute {
    /// The route ends with one parameter, which names an account or a number.
    pub path: &'static str,
    /// The answer when the parameter names no endpoint. It must be the answer to a wrong signature
    /// too, so that names cannot be probed.
    pub refusal: &'static str,
    /// Answers a GET, for a provider that verifies the URL before it posts to it.
    pub handshake: Option<Handshake>,
}

/// Is given the endpoint's hook, if there is one, and the query's parameters. Returns the answer's body.
type Handshake = fn(Option<&dyn Hook>, &[(String, String)]) -> Result<String, Failure>;

impl HookRoute {
    /// Returns the path with `name` in place of the parameter.
    pub fn path_for(&self, name: &str) -> String {
        let start = self.path.split('{').next().unwrap_or_default();
        format!("{start}{name}")
    }
}

/// One posted webhook.
pub struct HookRequest<'a> {
    /// The account that the endpoint belongs to.
    pub account: &'a AccountId,
    pub headers: &'a HeaderMap,
    pub body: &'a [u8],
    pub now: Timestamp,
}

/// The receiver at one endpoint.
pub trait Hook: Any + Send + Sync {
    /// Checks that the provider sent the request, and reads it.
    ///
    /// Only a request that is not the provider's is an error. What cannot be read comes back as `Update::Kept`.
    fn receive(&self, request: &HookRequest<'_>) -> Result<Vec<Update>, Failure>;
}

pub struct HookEndpoint {
    pub account: AccountId,
    pub hook: Box<dyn Hook>,
}

/// All endpoints, by their paths.
#[derive(Default)]
pub struct Hooks(HashMap<String, HookEndpoint>);

impl Hooks {
    pub fn get(&self, path: &str) -> Option<&HookEndpoint> {
        self.0.get(path)
    }

    pub fn insert(&mut self, path: String, account: &AccountId, hook: impl Hook) {
        let endpoint = HookEndpoint {
            account: account.clone(),
            hook: Box::new(hook),
        };
        self.0.insert(path, endpoint);
    }

    /// Changes a hook that several numbers share, and makes it first if the path has none.
    pub fn update<H: Hook + Default>(
        &mut self,
        path: String,
        account: &AccountId,
        change: impl FnOnce(&mut H),
    ) {
        let existing = self.0.remove(&path).and_then(|endpoint| {
            let hook: Box<dyn Any> = endpoint.hook;
            hook.downcast::<H>().ok()
        });
        let mut hook = existing.unwrap_or_default();
        change(&mut hook);
        self.insert(path, account, *hook);
    }
}
