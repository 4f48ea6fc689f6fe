//! The accounts and business numbers in the settings, ready for use. A reload replaces them all at once.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use anyhow::Context;
use arc_swap::ArcSwap;

use super::failed_fetches::FailedFetches;
use super::pace::Pacer;
use crate::config::{self, Settings};
use crate::domain::access::{Scope, out_of_scope};
use crate::domain::credential::Secret;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{AccountId, NumberId};
use crate::providers::cloud::write::Metadata;
use crate::providers::{Provider, cloud, dialog360, http_client, meta, sinch};

pub struct Number {
    pub id: NumberId,
    pub account: AccountId,
    /// With its `+`.
    pub phone: String,
    /// How the Cloud API's shapes name it: by its id there, or else by ours.
    pub cloud_id: String,
    pub waba_id: Option<String>,
    /// It serves other accounts too.
    pub is_shared: bool,
    pub provider_name: &'static str,
    pub provider: Provider,
    pub pacer: Arc<Pacer>,
    /// For a provider that blocks a number whose fetches fail often.
    pub failed_fetches: Option<FailedFetches>,
}

impl Number {
    /// Empty for a number that is no longer in the settings.
    pub fn metadata(number: Option<&Self>) -> Metadata<'_> {
        Metadata {
            phone: number.map_or("", |number| &number.phone),
            phone_number_id: number.map_or("", |number| &number.cloud_id),
        }
    }

    /// How the Cloud API's shapes name its business account.
    pub fn business_account(&self) -> &str {
        self.waba_id.as_ref().unwrap_or(&self.cloud_id)
    }

    fn serves(&self, account: &AccountId) -> bool {
        self.account == *account || self.is_shared
    }
}

#[derive(Default)]
pub struct Prepared {
    pub accounts: Vec<AccountId>,
    by_id: BTreeMap<NumberId, Arc<Number>>,
    /// In the order of the settings.
    order: Vec<NumberId>,
    meta_hooks: HashMap<AccountId, meta::Hook>,
    dialog360_hooks: HashMap<NumberId, dialog360::Hook>,
    sinch_hooks: HashMap<NumberId, sinch::Hook>,
    partner_hooks: HashMap<AccountId, dialog360::Hook>,
    /// The 360dialog keys of the accounts that let them sign in.
    sign_in_keys: Vec<(Secret, AccountId)>,
    metrics_token: Option<Secret>,
}

impl Prepared {
    fn new(settings: &Settings, before: &Self) -> anyhow::Result<Self> {
        let mut all = Self {
            metrics_token: settings.metrics_token.clone(),
            ..Self::default()
        };
        // Made only when needed: it loads the system's certificates.
        let mut http = None;
        for number in &settings.numbers {
            let mut http = || match &http {
                Some(shared) => Ok(reqwest::Client::clone(shared)),
                None => {
                    http_client(settings.timeouts.provider).inspect(|new| http = Some(new.clone()))
                }
            };
            let mut cloud = |endpoints| {
                let client = cloud::Client::new(http()?, endpoints)
                    .with_context(|| format!("number {}", number.id));
                client.map(|client| Provider::Cloud(Box::new(client)))
            };
            all.add_hooks(number);
            let (provider_name, provider) = match &number.provider {
                config::Provider::Sandbox => ("sandbox", Provider::Sandbox),
                config::Provider::Meta(own) => ("meta", cloud(meta::endpoints(own))?),
                config::Provider::Dialog360(own) => {
                    ("360dialog", cloud(dialog360::endpoints(own))?)
                }
                config::Provider::Sinch(own) => (
                    "sinch",
                    Provider::Sinch(Box::new(sinch::Client::new(
                        http()?,
                        own,
                        &settings.outbound,
                    ))),
                ),
            };
            let ready = Number {
                id: number.id.clone(),
                account: number.account.clone(),
                phone: format!("+{}", number.phone),
                cloud_id: (number.phone_number_id.clone()).unwrap_or_else(|| number.id.to_string()),
                waba_id: number.waba_id.clone(),
                is_shared: number.is_shared,
                provider_name,
                provider,
                failed_fetches: matches!(number.provider, config::Provider::Dialog360(_))
                    .then(FailedFetches::default),
                // A new one would allow a second burst.
                pacer: (before
                    .by_id
                    .get(&number.id)
                    .map(|known| known.pacer.clone()))
                .filter(|pacer| pacer.pace == number.pace)
                .unwrap_or_else(|| Arc::new(Pacer::new(number.pace))),
            };
            all.by_id.insert(number.id.clone(), Arc::new(ready));
            all.order.push(number.id.clone());
        }
        for account in &settings.accounts {
            all.accounts.push(account.id.clone());
            for number in settings
                .numbers
                .iter()
                .filter(|number| number.account == account.id)
            {
                if let (config::Provider::Dialog360(own), true) =
                    (&number.provider, account.signs_in_with_provider_key)
                {
                    all.sign_in_keys
                        .push((own.api_key.clone(), account.id.clone()));
                }
            }
            if let Some(secret) = &account.partner_secret {
                all.partner_hooks
                    .entry(account.id.clone())
                    .or_default()
                    .secrets = vec![secret.clone()];
            }
        }
        Ok(all)
    }

    fn add_hooks(&mut self, number: &config::Number) {
        match &number.provider {
            config::Provider::Sandbox => {}
            config::Provider::Sinch(settings) => {
                self.sinch_hooks
                    .insert(number.id.clone(), sinch::Hook::new(&number.id, settings));
            }
            config::Provider::Meta(settings) => {
                let hook = self.meta_hooks.entry(number.account.clone()).or_default();
                hook.add(&number.id, &number.phone, settings);
            }
            config::Provider::Dialog360(settings) => {
                let own = self.dialog360_hooks.entry(number.id.clone()).or_default();
                for hook in [
                    own,
                    self.partner_hooks
                        .entry(number.account.clone())
                        .or_default(),
                ] {
                    hook.add(number, settings);
                }
            }
        }
    }

    pub fn sinch_hook(&self, number: &str) -> Option<(&AccountId, &sinch::Hook)> {
        Some((
            &self.by_id.get(number)?.account,
            self.sinch_hooks.get(number)?,
        ))
    }

    pub fn dialog360_hook(&self, number: &str) -> Option<(&AccountId, &dialog360::Hook)> {
        Some((
            &self.by_id.get(number)?.account,
            self.dialog360_hooks.get(number)?,
        ))
    }

    pub fn partner_hook(&self, account: &str) -> Option<(&AccountId, &dialog360::Hook)> {
        self.partner_hooks.get_key_value(account)
    }

    pub fn meta_hook(&self, account: &str) -> Option<(&AccountId, &meta::Hook)> {
        self.meta_hooks.get_key_value(account)
    }
}

#[derive(Default)]
pub struct Numbers(ArcSwap<Prepared>);

impl Numbers {
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        Ok(Self(ArcSwap::from_pointee(Prepared::new(
            settings,
            &Prepared::default(),
        )?)))
    }

    /// Changes nothing until `replace`.
    pub fn prepare(&self, settings: &Settings) -> anyhow::Result<Prepared> {
        Prepared::new(settings, &self.0.load())
    }

    pub fn replace(&self, new: Prepared) {
        self.0.store(Arc::new(new));
    }

    /// For providers' webhooks.
    pub fn hooks(&self) -> Arc<Prepared> {
        self.0.load_full()
    }

    pub fn accounts(&self) -> Vec<AccountId> {
        self.0.load().accounts.clone()
    }

    pub fn has_account(&self, account: &AccountId) -> bool {
        self.0.load().accounts.contains(account)
    }

    pub fn account_with_provider_key(&self, key: &str) -> Option<AccountId> {
        let current = self.0.load();
        Some(
            current
                .sign_in_keys
                .iter()
                .find(|(own, _)| own.matches(key))?
                .1
                .clone(),
        )
    }

    pub fn metrics_token(&self) -> Option<Secret> {
        self.0.load().metrics_token.clone()
    }

    /// `None` for another account's number too, unless it is shared.
    pub fn get(&self, account: &AccountId, id: &str) -> Option<Arc<Number>> {
        self.0
            .load()
            .by_id
            .get(id)
            .filter(|number| number.serves(account))
            .cloned()
    }

    pub fn is_shared(&self, id: &NumberId) -> bool {
        self.0
            .load()
            .by_id
            .get(id)
            .is_some_and(|number| number.is_shared)
    }

    /// Returns `None` for a number that is not shared.
    pub fn owner_of_shared(&self, id: &NumberId) -> Option<AccountId> {
        let current = self.0.load();
        let number = current.by_id.get(id)?;
        number.is_shared.then(|| number.account.clone())
    }

    pub fn is_sandbox(&self, id: &NumberId) -> bool {
        (self.0.load().by_id.get(id))
            .is_some_and(|number| matches!(number.provider, Provider::Sandbox))
    }

    /// Empty when the number is no longer in the settings.
    pub fn phone(&self, account: &AccountId, id: &str) -> String {
        self.get(account, id)
            .map(|number| number.phone.clone())
            .unwrap_or_default()
    }

    pub fn all(&self) -> impl Iterator<Item = Arc<Number>> + use<> {
        Vec::from_iter(self.0.load().by_id.values().cloned()).into_iter()
    }

    /// The account's own, and those that are shared.
    pub fn of(&self, account: &AccountId) -> impl Iterator<Item = Arc<Number>> + use<> {
        let current = self.0.load();
        Vec::from_iter(
            current
                .by_id
                .values()
                .filter(|number| number.serves(account))
                .cloned(),
        )
        .into_iter()
    }

    /// The first of its own in the settings.
    pub fn first_of(&self, account: &AccountId) -> Option<NumberId> {
        let current = self.0.load();
        current
            .order
            .iter()
            .find(|id| current.by_id[*id].account == *account)
            .cloned()
    }
}

impl Numbers {
    pub fn by_id_or_phone(&self, scope: &Scope, named: &str) -> Result<Arc<Number>, Failure> {
        let mut own = self.of(&scope.account);
        let found = own.find(|number| {
            *number.id == *named || number.phone[1..] == *named.trim_start_matches(['+', ' '])
        });
        found.ok_or_else(|| {
            Failure::new(
                Code::NotFound,
                "`number` is not one of this account's numbers.",
            )
        })
    }

    /// The named number, or the scope's only one. Shared numbers count only if the account has none of its own.
    pub fn in_scope(&self, scope: &Scope, named: Option<&str>) -> Result<Arc<Number>, Failure> {
        if named
            .zip(scope.number.as_deref())
            .is_some_and(|(named, own)| named != own)
        {
            return Err(out_of_scope());
        }
        let unknown = || Failure::new(Code::NotFound, "No such `poolNumberId` in this account.");
        if let Some(id) = named.or(scope.number.as_deref()) {
            return self.get(&scope.account, id).ok_or_else(unknown);
        }
        let has_own = self
            .of(&scope.account)
            .any(|number| number.account == scope.account);
        let mut own = self
            .of(&scope.account)
            .filter(|number| !has_own || number.account == scope.account);
        match (own.next(), own.next()) {
            (Some(_), Some(_)) => Err(Failure::invalid(
                "`poolNumberId` is missing, and this account has several numbers.",
            )),
            (only, _) => only.ok_or_else(unknown),
        }
    }
}
