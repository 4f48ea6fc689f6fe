//! Reading a request's credential, path, query and body, with errors in our own shape.

mod body;
mod caller;
mod fields;

use std::ops::RangeInclusive;

use axum::extract::FromRequestParts;
use axum::http::HeaderMap;
use axum::http::request::Parts;

pub use self::body::{JsonBody, MAX_JSON_BYTES, discard, json_body, json_object, read_body};
pub use self::caller::{
    AnyCaller, AsError, KeyCaller, SenderCaller, basic_credentials, credential_in_headers, identify,
};
pub use self::fields::Fields;
use super::error::ApiResult;
use super::forwarded::OverTls;
use crate::api::App;
use crate::domain::failure::Failure;
use crate::domain::identity::{Identity, alias_key};
use crate::domain::page::PageRequest;
use crate::domain::time::Timestamp;

const DEFAULT_PAGE: i64 = 50;
const MAX_PAGE: i64 = 1000;

/// The query string. Names that a route does not know are ignored.
pub struct Query(Vec<(String, String)>);

impl Query {
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0
            .iter()
            .rfind(|(own, _)| own == name)
            .map(|(_, value)| &**value)
    }

    pub fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.0
            .iter()
            .filter(move |(own, _)| own == name)
            .map(|(_, value)| &**value)
    }

    pub fn time(&self, name: &str) -> ApiResult<Option<Timestamp>> {
        let read = |text| {
            Timestamp::parse(text)
                .ok_or_else(|| Failure::invalid(format!("`{name}` must be a time in ISO 8601.")))
        };
        self.get(name).map(read).transpose()
    }

    /// A phone number or a BSUID as the store knows it. Anything else gives one that nobody has.
    pub fn alias(&self, name: &str) -> Option<String> {
        let key = |who: Identity| Some(alias_key(who.aliases().next()?).into_owned());
        Some(
            Identity::typed(self.get(name)?)
                .and_then(key)
                .unwrap_or("nobody".into()),
        )
    }

    pub fn number(&self, name: &str, range: RangeInclusive<i64>) -> ApiResult<Option<i64>> {
        (self
            .get(name)
            .map(|text| in_range(name, text.parse().ok(), range)))
        .transpose()
    }

    pub fn choice<T, const N: usize>(
        &self,
        name: &str,
        choices: [(&str, T); N],
    ) -> ApiResult<Option<T>> {
        let names = choices.each_ref().map(|(known, _)| *known).join(", ");
        let chosen = self.get(name).map(|given| {
            choices
                .into_iter()
                .find(|(known, _)| *known == given)
                .map(|(_, value)| value)
        });
        chosen
            .map(|chosen| {
                chosen.ok_or_else(|| Failure::invalid(format!("`{name}` must be one of: {names}.")))
            })
            .transpose()
    }

    pub fn page(&self) -> ApiResult<PageRequest> {
        let cursor = self.get("cursor").map(|text| {
            (text.parse()).map_err(|_| Failure::invalid("`cursor` must be a page's `nextCursor`."))
        });
        Ok(PageRequest {
            cursor: cursor.transpose()?,
            limit: self.number("limit", 1..=MAX_PAGE)?.unwrap_or(DEFAULT_PAGE) as u32,
        })
    }

    pub fn of_form(form: &[u8]) -> Self {
        Self(form_urlencoded::parse(form).into_owned().collect())
    }

    fn of(parts: &Parts) -> Self {
        Self::of_form(parts.uri.query().unwrap_or_default().as_bytes())
    }
}

impl FromRequestParts<App> for Query {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, _: &App) -> ApiResult<Self> {
        Ok(Self::of(parts))
    }
}

/// The one variable part of a route's path.
pub struct PathPart(pub String);

impl FromRequestParts<App> for PathPart {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        let path = axum::extract::Path::from_request_parts(parts, app).await;
        (path.map(|path| Self(path.0))).map_err(|_| Failure::invalid("The path is not UTF-8."))
    }
}

/// The two variable parts of a route's path.
pub struct PathParts(pub String, pub String);

impl FromRequestParts<App> for PathParts {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        let path = axum::extract::Path::<(String, String)>::from_request_parts(parts, app).await;
        (path.map(|path| Self(path.0.0, path.0.1)))
            .map_err(|_| Failure::invalid("The path is not UTF-8."))
    }
}

/// Where the caller finds us: at `public_url`, or else the way that this request came.
pub fn own_url(app: &App, parts: &Parts) -> String {
    let host = parts
        .headers
        .get("host")
        .and_then(|host| host.to_str().ok());
    let scheme = parts
        .extensions
        .get::<OverTls>()
        .map_or("http", |_| "https");
    match host.filter(|_| app.relay.settings.public_url.is_none()) {
        Some(host) => format!("{scheme}://{host}"),
        None => app.relay.links.base().to_owned(),
    }
}

pub fn idempotency_key(headers: &HeaderMap) -> Option<String> {
    headers
        .get("idempotency-key")
        .map(|key| String::from_utf8_lossy(key.as_bytes()).into_owned())
}

fn in_range(name: &str, value: Option<i64>, range: RangeInclusive<i64>) -> ApiResult<i64> {
    value.filter(|value| range.contains(value)).ok_or_else(|| {
        let (least, most) = range.into_inner();
        Failure::invalid(format!(
            "`{name}` must be a whole number from {least} to {most}."
        ))
    })
}
