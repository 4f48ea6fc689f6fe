//! Who is calling the inbox: by the provider's key, by a token, or by a cookie.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::HeaderMap;
use axum::http::header::COOKIE;
use axum::http::request::Parts;

use super::error::{InboxError, Outcome};
use crate::accounts::Traffic;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{AsError, PathPart, Query, credential_in_headers};
use crate::api::http::paging::Paging;
use crate::domain::access::{Caller, Scope};
use crate::domain::conversation::Conversation;
use crate::domain::credential::Secret;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{AccountId, KeyId, UserId};
use crate::numbers::Number;

pub const SESSION_COOKIE: &str = "sessionid";
pub const CSRF_COOKIE: &str = "csrftoken";
const DEFAULT_PAGE: i64 = 100;
const MAX_PAGE: i64 = 5000;

pub type Part = AsError<PathPart, InboxError>;

pub fn cookie<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let lines = headers
        .get_all(COOKIE)
        .iter()
        .flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    let mut pairs = lines.filter_map(|pair| str::from_utf8(pair).ok()?.trim().split_once('='));
    pairs
        .find(|(own, value)| *own == name && !value.is_empty())
        .map(|(_, value)| value)
}

/// Another site can make a browser send our cookies, but cannot read one to repeat it.
pub fn check_csrf(headers: &HeaderMap, in_form: Option<&str>) -> ApiResult<()> {
    let repeated = headers
        .get("x-csrftoken")
        .and_then(|value| value.to_str().ok())
        .or(in_form);
    let matches = cookie(headers, CSRF_COOKIE)
        .zip(repeated)
        .is_some_and(|(own, repeated)| Secret::from(own.to_owned()).matches(repeated));
    matches.then_some(()).ok_or_else(|| {
        Failure::new(
            Code::Forbidden,
            "CSRF check failed: `X-CSRFToken` must repeat the `csrftoken` cookie.",
        )
    })
}

/// The oldest active admin of the account that has this key in its settings, and has opted in.
async fn by_provider_key(app: &App, headers: &HeaderMap) -> ApiResult<Option<Caller>> {
    let given = headers
        .get("d360-api-key")
        .and_then(|key| key.to_str().ok());
    let Some(account) = given.and_then(|key| app.relay.numbers.account_with_provider_key(key))
    else {
        return Ok(None);
    };
    let admin = app.relay.users.first_admin(account.clone()).await?;
    // No stored key has such an id, and it gives the admin a rate of their own.
    Ok(admin.map(|admin| Caller {
        key: KeyId(-admin.user.0),
        scope: Scope {
            user: Some(admin),
            ..Scope::whole(account)
        },
        token_expires_at: None,
        is_app: false,
    }))
}

async fn identify(app: &App, parts: &Parts) -> ApiResult<Caller> {
    let absent = || {
        Failure::new(
            Code::Forbidden,
            "Authentication credentials were not provided.",
        )
    };
    if let Some(admin) = by_provider_key(app, &parts.headers).await? {
        return Ok(admin);
    }
    if let Some(token) = credential_in_headers(&parts.headers) {
        return app.relay.authenticator.identify(&token.into()).await;
    }
    let session = cookie(&parts.headers, SESSION_COOKIE)
        .ok_or_else(absent)?
        .to_owned();
    let caller = app
        .relay
        .authenticator
        .identify_session(&session.into())
        .await?
        .ok_or_else(absent)?;
    if !parts.method.is_safe() {
        check_csrf(&parts.headers, None)?;
    }
    Ok(caller)
}

/// A request by a user, or with one of the account's keys, within its rate.
pub struct Call {
    pub app: App,
    pub caller: Caller,
    pub query: Query,
}

impl FromRequestParts<App> for Call {
    type Rejection = InboxError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Outcome<Self> {
        let caller = identify(app, parts).await?;
        caller.require_key()?;
        app.relay.throttle.admit(&caller, Traffic::Request)?;
        Ok(Self {
            app: app.clone(),
            caller,
            query: Query::from_request_parts(parts, app).await?,
        })
    }
}

impl Call {
    pub fn scope(&self) -> &Scope {
        &self.caller.scope
    }

    pub fn account(&self) -> AccountId {
        self.caller.scope.account.clone()
    }

    pub fn user(&self) -> ApiResult<UserId> {
        self.scope().user_id().ok_or_else(|| {
            Failure::new(
                Code::Forbidden,
                "This needs a user's token; a key of the account is no user.",
            )
        })
    }

    /// A parameter that is there and not blank.
    pub fn given(&self, name: &str) -> Option<&str> {
        self.query.get(name).filter(|value| !value.is_empty())
    }

    pub async fn chat(&self, wa_id: &str) -> ApiResult<Conversation> {
        self.app
            .relay
            .chats
            .chat_with(self.scope(), wa_id, self.given("number"))
            .await
    }

    pub async fn chat_if_any(&self, wa_id: &str) -> ApiResult<Option<Conversation>> {
        self.given("number").map(|_| self.number()).transpose()?;
        match self.chat(wa_id).await {
            Err(Failure {
                code: Code::NotFound,
                ..
            }) => Ok(None),
            found => found.map(Some),
        }
    }

    /// The one that `?number=` names, or else the account's first.
    pub fn number(&self) -> ApiResult<Arc<Number>> {
        let relay = &self.app.relay;
        let account = &self.scope().account;
        match self.given("number") {
            Some(named) => relay.numbers.by_id_or_phone(self.scope(), named),
            None => relay
                .numbers
                .in_scope(self.scope(), relay.numbers.first_of(account).as_deref()),
        }
    }
}

/// `limit=0` asks for as many as a page can hold, and so does anything more.
pub struct Page(pub Paging);

impl FromRequestParts<App> for Page {
    type Rejection = InboxError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Outcome<Self> {
        let query = Query::from_request_parts(parts, app).await?;
        let limit = query
            .number("limit", 0..=i64::MAX)?
            .map_or(DEFAULT_PAGE, |limit| {
                if limit == 0 {
                    MAX_PAGE
                } else {
                    limit.min(MAX_PAGE)
                }
            });
        Ok(Self(Paging::with_limit(app, parts, &query, limit)?))
    }
}

/// An id in a path. What is no number gives one that nothing has.
pub fn id_in(AsError(PathPart(id), _): Part) -> i64 {
    id.parse().unwrap_or(-1)
}
