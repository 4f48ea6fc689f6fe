//! Listing an account's contact providers, and asking one of them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde_json::json;
use tokio::task::block_in_place;
use tokio::time::timeout;

use super::book::search_book;
use super::provider::{ContactProvider, ContactSource};
use super::query::{ContactPage, ContactQuery};
use super::remote::{AccessTokens, RemoteClient};
use super::{google, hubspot};
use crate::domain::failure::Failure;
use crate::domain::ids::AccountId;
use crate::inbox::{InboxRecords, RecordKind};
use crate::outbound::Guard;

/// The time for all the calls that one query to one provider takes.
const TIMEOUT: Duration = Duration::from_secs(8);

/// Looks people up in the accounts' contact providers.
pub struct Contacts {
    records: Arc<InboxRecords>,
    guard: Arc<Guard>,
    tokens: AccessTokens,
    /// An address book is slow to read. A stored provider never changes, so a list is good while its ids are.
    cache: Mutex<HashMap<AccountId, Arc<[ContactProvider]>>>,
}

impl Contacts {
    pub fn new(records: &Arc<InboxRecords>, guard: &Arc<Guard>) -> Self {
        Self {
            records: records.clone(),
            guard: guard.clone(),
            tokens: AccessTokens::default(),
            cache: Mutex::default(),
        }
    }

    /// Returns the account's providers, oldest first.
    pub async fn of(&self, account: AccountId) -> Result<Arc<[ContactProvider]>, Failure> {
        let kind = RecordKind::ContactProvider;
        let ids = self.records.record_ids(account.clone(), kind).await?;
        if let Some(cached) = self.cache.lock().get(&account)
            && cached.iter().map(|provider| provider.id).eq(ids)
        {
            return Ok(cached.clone());
        }
        let stored = self.records.records(account.clone(), kind).await?;
        let providers: Arc<[ContactProvider]> = stored.into();
        self.cache.lock().insert(account, providers.clone());
        Ok(providers)
    }

    /// Stores a new provider, and returns it with the number of its contacts, if it says. The provider is asked
    /// once first, so that wrong credentials show now and not at the first search.
    pub async fn connect(
        &self,
        account: AccountId,
        name: String,
        source: ContactSource,
    ) -> Result<(ContactProvider, Option<u64>), Failure> {
        let mut provider = ContactProvider {
            id: 0,
            name,
            source,
        };
        let query = ContactQuery::Page {
            search: "",
            limit: 1,
            cursor: None,
        };
        let first_page = self.ask(&provider, query).await.map_err(Failure::invalid)?;
        let kind = RecordKind::ContactProvider;
        let stored = self
            .records
            .add_record(account, kind, json!(provider))
            .await?;
        provider.id = stored["id"].as_i64().unwrap_or_default();
        Ok((provider, first_page.count))
    }

    pub async fn disconnect(&self, account: AccountId, id: i64) -> Result<(), Failure> {
        self.records
            .delete_record(account, RecordKind::ContactProvider, id)
            .await
    }

    /// Asks one provider. The error is a sentence for the caller, with no secret in it.
    pub async fn ask(
        &self,
        provider: &ContactProvider,
        query: ContactQuery<'_>,
    ) -> Result<ContactPage, String> {
        let answer = match timeout(TIMEOUT, self.ask_source(&provider.source, query)).await {
            Ok(answer) => answer,
            Err(_) => Err("did not answer in time".into()),
        };
        let mut page = match answer {
            Ok(page) => page,
            Err(why) => {
                let kind = provider.source.kind().name();
                tracing::warn!(
                    provider = provider.id,
                    kind,
                    why,
                    "a contact provider failed"
                );
                return Err(format!("The contact provider {why}."));
            }
        };
        // A remote provider's search for a number is loose.
        if let ContactQuery::Phone(phone) = query {
            page.contacts.retain(|contact| contact.has_phone(phone));
        }
        Ok(page)
    }

    async fn ask_source(
        &self,
        source: &ContactSource,
        query: ContactQuery<'_>,
    ) -> Result<ContactPage, String> {
        let client = |settings| RemoteClient::new(settings, &self.guard, &self.tokens);
        match source {
            ContactSource::Google(settings) => google::ask(&client(settings), query).await,
            ContactSource::Hubspot(settings) => hubspot::ask(&client(settings), query).await,
            ContactSource::AddressBook(book) => Ok(block_in_place(|| search_book(book, query))),
        }
    }
}
