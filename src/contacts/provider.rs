//! A contact provider as it is stored, and the kinds of provider that an account can connect.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::contact::Contact;
use super::import::{ImportReport, read_book};
use super::remote::RemoteSettings;
use super::{google, hubspot};
use crate::domain::failure::{Code, Failure};
use crate::domain::outgoing::Field;
use crate::outbound::Guard;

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
    /// Reads a caller's settings for a remote source. `kind` is Google or HubSpot.
    pub fn remote(
        kind: ContactSourceKind,
        settings: &Field<'_>,
        guard: &Guard,
    ) -> Result<Self, Failure> {
        if kind == ContactSourceKind::Google {
            return RemoteSettings::read(settings, google::URLS, guard).map(Self::Google);
        }
        RemoteSettings::read(settings, hubspot::URLS, guard).map(Self::Hubspot)
    }

    /// Reads an address book from its file, off the async threads.
    pub async fn address_book(
        file: Bytes,
        encoding: Option<String>,
    ) -> Result<(Self, ImportReport), Failure> {
        let reading = tokio::task::spawn_blocking(move || read_book(&file, encoding.as_deref()));
        let Ok(read) = reading.await else {
            return Err(Failure::new(
                Code::InternalError,
                "The address book could not be read.",
            ));
        };
        let (contacts, report) = read?;
        Ok((Self::AddressBook(contacts), report))
    }

    pub fn kind(&self) -> ContactSourceKind {
        match self {
            Self::Google(_) => ContactSourceKind::Google,
            Self::Hubspot(_) => ContactSourceKind::Hubspot,
            Self::AddressBook(_) => ContactSourceKind::AddressBook,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ContactSourceKind {
    Google,
    Hubspot,
    AddressBook,
}

impl ContactSourceKind {
    /// Describes what it takes to connect a source of this kind.
    pub fn description(self) -> Value {
        let name = self.name();
        let oauth = ["client_id", "client_secret", "refresh_token"];
        match self {
            Self::Google => json!({
                "type": name,
                "name": "Google Contacts",
                "needs_one_of": [oauth],
                "scopes": [google::SCOPE],
            }),
            Self::Hubspot => json!({
                "type": name,
                "name": "HubSpot",
                "needs_one_of": [["access_token"], oauth],
                "scopes": [hubspot::SCOPE],
            }),
            Self::AddressBook => json!({
                "type": name,
                "name": "Address book, as vCard or CSV",
                "needs_one_of": [["file_encoded"]],
                "scopes": [],
            }),
        }
    }

    /// Returns the name by which callers know the kind.
    pub fn name(self) -> &'static str {
        match self {
            Self::Google => "google",
            Self::Hubspot => "hubspot",
            Self::AddressBook => "address_book",
        }
    }
}
