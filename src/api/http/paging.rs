//! Lists by `limit` and `offset`.

use axum::Json;
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use serde_json::{Value, json};

use super::error::ApiResult;
use super::extract::{Query, own_url};
use crate::api::App;
use crate::domain::failure::Failure;
use crate::domain::page::Slice;

pub struct Paging {
    pub slice: Slice,
    /// The request's URL up to where the slice goes, and without any key.
    link: String,
}

impl FromRequestParts<App> for Paging {
    type Rejection = Failure;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> ApiResult<Self> {
        let query = Query::from_request_parts(parts, app).await?;
        Self::with_limit(
            app,
            parts,
            &query,
            query.number("limit", 1..=1000)?.unwrap_or(50),
        )
    }
}

impl Paging {
    pub fn with_limit(app: &App, parts: &Parts, query: &Query, limit: i64) -> ApiResult<Self> {
        let slice = (limit, query.number("offset", 0..=1 << 40)?.unwrap_or(0));
        let is_kept = |pair: &&str| {
            !["", "limit", "offset", "apiKey", "token", "access_token"]
                .contains(&pair.split('=').next().unwrap_or_default())
        };
        let filters: String = parts
            .uri
            .query()
            .unwrap_or_default()
            .split('&')
            .filter(is_kept)
            .flat_map(|pair| [pair, "&"])
            .collect();
        Ok(Self {
            slice,
            link: format!("{}{}?{filters}", own_url(app, parts), parts.uri.path()),
        })
    }

    pub fn page(&self, count: i64, results: impl IntoIterator<Item = Value>) -> Json<Value> {
        let (limit, offset) = self.slice;
        let link = |offset: i64| format!("{}limit={limit}&offset={offset}", self.link);
        Json(json!({
            "count": count,
            "next": (offset + limit < count).then(|| link(offset + limit)),
            "previous": (offset > 0).then(|| link((offset - limit).max(0))),
            "results": results.into_iter().collect::<Vec<_>>(),
        }))
    }

    /// For a list that is short enough to be had whole.
    pub fn page_of(&self, all: impl Iterator<Item = Value>) -> Json<Value> {
        let all: Vec<_> = all.collect();
        self.page(
            all.len() as i64,
            all.into_iter()
                .skip(self.slice.1 as usize)
                .take(self.slice.0 as usize),
        )
    }
}
