//! Asking HubSpot's CRM for its contacts.

use reqwest::Method;
use serde_json::{Value, json};

use super::contact::{Contact, ContactDetail, LOCAL_DIGITS};
use super::query::{ContactPage, ContactQuery};
use super::remote::{DefaultUrls, RemoteClient, items, text};

pub(super) const URLS: DefaultUrls = DefaultUrls {
    api: "https://api.hubapi.com",
    token: "https://api.hubapi.com/oauth/2026-03/token",
};

pub(super) const SCOPE: &str = "crm.objects.contacts.read";

const CONTACTS: &str = "/crm/objects/2026-09/contacts";

const PROPERTIES: [&str; 6] = [
    "firstname",
    "lastname",
    "phone",
    "mobilephone",
    "email",
    "website",
];

/// The properties that hold a contact's details. Each one's name is its description.
const DETAIL_PROPERTIES: [(&str, ContactDetail); 4] = [
    ("phone", ContactDetail::Phone),
    ("mobilephone", ContactDetail::Phone),
    ("email", ContactDetail::Email),
    ("website", ContactDetail::Url),
];

const MAX_PAGE: usize = 100;

/// HubSpot refuses to page further than this through a search.
const MAX_MATCHES: u64 = 10_000;

pub(super) async fn ask(
    client: &RemoteClient<'_>,
    query: ContactQuery<'_>,
) -> Result<ContactPage, String> {
    let answer = match query {
        ContactQuery::Page {
            search: "",
            limit,
            cursor,
        } => list(client, limit, cursor).await?,
        ContactQuery::Page {
            search: words,
            limit,
            cursor,
        } => {
            let body = json!({
                "query": words,
                "limit": limit.min(MAX_PAGE),
                "after": cursor.unwrap_or("0"),
            });
            search(client, body).await?
        }
        ContactQuery::Phone(phone) => search(client, search_by_phone(phone)).await?,
    };
    Ok(read_page(&answer))
}

async fn list(
    client: &RemoteClient<'_>,
    limit: usize,
    cursor: Option<&str>,
) -> Result<Value, String> {
    let size = limit.min(MAX_PAGE).to_string();
    let properties = PROPERTIES.join(",");
    let query = [
        ("limit", Some(size.as_str())),
        ("properties", Some(properties.as_str())),
        ("after", cursor),
    ];
    client
        .call(Method::GET, CONTACTS, |request| request.query(&query))
        .await
}

async fn search(client: &RemoteClient<'_>, mut body: Value) -> Result<Value, String> {
    body["properties"] = json!(PROPERTIES);
    let path = format!("{CONTACTS}/search");
    client
        .call(Method::POST, &path, |request| request.json(&body))
        .await
}

/// Makes the body of a search for a number's last digits. HubSpot keeps searchable numbers without the country code.
fn search_by_phone(phone: &str) -> Value {
    let last_digits = &phone[phone.len().saturating_sub(LOCAL_DIGITS)..];
    let pattern = format!("*{last_digits}");
    let filter_group = |kind: &str| {
        let filter = json!({
            "propertyName": format!("hs_searchable_calculated_{kind}_number"),
            "operator": "CONTAINS_TOKEN",
            "value": pattern,
        });
        json!({ "filters": [filter] })
    };
    json!({ "filterGroups": [filter_group("phone"), filter_group("mobile")], "limit": MAX_PAGE })
}

fn read_page(answer: &Value) -> ContactPage {
    let count = answer["total"].as_u64();
    let mut next = answer["paging"]["next"]["after"].as_str();
    // Only a search's answer has a total.
    if count.is_some() {
        next = next.filter(|cursor| is_within_search_limit(cursor));
    }
    ContactPage {
        contacts: items(&answer["results"]).map(read_contact).collect(),
        count,
        next: next.map(String::from),
    }
}

/// Whether HubSpot would give a full page of a search from this cursor.
fn is_within_search_limit(cursor: &str) -> bool {
    let skipped = cursor.parse::<u64>();
    skipped.is_ok_and(|skipped| skipped + MAX_PAGE as u64 <= MAX_MATCHES)
}

fn read_contact(record: &Value) -> Contact {
    let property = |name: &str| text(&record["properties"][name]);
    let name = format!("{} {}", property("firstname"), property("lastname"));
    let mut contact = Contact {
        name: name.trim().into(),
        ..Contact::default()
    };
    for (name, detail) in DETAIL_PROPERTIES {
        contact.add(detail, property(name), name);
    }
    contact
}
