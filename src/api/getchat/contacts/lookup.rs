//! Listing and finding contacts in all of an account's contact providers at once.

use futures_util::future::join_all;
use serde::{Deserialize, Serialize};

use super::providers::ContactProviderView;
use crate::api::getchat::answer::{InboxResult, ok};
use crate::api::getchat::call::InboxCall;
use crate::api::getchat::request::{InboxBody, InboxPaging, PathText};
use crate::api::getchat::views::{InboxPerson, initials};
use crate::api::http::input::BoundedList;
use crate::contacts::{Contact, ContactPage, ContactProvider, ContactQuery};
use crate::domain::identity::{Identity, phone_digits};

/// A provider with its page, or with the reason why it gave none.
type ContactAnswer<'a> = (&'a ContactProvider, Result<ContactPage, String>);

#[derive(Serialize)]
struct ContactView<'a> {
    #[serde(flatten)]
    contact: &'a Contact,
    initials: String,
    large_avatar: Option<&'a str>,
    contact_provider: ContactProviderView<'a>,
}

#[derive(Serialize)]
struct ContactProviderFault<'a> {
    contact_provider: ContactProviderView<'a>,
    error: &'a str,
}

#[derive(Deserialize)]
struct ContactListQuery {
    /// Each is a provider's id and its cursor, with a colon between them.
    page: Option<Vec<String>>,
}

#[derive(Serialize)]
struct ContactList<'a> {
    /// The count is known only when every provider was asked and gave its own.
    count: Option<u64>,
    next: Option<String>,
    results: Vec<ContactView<'a>>,
    errors: Vec<ContactProviderFault<'a>>,
}

#[derive(Serialize)]
struct ResolvedContact<'a> {
    person: Option<InboxPerson>,
    contact_provider_results: Vec<ContactView<'a>>,
    errors: Vec<ContactProviderFault<'a>>,
}

#[derive(Deserialize)]
struct ContactsToVerify {
    contacts: BoundedList<String, 1000>,
}

#[derive(Serialize)]
struct VerifiedContacts {
    contacts: Vec<VerifiedContact>,
}

#[derive(Serialize)]
struct VerifiedContact {
    input: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    wa_id: Option<String>,
    status: &'static str,
}

/// The first page asks every provider. A later page asks only those that the link to it names.
pub async fn list(call: InboxCall, InboxPaging(paging): InboxPaging) -> InboxResult {
    let providers = call.app.contacts.of(call.account()).await?;
    let search = call.search()?;
    let limit = paging.slice.0 as usize;
    let query: ContactListQuery = call.query.parse()?;
    let pages = query.page.unwrap_or_default();
    let cursors: Vec<_> = pages
        .iter()
        .filter_map(|page| page.split_once(':'))
        .collect();

    let mut questions = Vec::new();
    for provider in providers.iter() {
        let own = cursors.iter().find(|(id, _)| id.parse() == Ok(provider.id));
        let cursor = own.map(|(_, cursor)| *cursor);
        if cursor.is_some() || cursors.is_empty() {
            questions.push(ask(
                &call,
                provider,
                ContactQuery::Page {
                    search,
                    limit,
                    cursor,
                },
            ));
        }
    }
    let answers = join_all(questions).await;

    let mut count = None;
    if answers.len() == providers.len() {
        count = answers
            .iter()
            .map(|(_, answer)| answer.as_ref().ok()?.count)
            .sum();
    }
    ok(ContactList {
        count,
        next: next_link(&call, &answers, search, limit),
        results: contacts_in(&answers),
        errors: faults_in(&answers),
    })
}

pub async fn resolve(call: InboxCall, PathText(wa_id): PathText) -> InboxResult {
    let providers = call.app.contacts.of(call.account()).await?;
    let chat = call.chat_if_any(&wa_id).await?;
    let phone = phone_digits(&wa_id);
    let mut questions = Vec::new();
    if let Some(phone) = &phone {
        for provider in providers.iter() {
            questions.push(ask(&call, provider, ContactQuery::Phone(phone)));
        }
    }
    let answers = join_all(questions).await;
    ok(ResolvedContact {
        person: chat.as_ref().map(InboxPerson::of),
        contact_provider_results: contacts_in(&answers),
        errors: faults_in(&answers),
    })
}

/// The Cloud API cannot say who uses WhatsApp, so `valid` only means well-formed.
pub async fn verify(_: InboxCall, body: InboxBody) -> InboxResult {
    let request: ContactsToVerify = body.parse()?;
    let mut contacts = Vec::new();
    for input in request.contacts.0 {
        let person = Identity::typed(&input).filter(|person| !person.lacks_country_code());
        let wa_id = person.and_then(|person| person.phone);
        let status = if wa_id.is_some() { "valid" } else { "invalid" };
        contacts.push(VerifiedContact {
            input,
            wa_id,
            status,
        });
    }
    ok(VerifiedContacts { contacts })
}

async fn ask<'a>(
    call: &InboxCall,
    provider: &'a ContactProvider,
    query: ContactQuery<'_>,
) -> ContactAnswer<'a> {
    (provider, call.app.contacts.ask(provider, query).await)
}

fn contacts_in<'a>(answers: &'a [ContactAnswer<'a>]) -> Vec<ContactView<'a>> {
    let mut views = Vec::new();
    for (provider, answer) in answers {
        let Ok(page) = answer else {
            continue;
        };
        views.extend(page.contacts.iter().map(|contact| ContactView {
            contact,
            initials: initials(&contact.name),
            large_avatar: contact.avatar.as_deref(),
            contact_provider: ContactProviderView::of(provider),
        }));
    }
    views
}

fn faults_in<'a>(answers: &'a [ContactAnswer<'a>]) -> Vec<ContactProviderFault<'a>> {
    let mut faults = Vec::new();
    for (provider, answer) in answers {
        if let Err(error) = answer {
            faults.push(ContactProviderFault {
                contact_provider: ContactProviderView::of(provider),
                error,
            });
        }
    }
    faults
}

/// The link names each provider that has more, with its own cursor.
fn next_link(
    call: &InboxCall,
    answers: &[ContactAnswer<'_>],
    search: &str,
    limit: usize,
) -> Option<String> {
    let mut query = form_urlencoded::Serializer::new(String::new());
    query.append_pair("limit", &limit.to_string());
    query.append_pair("search", search);
    let mut has_more = false;
    for (provider, answer) in answers {
        if let Ok(ContactPage {
            next: Some(cursor), ..
        }) = answer
        {
            query.append_pair("page", &format!("{}:{cursor}", provider.id));
            has_more = true;
        }
    }
    if !has_more {
        return None;
    }
    Some(format!(
        "{}/api/v1/contacts/?{}",
        call.relay().links.base(),
        query.finish()
    ))
}
