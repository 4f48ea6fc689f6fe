//! Lists that are paged by `limit` and `offset`, as Wassist's and get.chat's are.

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use serde::{Deserialize, Serialize};

use super::error::ApiResult;
use super::extract::own_url;
use super::input::{Bounded, QueryString};
use crate::api::App;
use crate::domain::failure::Failure;
use crate::domain::page::Slice;

const DEFAULT_LIMIT: i64 = 50;
const MAX_LIMIT: i64 = 1000;
const MAX_OFFSET: i64 = 1 << 40;

/// The parameters that a link to another page does not repeat: the slice, and any credential.
const NOT_IN_LINKS: [&str; 6] = ["", "limit", "offset", "apiKey", "token", "access_token"];

#[derive(Deserialize)]
struct LimitQuery {
    limit: Option<Bounded<1, MAX_LIMIT>>,
}

#[derive(Deserialize)]
struct OffsetQuery {
    offset: Option<Bounded<0, MAX_OFFSET>>,
}

/// One page of a list, with links to the pages beside it.
#[derive(Serialize)]
pub struct LinkedPage<T> {
    count: i64,
    next: Option<String>,
    previous: Option<String>,
    results: Vec<T>,
}

/// The page that a request asks for.
pub struct Paging {
    pub slice: Slice,
    /// The request's URL up to where the slice goes, without any credential.
    link_start: String,
}

impl FromRequestParts<App> for Paging {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        let query: LimitQuery = QueryString::of(parts).parse()?;
        let limit = query.limit.map_or(DEFAULT_LIMIT, |limit| limit.0);
        Self::new(app, parts, limit)
    }
}

impl Paging {
    /// Reads only `offset`, for a dialect that has its own rule for `limit`.
    pub fn new(app: &App, parts: &Parts, limit: i64) -> ApiResult<Self> {
        let query: OffsetQuery = QueryString::of(parts).parse()?;
        let offset = query.offset.map_or(0, |offset| offset.0);

        let mut link_start = format!("{}{}?", own_url(app, parts), parts.uri.path());
        for parameter in parts.uri.query().unwrap_or_default().split('&') {
            let name = parameter.split('=').next().unwrap_or_default();
            if !NOT_IN_LINKS.contains(&name) {
                link_start.push_str(parameter);
                link_start.push('&');
            }
        }
        Ok(Self {
            slice: (limit, offset),
            link_start,
        })
    }

    /// Wraps the `results` of this page. `count` is the length of the whole list.
    pub fn linked_page<T>(
        &self,
        count: i64,
        results: impl IntoIterator<Item = T>,
    ) -> LinkedPage<T> {
        let (limit, offset) = self.slice;
        let link = |offset: i64| format!("{}limit={limit}&offset={offset}", self.link_start);
        let mut page = LinkedPage {
            count,
            next: None,
            previous: None,
            results: results.into_iter().collect(),
        };
        if offset + limit < count {
            page.next = Some(link(offset + limit));
        }
        if offset > 0 {
            page.previous = Some(link((offset - limit).max(0)));
        }
        page
    }

    /// Returns this page of a list that has nothing in it.
    pub fn empty_page(&self) -> LinkedPage<()> {
        self.linked_page(0, [])
    }

    /// Cuts this page from a list that is short enough to be had whole.
    pub fn linked_page_of<T>(&self, all: impl Iterator<Item = T>) -> LinkedPage<T> {
        let (limit, offset) = self.slice;
        let all: Vec<_> = all.collect();
        let count = all.len() as i64;
        let results = all.into_iter().skip(offset as usize).take(limit as usize);
        self.linked_page(count, results)
    }
}
