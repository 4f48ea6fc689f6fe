//! The settings that every number has, and the way in for those of its provider.

use std::any::Any;

use super::convert::{boolean, duration, graph_id, name, phone, positive, url, whole_number};
use super::parse::{UniqueValues, fields};
use super::table::{Table, suggest};
use super::{AccountSettings, NumberSettings, Pace};
use crate::domain::budget::Caps;

/// What a provider made of its own settings. Only that provider knows the type.
pub type ProviderSettings = Box<dyn Any + Send + Sync>;

/// How the settings of one provider are read.
#[derive(Clone, Copy)]
pub struct ProviderReader {
    /// The value of the `provider` setting.
    pub name: &'static str,
    pub needs_phone_number_id: bool,
    /// Is given the number's table and its `base_url`. Returns `None` after it has reported a fault.
    pub read: fn(&mut Table<'_>, Option<String>) -> Option<ProviderSettings>,
}

pub fn number(
    table: &mut Table<'_>,
    accounts: &[AccountSettings],
    providers: &[ProviderReader],
    unique: &mut UniqueValues,
) -> Option<NumberSettings> {
    let id = table.required("id", &name);
    let account = table.required("account", &|typed| {
        let known: Vec<&str> = accounts.iter().map(|account| &*account.id).collect();
        if !known.contains(&typed) {
            return Err(format!(
                "names no `[[accounts]]` entry; {}",
                suggest(typed, &known)
            ));
        }
        Ok(typed.into())
    });
    let recipient_spellings = table.list("recipient_spellings", &phone);
    let phone = table.required("phone", &phone);
    let is_shared = table.optional("shared", &boolean).unwrap_or(false);
    let pace = fields!(
        table,
        Pace {
            sends_per_second: whole_number,
            recipient_burst: positive,
            recipient_interval: duration,
        }
    );
    let send_wait = table.optional("send_wait", &duration).unwrap_or_default();
    let pause_after_echo = table.optional("pause_after_echo", &duration);
    let caps = Caps {
        bot_replies_per_hour: table.optional("bot_replies_per_hour", &positive),
        monthly_message_limit: table.optional("monthly_message_limit", &positive),
    };
    let Some(provider) = table.required("provider", &|typed| find_provider(typed, providers))
    else {
        table.skip_rest();
        return None;
    };
    let phone_number_id = if provider.needs_phone_number_id {
        table.required("phone_number_id", &graph_id)
    } else {
        table.optional("phone_number_id", &graph_id)
    };
    if let Some(id) = &phone_number_id {
        unique.claim(table, "number", "phone_number_id", id);
    }
    let waba_id = table.optional("waba_id", &graph_id);
    // The sandbox calls nobody, but takes this setting so that a number can be switched between providers.
    let base_url = table.optional("base_url", &url);
    let provider_settings = (provider.read)(table, base_url);

    let id = id?;
    unique.claim(table, "number", "id", &id);
    Some(NumberSettings {
        id: id.as_str().into(),
        account: account?,
        phone: phone?,
        phone_number_id,
        waba_id,
        is_shared,
        pace,
        caps,
        send_wait,
        pause_after_echo: pause_after_echo.filter(|pause| !pause.is_zero()),
        recipient_spellings,
        provider: provider.name,
        provider_settings: provider_settings?,
    })
}

fn find_provider(typed: &str, providers: &[ProviderReader]) -> Result<ProviderReader, String> {
    if let Some(provider) = providers
        .iter()
        .find(|provider| provider.name.eq_ignore_ascii_case(typed))
    {
        return Ok(*provider);
    }
    let names: Vec<&str> = providers.iter().map(|provider| provider.name).collect();
    Err(format!(
        "is not a provider in this version; {}",
        suggest(typed, &names)
    ))
}
