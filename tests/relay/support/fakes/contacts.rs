//! Google's People API and HubSpot's contacts, with three people each.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::{Query, Request, State};
use axum::http::StatusCode;
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use parking_lot::Mutex;

use crate::support::*;

const PEOPLE: [(&str, &str); 3] = [
    ("Alpha", CUSTOMER),
    ("Beta", OTHER_CUSTOMER),
    ("Gamma", "445559876543"),
];

#[derive(Default)]
pub struct ContactsState {
    pub tokens_given: u32,
    /// Tokens up to this one have expired.
    pub expired: u32,
    /// The HTTP statuses with which the next calls fail.
    pub faults: Vec<u16>,
    is_warm: bool,
}

type Fake = State<Arc<Mutex<ContactsState>>>;
type Params = Query<HashMap<String, String>>;

pub struct FakeContacts {
    url: String,
    pub record: Arc<Mutex<ContactsState>>,
}

async fn token(State(record): Fake, body: String) -> Response {
    if body != "grant_type=refresh_token&client_id=id&client_secret=s%26cret&refresh_token=refresh"
    {
        return (
            StatusCode::BAD_REQUEST,
            Json(json!({ "error": "invalid_grant" })),
        )
            .into_response();
    }
    let mut record = record.lock();
    record.tokens_given += 1;
    Json(json!({
        "access_token": record.tokens_given.to_string(),
        "expires_in": 3599,
        "token_type": "Bearer",
    }))
    .into_response()
}

async fn gate(State(record): Fake, request: Request, next: Next) -> Response {
    let token = request.headers()["authorization"]
        .to_str()
        .unwrap()
        .strip_prefix("Bearer ")
        .unwrap()
        .to_owned();
    let fault = {
        let mut record = record.lock();
        let is_good =
            token == "pat-1" || token.parse().is_ok_and(|token: u32| token > record.expired);
        record.faults.pop().or((!is_good).then_some(401))
    };
    match fault {
        // HubSpot's 429 has no `Retry-After` header.
        Some(429) => (
            StatusCode::TOO_MANY_REQUESTS,
            Json(json!({ "status": "error", "errorType": "RATE_LIMIT", "policyName": "SECONDLY" })),
        )
            .into_response(),
        Some(status) => (StatusCode::from_u16(status).unwrap(), "<html>no</html>").into_response(),
        None => next.run(request).await,
    }
}

/// Returns one page of contacts, and the offset at which the next page starts.
fn slice(
    all: Vec<Value>,
    start: Option<&String>,
    size: &str,
    most: usize,
) -> (Vec<Value>, Option<String>) {
    let start: usize = start.map_or(0, |start| start.parse().unwrap());
    let size: usize = size.parse().unwrap();
    assert!((1..=most).contains(&size));
    let next = (start + size < all.len()).then(|| (start + size).to_string());
    (all.into_iter().skip(start).take(size).collect(), next)
}

fn of_google((name, phone): (&str, &str)) -> Value {
    json!({
        "names": [{ "displayName": name }],
        "phoneNumbers": [{
            "value": &phone[1..],
            "canonicalForm": format!("+{phone}"),
            "type": "mobile",
        }],
    })
}

fn of_hubspot((name, phone): (&str, &str)) -> Value {
    json!({
        "id": "1",
        "properties": {
            "firstname": name,
            "lastname": null,
            "phone": format!("+{phone}"),
            "email": null,
        },
    })
}

async fn connections(Query(query): Params) -> Json<Value> {
    assert!(query["personFields"].contains("phoneNumbers"));
    let (page, next) = slice(
        PEOPLE.map(of_google).into(),
        query.get("pageToken"),
        &query["pageSize"],
        1000,
    );
    Json(json!({ "connections": page, "nextPageToken": next, "totalItems": PEOPLE.len() }))
}

async fn search_google(State(record): Fake, Query(query): Params) -> Json<Value> {
    assert!(query["readMask"].contains("names") && query["pageSize"].parse::<u32>().unwrap() <= 30);
    let wanted = &query["query"];
    let mut record = record.lock();
    record.is_warm |= wanted.is_empty();
    let found = PEOPLE.into_iter().filter(|(name, phone)| {
        record.is_warm
            && !wanted.is_empty()
            && (name.starts_with(wanted) || phone.starts_with(wanted))
    });
    let results: Vec<_> = found
        .map(|person| json!({ "person": of_google(person) }))
        .collect();
    Json(if results.is_empty() {
        json!({})
    } else {
        json!({ "results": results })
    })
}

async fn list_hubspot(Query(query): Params) -> Json<Value> {
    let (page, next) = slice(
        PEOPLE.map(of_hubspot).into(),
        query.get("after"),
        &query["limit"],
        100,
    );
    Json(json!({
        "results": page,
        "paging": next.map(|after| json!({ "next": { "after": after } })),
    }))
}

async fn search_hubspot(Json(body): Json<Value>) -> Json<Value> {
    let end = body["filterGroups"][0]["filters"][0]["value"]
        .as_str()
        .and_then(|value| value.strip_prefix('*'));
    let matches = |(name, phone): &(&str, &str)| {
        end.map_or_else(
            || name.starts_with(&string(&body["query"])),
            |end| phone.ends_with(end),
        )
    };
    let found: Vec<_> = PEOPLE.into_iter().filter(matches).map(of_hubspot).collect();
    Json(json!({ "total": found.len(), "results": found }))
}

impl FakeContacts {
    pub async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let record = Arc::<Mutex<ContactsState>>::default();
        let routes = Router::new()
            .route("/v1/people/me/connections", get(connections))
            .route("/v1/people:searchContacts", get(search_google))
            .route("/crm/objects/2026-09/contacts", get(list_hubspot))
            .route("/crm/objects/2026-09/contacts/search", post(search_hubspot))
            .layer(from_fn_with_state(record.clone(), gate))
            .route("/token", post(token));
        let url = format!("http://{}", listener.local_addr().unwrap());
        tokio::spawn(axum::serve(listener, routes.with_state(record.clone())).into_future());
        Self { url, record }
    }

    pub fn settings(&self, kind: &str) -> Value {
        let credentials = match kind {
            "google" => {
                json!({ "client_id": "id", "client_secret": "s&cret", "refresh_token": "refresh" })
            }
            _ => json!({ "access_token": "pat-1" }),
        };
        with(
            credentials,
            json!({
                "type": kind,
                "base_url": self.url,
                "token_url": format!("{}/token", self.url),
            }),
        )
    }
}
