//! The business numbers in the settings, ready for use.

use std::collections::{BTreeMap, HashMap};

use anyhow::Context;

use super::pace::Pacer;
use crate::config::{self, Settings};
use crate::domain::ids::{AccountId, NumberId};
use crate::providers::{Provider, meta};

pub struct Number {
    pub id: NumberId,
    pub account: AccountId,
    /// With its `+`.
    pub phone: String,
    pub provider: Provider,
    pub(super) pacer: Pacer,
}

pub struct Numbers {
    by_id: BTreeMap<NumberId, Number>,
    meta_hooks: HashMap<AccountId, meta::Hook>,
}

impl Numbers {
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        let mut by_id = BTreeMap::new();
        let mut meta_hooks = HashMap::<_, meta::Hook>::new();
        // Made only when needed: it loads the system's certificates.
        let mut http = None;
        for number in &settings.numbers {
            let provider = match &number.provider {
                config::Provider::Sandbox => Provider::Sandbox,
                config::Provider::Meta(meta) => {
                    let hook = meta_hooks.entry(number.account.clone()).or_default();
                    hook.add(&number.id, meta);
                    let http = match &http {
                        Some(shared) => shared,
                        None => http.insert(meta::http_client(settings.timeouts.provider)?),
                    };
                    let client = meta::Client::new(http.clone(), meta);
                    Provider::Meta(client.with_context(|| format!("number {}", number.id))?)
                }
            };
            let ready = Number {
                id: number.id.clone(),
                account: number.account.clone(),
                phone: format!("+{}", number.phone),
                provider,
                pacer: Pacer::new(number.pace),
            };
            by_id.insert(number.id.clone(), ready);
        }
        Ok(Self { by_id, meta_hooks })
    }

    /// `None` for another account's number too.
    pub fn get(&self, account: &AccountId, id: &str) -> Option<&Number> {
        self.by_id
            .get(id)
            .filter(|number| number.account == *account)
    }

    /// Empty when the number is no longer in the settings.
    pub fn phone(&self, account: &AccountId, id: &str) -> &str {
        self.get(account, id).map_or("", |number| &number.phone)
    }

    pub fn all(&self) -> impl Iterator<Item = &Number> {
        self.by_id.values()
    }

    pub fn sandboxes(&self) -> impl Iterator<Item = &Number> {
        (self.all()).filter(|number| matches!(number.provider, Provider::Sandbox))
    }

    pub fn meta_hook(&self, account: &str) -> Option<(&AccountId, &meta::Hook)> {
        self.meta_hooks.get_key_value(account)
    }
}
