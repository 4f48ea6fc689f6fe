//! Finding the accounts and business numbers in the settings. A reload replaces them all at once.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use anyhow::Context;
use arc_swap::ArcSwap;

use super::Number;
use super::failed_fetches::FailedFetches;
use super::pace::Pacer;
use crate::config::{NumberSettings, Settings};
use crate::db::WriteScope;
use crate::domain::access::{Scope, out_of_scope};
use crate::domain::budget::ReachedCap;
use crate::domain::credential::Secret;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{AccountId, NumberId};
use crate::domain::time::Timestamp;
use crate::providers::sandbox::SandboxHost;
use crate::providers::{self, Hooks, ProviderEnvironment};

/// All that one reading of the settings serves.
#[derive(Default)]
pub struct NumberSet {
    pub accounts: Vec<AccountId>,
    /// The same accounts, for looking one up among thousands.
    account_set: HashSet<AccountId>,
    pub hooks: Hooks,
    by_id: BTreeMap<NumberId, Arc<Number>>,
    /// The numbers in the order of the settings.
    order: Vec<NumberId>,
    /// The providers' keys of the accounts that let people sign in with them.
    sign_in_keys: Vec<(Secret, AccountId)>,
    metrics_token: Option<Secret>,
}

impl NumberSet {
    fn new(environment: &ProviderEnvironment<'_>, before: &Self) -> anyhow::Result<Self> {
        let settings = environment.settings;
        let mut set = Self {
            metrics_token: settings.metrics_token.clone(),
            ..Self::default()
        };
        for number in &settings.numbers {
            set.add_number(number, environment, before)
                .with_context(|| format!("number {}", number.id))?;
        }
        for account in &settings.accounts {
            set.accounts.push(account.id.clone());
            set.account_set.insert(account.id.clone());
            for set_up_account in providers::KINDS
                .iter()
                .filter_map(|kind| kind.set_up_account)
            {
                set_up_account(account, &mut set.hooks);
            }
            if account.signs_in_with_provider_key {
                set.add_sign_in_keys(&account.id);
            }
        }
        Ok(set)
    }

    fn add_number(
        &mut self,
        settings: &NumberSettings,
        environment: &ProviderEnvironment<'_>,
        before: &Self,
    ) -> anyhow::Result<()> {
        let kind = providers::kind_named(settings.provider).context("its provider is not known")?;
        let provider = (kind.set_up_number)(settings, environment, &mut self.hooks)?;
        // A reload keeps the pacer, since a new one would allow a second burst.
        let pacer = match before.by_id.get(&settings.id) {
            Some(known) if known.pacer.pace == settings.pace => known.pacer.clone(),
            _ => Arc::new(Pacer::new(settings.pace)),
        };
        let number = Number {
            id: settings.id.clone(),
            account: settings.account.clone(),
            phone: format!("+{}", settings.phone),
            cloud_id: settings
                .phone_number_id
                .clone()
                .unwrap_or_else(|| settings.id.to_string()),
            waba_id: settings.waba_id.clone(),
            is_shared: settings.is_shared,
            failed_fetches: provider
                .limits_failed_downloads()
                .then(FailedFetches::default),
            kind,
            provider,
            pacer,
            caps: settings.caps,
            send_wait: settings.send_wait,
            pause_after_echo: settings.pause_after_echo,
            recipient_spellings: settings.recipient_spellings.clone(),
        };
        self.by_id.insert(settings.id.clone(), Arc::new(number));
        self.order.push(settings.id.clone());
        Ok(())
    }

    fn add_sign_in_keys(&mut self, account: &AccountId) {
        for number in self
            .by_id
            .values()
            .filter(|number| number.account == *account)
        {
            if let Some(key) = number.provider.sign_in_key() {
                self.sign_in_keys.push((key.clone(), account.clone()));
            }
        }
    }
}

/// The numbers that are served now.
#[derive(Default)]
pub struct Numbers(ArcSwap<NumberSet>);

impl Numbers {
    /// Sets up the numbers for a command that checks them and sends nothing.
    pub fn for_checking(settings: &Settings) -> anyhow::Result<Self> {
        let numbers = Self::default();
        numbers.replace(numbers.prepare(settings, None)?);
        Ok(numbers)
    }

    /// Sets up the numbers of these settings. Nothing changes until `replace`.
    pub fn prepare(
        &self,
        settings: &Settings,
        sandbox_host: Option<Arc<dyn SandboxHost>>,
    ) -> anyhow::Result<NumberSet> {
        NumberSet::new(
            &ProviderEnvironment::new(settings, sandbox_host),
            &self.0.load(),
        )
    }

    pub fn replace(&self, new: NumberSet) {
        self.0.store(Arc::new(new));
    }

    /// Returns the set as it is now. A reload does not change what the caller holds.
    pub fn current(&self) -> Arc<NumberSet> {
        self.0.load_full()
    }

    pub fn accounts(&self) -> Vec<AccountId> {
        self.0.load().accounts.clone()
    }

    pub fn has_account(&self, account: &AccountId) -> bool {
        self.0.load().account_set.contains(account)
    }

    pub fn account_with_provider_key(&self, key: &str) -> Option<AccountId> {
        let current = self.0.load();
        let (_, account) = current
            .sign_in_keys
            .iter()
            .find(|(own, _)| own.matches(key))?;
        Some(account.clone())
    }

    pub fn metrics_token(&self) -> Option<Secret> {
        self.0.load().metrics_token.clone()
    }

    /// Returns `None` for another account's number too, unless it is shared.
    pub fn get(&self, account: &AccountId, id: &str) -> Option<Arc<Number>> {
        let current = self.0.load();
        current
            .by_id
            .get(id)
            .filter(|number| number.serves(account))
            .cloned()
    }

    /// Finds a number whichever account it serves. A caller's request must use `get`.
    pub fn by_id(&self, id: &NumberId) -> Option<Arc<Number>> {
        self.0.load().by_id.get(id).cloned()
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

    /// Returns the scope of an account's write about one of its numbers. What happens on a shared number can touch
    /// any of the accounts that it serves.
    pub fn write_scope(&self, account: &AccountId, number: &NumberId) -> WriteScope {
        if self.is_shared(number) {
            return WriteScope::Everything;
        }
        WriteScope::account(account)
    }

    /// Returns the cap that has refused a bot on this number, if it still holds.
    pub fn cap_in_force(&self, id: &NumberId, reached: Option<ReachedCap>) -> Option<ReachedCap> {
        let reached = reached?;
        let caps = self.by_id(id)?.caps;
        caps.still_holds(&reached, Timestamp::now())
            .then_some(reached)
    }

    pub fn is_sandbox(&self, id: &NumberId) -> bool {
        self.0
            .load()
            .by_id
            .get(id)
            .is_some_and(|number| number.is_sandbox())
    }

    /// Returns the number's phone, which is empty when the number is no longer in the settings.
    pub fn phone(&self, account: &AccountId, id: &str) -> String {
        self.get(account, id)
            .map(|number| number.phone.clone())
            .unwrap_or_default()
    }

    pub fn all(&self) -> impl Iterator<Item = Arc<Number>> + use<> {
        let numbers: Vec<_> = self.0.load().by_id.values().cloned().collect();
        numbers.into_iter()
    }

    /// Lists the account's own numbers, and those that are shared.
    pub fn of(&self, account: &AccountId) -> impl Iterator<Item = Arc<Number>> + use<> {
        let current = self.0.load();
        let numbers: Vec<_> = current
            .by_id
            .values()
            .filter(|number| number.serves(account))
            .cloned()
            .collect();
        numbers.into_iter()
    }

    /// Returns the first number in the settings that the account owns.
    pub fn first_of(&self, account: &AccountId) -> Option<NumberId> {
        let current = self.0.load();
        current
            .order
            .iter()
            .find(|id| current.by_id[*id].account == *account)
            .cloned()
    }

    pub fn by_id_or_phone(&self, scope: &Scope, named: &str) -> Result<Arc<Number>, Failure> {
        let digits = named.trim_start_matches(['+', ' ']);
        self.of(&scope.account)
            .find(|number| *number.id == *named || number.phone[1..] == *digits)
            .ok_or_else(|| {
                Failure::new(
                    Code::NotFound,
                    "`number` is not one of this account's numbers.",
                )
            })
    }

    /// Returns the named number, or else the scope's only one.
    ///
    /// When none is named, shared numbers count only if the account has none of its own.
    pub fn in_scope(&self, scope: &Scope, named: Option<&str>) -> Result<Arc<Number>, Failure> {
        if let Some(named) = named
            && let Some(allowed) = scope.number.as_deref()
            && named != allowed
        {
            return Err(out_of_scope());
        }
        let unknown = || Failure::new(Code::NotFound, "No such `poolNumberId` in this account.");
        if let Some(id) = named.or(scope.number.as_deref()) {
            return self.get(&scope.account, id).ok_or_else(unknown);
        }
        let mut candidates: Vec<_> = self.of(&scope.account).collect();
        if candidates
            .iter()
            .any(|number| number.account == scope.account)
        {
            candidates.retain(|number| number.account == scope.account);
        }
        if candidates.len() > 1 {
            return Err(Failure::invalid(
                "`poolNumberId` is missing, and this account has several numbers.",
            ));
        }
        candidates.pop().ok_or_else(unknown)
    }
}
