//! A contact provider as it is stored, and the kinds of provider that an account can connect.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::contact::Contact;
use super::remote::RemoteSettings;
use super::{google, hubspot};
use crate::domain::failure::Failure;
use crate::domain::outgoing::Field;
use crate::outbound::Guard;

const GOOGLE: &str = "google";
const HUBSPOT: &str = "hubspot";
const ADDRESS_BOOK: &str = "address_book";

/// One of an account's contact providers. The serialised form is stored.
#[derive(Serialize, Deserialize)]
pub struct ContactProvider {
    /// The id is 0 until the provider is stored.
    pub id: i64,
    pub name: String,
    pub source: ContactSource,
}

/// Where a provider's contacts come from. The serialised form is stored.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ContactSource {
    Google(RemoteSettings),
    Hubspot(RemoteSettings),
    AddressBook(Vec<Contact>),
}

impl ContactSource {
    /// The name of each kind of source, as callers give it.
    pub const NAMES: [&str; 3] = [GOOGLE, HUBSPOT, ADDRESS_BOOK];

    /// Reads a caller's settings for a remote source. `name` is Google's or HubSpot's.
    pub fn remote(name: &str, settings: &Field<'_>, guard: &Guard) -> Result<Self, Failure> {
        match name {
            GOOGLE => RemoteSettings::read(settings, google::URLS, guard).map(Self::Google),
            _ => RemoteSettings::read(settings, hubspot::URLS, guard).map(Self::Hubspot),
        }
    }

    /// Describes what it takes to connect a source of the kind with this name.
    pub fn description(name: &str) -> Value {
        let oauth = ["client_id", "client_secret", "refresh_token"];
        match name {
            GOOGLE => json!({
                "type": name,
                "name": "Google Contacts",
                "needs_one_of": [oauth],
                "scopes": [google::SCOPE],
            }),
            HUBSPOT => json!({
                "type": name,
                "name": "HubSpot",
                "needs_one_of": [["access_token"], oauth],
                "scopes": [hubspot::SCOPE],
            }),
            _ => json!({
                "type": name,
                "name": "Address book, as vCard or CSV",
                "needs_one_of": [["file_encoded"]],
                "scopes": [],
            }),
        }
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Google(_) => GOOGLE,
            Self::Hubspot(_) => HUBSPOT,
            Self::AddressBook(_) => ADDRESS_BOOK,
        }
    }
}
