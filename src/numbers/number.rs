//! One business number, ready for use.

use std::sync::Arc;
use std::time::Duration;

use super::failed_fetches::FailedFetches;
use super::pace::Pacer;
use crate::domain::budget::Caps;
use crate::domain::failure::{Code, Failure};
use crate::domain::identity::{Address, alias_key};
use crate::domain::ids::{AccountId, NumberId};
use crate::providers::cloud::write::Metadata;
use crate::providers::{Provider, ProviderKind, sandbox};

pub struct Number {
    pub id: NumberId,
    /// The account that owns the number.
    pub account: AccountId,
    /// The phone number, with its `+`.
    pub phone: String,
    /// What the Cloud API's shapes call the number: its id at Meta, or else our own.
    pub cloud_id: String,
    pub waba_id: Option<String>,
    /// A shared number serves other accounts too.
    pub is_shared: bool,
    pub kind: &'static ProviderKind,
    pub provider: Box<dyn Provider>,
    pub pacer: Arc<Pacer>,
    pub caps: Caps,
    pub send_wait: Duration,
    pub pause_after_echo: Option<Duration>,
    pub recipient_spellings: Vec<String>,
    /// This is kept only for a provider that blocks a number whose downloads fail often.
    pub failed_fetches: Option<FailedFetches>,
}

impl Number {
    /// Returns the address in the spelling that the settings give for it, if they give one.
    pub fn respelled<'a>(&'a self, to: Address<'a>) -> Address<'a> {
        let is_same_phone = |listed: &&String| alias_key(listed) == alias_key(to.alias());
        match self.recipient_spellings.iter().find(is_same_phone) {
            Some(listed) => Address::Phone(listed),
            None => to,
        }
    }

    /// Returns the Cloud API's `metadata`, which is empty for a number that is no longer in the settings.
    pub fn metadata(number: Option<&Self>) -> Metadata<'_> {
        Metadata {
            phone: number.map_or("", |number| &number.phone),
            phone_number_id: number.map_or("", |number| &number.cloud_id),
        }
    }

    /// Returns what the Cloud API's shapes call the number's business account.
    pub fn business_account(&self) -> &str {
        self.waba_id.as_ref().unwrap_or(&self.cloud_id)
    }

    /// Returns the value of the `provider` setting.
    pub fn provider_name(&self) -> &'static str {
        self.kind.settings.name
    }

    pub fn is_sandbox(&self) -> bool {
        self.provider_name() == sandbox::NAME
    }

    pub(super) fn serves(&self, account: &AccountId) -> bool {
        self.account == *account || self.is_shared
    }

    /// Refuses an account that only shares this number the things that are its owner's.
    pub fn check_owner(&self, account: &AccountId) -> Result<(), Failure> {
        if self.account != *account {
            let message = "On a shared number, templates, the profile and health are its owner's.";
            return Err(Failure::new(Code::Forbidden, message));
        }
        Ok(())
    }
}
