//! The extractor for query strings.

use std::convert::Infallible;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::deserializer::{InputDeserializer, Notation};
use super::error::invalid_member;
use super::numbers::Bounded;
use crate::api::http::extract::json_object;
use crate::domain::failure::Failure;
use crate::domain::page::PageRequest;

const DEFAULT_PAGE_SIZE: u32 = 50;
const MAX_PAGE_SIZE: i64 = 1000;

/// A request's query string. Extracting it never fails, so it suits every dialect.
///
/// A `Vec` gets all values of a repeated parameter, and any other type gets the last. A dot in a name
/// means nothing. An empty value is a value, unless the member is an [`EmptyAsNone`](super::EmptyAsNone).
pub struct QueryString(Vec<(String, String)>);

impl<S: Sync> FromRequestParts<S> for QueryString {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(Self::of(parts))
    }
}

impl QueryString {
    pub fn of(parts: &Parts) -> Self {
        Self::from_encoded(parts.uri.query().unwrap_or_default().as_bytes())
    }

    /// Also reads a body that is written like a query string, such as a request for an OAuth token.
    pub fn from_encoded(encoded: &[u8]) -> Self {
        Self(form_urlencoded::parse(encoded).into_owned().collect())
    }

    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, Failure> {
        let mut members = Map::new();
        for (name, value) in &self.0 {
            if let Value::Array(values) = members.entry(name).or_insert(Value::Array(Vec::new())) {
                values.push(value.as_str().into());
            }
        }
        let json = Value::Object(members).to_string();
        let document = json_object(&json, "The query")?;
        InputDeserializer::new(document.root(), Notation::Query).read()
    }

    /// One parameter's last value, for a caller that has nothing to check, such as the search for a credential.
    pub fn get(&self, name: &str) -> Option<&str> {
        let (_, value) = self.0.iter().rfind(|(given, _)| given == name)?;
        Some(value)
    }

    /// Reads `cursor` and `limit`, by which the native API's lists are paged.
    pub fn page(&self) -> Result<PageRequest, Failure> {
        #[derive(Deserialize)]
        struct CursorPageQuery {
            cursor: Option<String>,
            limit: Option<Bounded<1, MAX_PAGE_SIZE>>,
        }

        let query: CursorPageQuery = self.parse()?;
        let cursor = query.cursor.map(|cursor| cursor.parse()).transpose();
        Ok(PageRequest {
            cursor: cursor
                .map_err(|_| invalid_member("cursor", "must be a page's `nextCursor`"))?,
            limit: query
                .limit
                .map_or(DEFAULT_PAGE_SIZE, |limit| limit.0 as u32),
        })
    }
}
