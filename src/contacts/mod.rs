//! Contact providers: Google People, HubSpot, and an imported address book.

mod book;
mod google;
mod hubspot;
mod remote;
mod vcard;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

pub use self::book::read_book;
use self::remote::{Client, Remote, Tokens};
use crate::domain::failure::Failure;
use crate::domain::identity::alias_key;
use crate::domain::ids::AccountId;
use crate::domain::outgoing::Field;
use crate::inbox::{InboxRecords, RecordKind};
use crate::outbound::Guard;
use crate::text_search::Needle;

/// For all that one provider is asked in one request.
const TIMEOUT: Duration = Duration::from_secs(8);
/// A number without its country code matches by its end, if it has at least so many digits.
const LOCAL_DIGITS: usize = 7;

/// The serialised forms in this file are stored.
#[derive(Serialize, Deserialize)]
pub struct Provider {
    /// 0 until it is stored.
    pub id: i64,
    pub name: String,
    pub source: Source,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    Google(Remote),
    Hubspot(Remote),
    AddressBook(Vec<Contact>),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Contact {
    pub name: String,
    pub avatar: Option<String>,
    pub phone_numbers: Vec<Phone>,
    pub email_addresses: Vec<Email>,
    pub urls: Vec<Link>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Phone {
    pub phone_number: String,
    pub description: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Email {
    pub email_address: String,
    pub description: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Link {
    pub url: String,
    pub description: String,
}

#[derive(Clone, Copy)]
pub enum Detail {
    Phone,
    Email,
    Link,
}

impl Phone {
    /// Without an extension, or the `(0)` that is dialled only from within the country.
    fn digits(&self) -> String {
        let number = self.phone_number.replace("(0)", "");
        let start = number.trim_start_matches(|c: char| !c.is_ascii_digit());
        start
            .chars()
            .take_while(|c| !c.is_alphabetic() && *c != '#')
            .filter(char::is_ascii_digit)
            .collect()
    }
}

const MAX_DESCRIPTION_CHARS: usize = 64;

impl Contact {
    /// A blank one is left out.
    fn add(&mut self, detail: Detail, value: &str, description: &str) {
        // A CSV file's heading is the description of every value below it.
        let description = description
            .trim()
            .chars()
            .take(MAX_DESCRIPTION_CHARS)
            .collect();
        let value = value.trim().to_owned();
        match detail {
            _ if value.is_empty() => {}
            Detail::Phone => self.phone_numbers.push(Phone {
                phone_number: value,
                description,
            }),
            Detail::Email => self.email_addresses.push(Email {
                email_address: value,
                description,
            }),
            Detail::Link => self.urls.push(Link {
                url: value,
                description,
            }),
        }
    }

    fn has_phone(&self, wanted: &str) -> bool {
        self.phone_numbers.iter().any(|phone| {
            let digits = phone.digits();
            let bare = digits.trim_start_matches('0');
            alias_key(bare) == alias_key(wanted)
                || (!phone.phone_number.contains('+')
                    && bare.len() >= LOCAL_DIGITS
                    && wanted.ends_with(bare))
        })
    }

    fn mentions(&self, needle: &Needle) -> bool {
        let phones = self
            .phone_numbers
            .iter()
            .flat_map(|phone| [phone.phone_number.clone(), phone.digits()]);
        needle.is_in(&self.name)
            || phones
                .chain(
                    self.email_addresses
                        .iter()
                        .map(|email| email.email_address.clone()),
                )
                .any(|text| needle.is_in(&text))
    }
}

#[derive(Clone, Copy)]
pub enum Wanted<'a> {
    /// An empty `search` lists all. The cursor is the `next` of the page before.
    Page {
        search: &'a str,
        limit: usize,
        cursor: Option<&'a str>,
    },
    /// Digits, with the country code.
    Phone(&'a str),
}

pub struct Found {
    pub contacts: Vec<Contact>,
    /// Of all pages, if the provider says.
    pub count: Option<u64>,
    pub next: Option<String>,
}

impl Source {
    pub const NAMES: [&str; 3] = ["google", "hubspot", "address_book"];

    pub fn name(&self) -> &'static str {
        Self::NAMES[match self {
            Self::Google(_) => 0,
            Self::Hubspot(_) => 1,
            Self::AddressBook(_) => 2,
        }]
    }

    pub fn remote(name: &str, settings: &Field<'_>, guard: &Guard) -> Result<Self, Failure> {
        match name {
            "google" => Remote::read(settings, google::URLS, guard).map(Self::Google),
            _ => Remote::read(settings, hubspot::URLS, guard).map(Self::Hubspot),
        }
    }

    /// What connecting one takes.
    pub fn description(name: &str) -> Value {
        let oauth = ["client_id", "client_secret", "refresh_token"];
        let (title, credentials, scopes) = match name {
            "google" => ("Google Contacts", json!([oauth]), json!([google::SCOPE])),
            "hubspot" => (
                "HubSpot",
                json!([["access_token"], oauth]),
                json!([hubspot::SCOPE]),
            ),
            _ => (
                "Address book, as vCard or CSV",
                json!([["file_encoded"]]),
                json!([]),
            ),
        };
        json!({ "type": name, "name": title, "needs_one_of": credentials, "scopes": scopes })
    }
}

pub struct Contacts {
    records: Arc<InboxRecords>,
    guard: Arc<Guard>,
    tokens: Tokens,
    /// A stored provider never changes, and an address book is slow to read.
    known: Mutex<HashMap<AccountId, Arc<[Provider]>>>,
}

impl Contacts {
    pub fn new(records: &Arc<InboxRecords>, guard: &Arc<Guard>) -> Self {
        Self {
            records: records.clone(),
            guard: guard.clone(),
            tokens: Tokens::default(),
            known: Mutex::default(),
        }
    }

    pub async fn of(&self, account: AccountId) -> Result<Arc<[Provider]>, Failure> {
        let ids = self
            .records
            .record_ids(account.clone(), RecordKind::ContactProvider)
            .await?;
        if let Some(known) = self
            .known
            .lock()
            .get(&account)
            .filter(|known| known.iter().map(|provider| provider.id).eq(ids))
        {
            return Ok(known.clone());
        }
        let providers: Arc<[Provider]> = self
            .records
            .records(account.clone(), RecordKind::ContactProvider)
            .await?
            .into();
        self.known.lock().insert(account, providers.clone());
        Ok(providers)
    }

    /// The error is a sentence for the caller, with no secret in it.
    pub async fn ask(&self, provider: &Provider, wanted: Wanted<'_>) -> Result<Found, String> {
        let client = |remote| Client {
            remote,
            guard: &self.guard,
            tokens: &self.tokens,
        };
        let asking = async {
            match &provider.source {
                Source::Google(remote) => google::ask(&client(remote), wanted).await,
                Source::Hubspot(remote) => hubspot::ask(&client(remote), wanted).await,
                Source::AddressBook(contacts) => {
                    Ok(tokio::task::block_in_place(|| book::ask(contacts, wanted)))
                }
            }
        };
        let answer = tokio::time::timeout(TIMEOUT, asking)
            .await
            .unwrap_or(Err("did not answer in time".into()));
        let mut found = answer.map_err(|why| {
            tracing::warn!(
                provider = provider.id,
                kind = provider.source.name(),
                why,
                "a contact provider failed"
            );
            format!("The contact provider {why}.")
        })?;
        if let Wanted::Phone(phone) = wanted {
            found.contacts.retain(|contact| contact.has_phone(phone));
        }
        Ok(found)
    }
}
