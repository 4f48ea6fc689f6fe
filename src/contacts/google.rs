//! Asking Google's People API for the signed-in person's own contacts.

use reqwest::Method;
use serde_json::Value;

use super::contact::{Contact, ContactDetail};
use super::query::{ContactPage, ContactQuery};
use super::remote::{DefaultUrls, RemoteClient, items, text};

pub(super) const URLS: DefaultUrls = DefaultUrls {
    api: "https://people.googleapis.com",
    token: "https://oauth2.googleapis.com/token",
};

pub(super) const SCOPE: &str = "https://www.googleapis.com/auth/contacts.readonly";

const FIELDS: &str = "names,phoneNumbers,emailAddresses,photos,urls";

/// The lists of a person that hold a contact's details.
const DETAIL_LISTS: [(&str, ContactDetail); 3] = [
    ("phoneNumbers", ContactDetail::Phone),
    ("emailAddresses", ContactDetail::Email),
    ("urls", ContactDetail::Url),
];

const MAX_PAGE: usize = 1000;

/// A search gives this many matches at most, and has no further pages.
const MAX_MATCHES: &str = "30";

pub(super) async fn ask(
    client: &RemoteClient<'_>,
    query: ContactQuery<'_>,
) -> Result<ContactPage, String> {
    match query {
        ContactQuery::Page {
            search: "",
            limit,
            cursor,
        } => list(client, limit, cursor).await,
        ContactQuery::Page { search: words, .. } => search(client, words).await,
        ContactQuery::Phone(phone) => search(client, phone).await,
    }
}

async fn list(
    client: &RemoteClient<'_>,
    limit: usize,
    cursor: Option<&str>,
) -> Result<ContactPage, String> {
    let size = limit.min(MAX_PAGE).to_string();
    let query = [
        ("personFields", Some(FIELDS)),
        ("pageSize", Some(size.as_str())),
        ("pageToken", cursor),
    ];
    let path = "/v1/people/me/connections";
    let answer = client
        .call(Method::GET, path, |request| request.query(&query))
        .await?;
    Ok(ContactPage {
        contacts: items(&answer["connections"]).map(read_contact).collect(),
        // Google leaves out a member that is zero or empty.
        count: Some(answer["totalItems"].as_u64().unwrap_or(0)),
        next: answer["nextPageToken"].as_str().map(String::from),
    })
}

async fn search(client: &RemoteClient<'_>, words: &str) -> Result<ContactPage, String> {
    // Google searches a cache, which an empty query brings up to date.
    call_search(client, "").await?;
    let answer = call_search(client, words).await?;
    let people = items(&answer["results"]).map(|result| &result["person"]);
    let contacts: Vec<Contact> = people.map(read_contact).collect();
    Ok(ContactPage {
        count: Some(contacts.len() as u64),
        contacts,
        next: None,
    })
}

async fn call_search(client: &RemoteClient<'_>, words: &str) -> Result<Value, String> {
    let query = [
        ("query", words),
        ("readMask", FIELDS),
        ("pageSize", MAX_MATCHES),
    ];
    let path = "/v1/people:searchContacts";
    client
        .call(Method::GET, path, |request| request.query(&query))
        .await
}

fn read_contact(person: &Value) -> Contact {
    // A default photo is one that Google has made up.
    let photo = items(&person["photos"]).find(|photo| photo["default"] != true);
    let mut contact = Contact {
        name: text(&person["names"][0]["displayName"]).into(),
        avatar: photo.map(|photo| text(&photo["url"]).into()),
        ..Contact::default()
    };
    for (list, detail) in DETAIL_LISTS {
        for item in items(&person[list]) {
            let canonical = item["canonicalForm"].as_str();
            let value = canonical.unwrap_or(text(&item["value"]));
            contact.add(detail, value, text(&item["type"]));
        }
    }
    contact
}
