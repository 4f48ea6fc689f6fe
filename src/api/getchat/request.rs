//! The extractors for get.chat's bodies, paths and pages.

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use serde::Deserialize;

use super::answer::{InboxError, InboxResult};
use crate::api::App;
use crate::api::http::extract::{MAX_JSON_BYTES, PathPart};
use crate::api::http::input::{
    BodyFormat, BodyRules, Bounded, EmptyAsNone, Patch, QueryString, RequestBody, WholeNumber,
};
use crate::api::http::paging::Paging;

const DEFAULT_PAGE_SIZE: i64 = 100;
const MAX_PAGE_SIZE: i64 = 5000;

/// The member that holds an uploaded file.
pub const FILE_MEMBER: &str = "file_encoded";

/// JSON, a form or a multipart form of at most `MAX_BYTES`.
pub struct InboxBodyRules<const MAX_BYTES: usize>;

impl<const MAX_BYTES: usize> BodyRules for InboxBodyRules<MAX_BYTES> {
    type Rejection = InboxError;
    const FORMAT: BodyFormat = BodyFormat::LenientJsonOrForm;
    const MAX_BYTES: usize = MAX_BYTES;
}

pub type InboxBody = RequestBody<InboxBodyRules<MAX_JSON_BYTES>>;

/// A body from someone who has not signed in.
pub type SignInBody = RequestBody<InboxBodyRules<{ 16 * 1024 }>>;

/// A body whose file is held in memory.
pub type BodyWithFile = RequestBody<InboxBodyRules<{ 8 * 1024 * 1024 }>>;

/// A member that sets an id, or clears it with `null` or an empty field.
pub type IdPatch = Patch<EmptyAsNone<WholeNumber>>;

/// `None` leaves the old id, and `Some(None)` clears it.
pub fn changed_id(member: IdPatch) -> Option<Option<i64>> {
    match member.into_change()? {
        Some(EmptyAsNone(Some(WholeNumber(id)))) => Some(Some(id)),
        _ => Some(None),
    }
}

/// The one variable part of a route's path.
pub struct PathText(pub String);

impl FromRequestParts<App> for PathText {
    type Rejection = InboxError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> InboxResult<Self> {
        let PathPart(text) = PathPart::from_request_parts(parts, app).await?;
        Ok(Self(text))
    }
}

/// A numeric id in a path. A part that is no number gives an id that nothing has, so the route answers 404.
pub struct PathId(pub i64);

impl FromRequestParts<App> for PathId {
    type Rejection = InboxError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> InboxResult<Self> {
        let PathText(text) = PathText::from_request_parts(parts, app).await?;
        Ok(Self(text.parse().unwrap_or(-1)))
    }
}

/// The page that a request asks for. `limit=0` asks for the largest page, and so does any limit above that.
pub struct InboxPaging(pub Paging);

#[derive(Deserialize)]
struct InboxLimitQuery {
    limit: Option<Bounded<0>>,
}

impl FromRequestParts<App> for InboxPaging {
    type Rejection = InboxError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> InboxResult<Self> {
        let query: InboxLimitQuery = QueryString::of(parts).parse()?;
        let limit = match query.limit {
            None => DEFAULT_PAGE_SIZE,
            Some(Bounded(0)) => MAX_PAGE_SIZE,
            Some(Bounded(limit)) => limit.min(MAX_PAGE_SIZE),
        };
        Ok(Self(Paging::new(app, parts, limit)?))
    }
}
