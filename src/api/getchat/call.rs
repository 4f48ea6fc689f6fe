//! Who is calling the inbox: by the provider's key, by a token, or by a cookie.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::HeaderMap;
use axum::http::header::COOKIE;
use axum::http::request::Parts;

use super::answer::{InboxError, InboxResult};
use super::views::InboxViews;
use crate::accounts::Traffic;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::credential_in_headers;
use crate::api::http::input::QueryString;
use crate::domain::access::{Caller, Scope};
use crate::domain::conversation::Conversation;
use crate::domain::credential::Secret;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::AccountId;
use crate::domain::outgoing::check_words;
use crate::numbers::Number;
use crate::wiring::Relay;

pub const SESSION_COOKIE: &str = "sessionid";
pub const CSRF_COOKIE: &str = "csrftoken";

const MAX_SEARCH_CHARS: usize = 1000;

/// A request by a user, or with one of the account's keys, within its rate.
pub struct InboxCall {
    pub app: App,
    pub caller: Caller,
    pub query: QueryString,
}

impl FromRequestParts<App> for InboxCall {
    type Rejection = InboxError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> InboxResult<Self> {
        let caller = identify(app, parts).await?;
        caller.require_key()?;
        app.relay.throttle.admit(&caller, Traffic::Request)?;
        Ok(Self {
            app: app.clone(),
            caller,
            query: QueryString::of(parts),
        })
    }
}

impl InboxCall {
    pub fn relay(&self) -> &Relay {
        &self.app.relay
    }

    pub fn scope(&self) -> &Scope {
        &self.caller.scope
    }

    pub fn account(&self) -> AccountId {
        self.caller.scope.account.clone()
    }

    /// Reads the account's users, groups and tags, to show things as the caller sees them.
    pub async fn views(&self) -> ApiResult<InboxViews<'_>> {
        InboxViews::load(self.relay(), self.scope()).await
    }

    /// Returns a parameter of the query, unless it is missing or empty.
    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.query.get(name).filter(|value| !value.is_empty())
    }

    /// Returns `?search=`, trimmed. It is empty when there is nothing to search for.
    pub fn search(&self) -> ApiResult<&str> {
        let text = self.parameter("search").unwrap_or_default().trim();
        if !text.is_empty() {
            check_words("search", text, MAX_SEARCH_CHARS)?;
        }
        Ok(text)
    }

    /// Finds the chat with a customer, on the number that `?number=` names if it names one.
    pub async fn chat(&self, wa_id: &str) -> ApiResult<Conversation> {
        let chats = &self.relay().chats;
        chats
            .chat_with(self.scope(), wa_id, self.parameter("number"))
            .await
    }

    /// Like `chat`, but a customer without a chat is no failure. An unknown number still is.
    pub async fn chat_if_any(&self, wa_id: &str) -> ApiResult<Option<Conversation>> {
        if self.parameter("number").is_some() {
            self.number()?;
        }
        match self.chat(wa_id).await {
            Ok(chat) => Ok(Some(chat)),
            Err(failure) if failure.code == Code::NotFound => Ok(None),
            Err(failure) => Err(failure),
        }
    }

    /// Returns the number that `?number=` names, or else the account's first.
    pub fn number(&self) -> ApiResult<Arc<Number>> {
        let numbers = &self.relay().numbers;
        if let Some(named) = self.parameter("number") {
            return numbers.by_id_or_phone(self.scope(), named);
        }
        let first = numbers.first_of(&self.scope().account);
        numbers.in_scope(self.scope(), first.as_deref())
    }
}

/// Returns the first value of the cookie with this name that is not empty.
pub fn cookie<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    for header in headers.get_all(COOKIE) {
        // Another site's cookie on the same host need not be UTF-8, so each pair is decoded by itself.
        for pair in header.as_bytes().split(|byte| *byte == b';') {
            if let Ok(pair) = str::from_utf8(pair)
                && let Some((own_name, value)) = pair.trim().split_once('=')
                && own_name == name
                && !value.is_empty()
            {
                return Some(value);
            }
        }
    }
    None
}

/// Checks that a request repeats the CSRF cookie. Another site can make a browser send our cookies, but it cannot
/// read one to repeat it.
pub fn check_csrf(headers: &HeaderMap, in_form: Option<&str>) -> ApiResult<()> {
    let in_header = headers
        .get("x-csrftoken")
        .and_then(|value| value.to_str().ok());
    if let Some(expected) = cookie(headers, CSRF_COOKIE)
        && let Some(repeated) = in_header.or(in_form)
        && Secret::from(expected.to_owned()).matches(repeated)
    {
        return Ok(());
    }
    let message = "CSRF check failed: `X-CSRFToken` must repeat the `csrftoken` cookie.";
    Err(Failure::new(Code::Forbidden, message))
}

async fn identify(app: &App, parts: &Parts) -> ApiResult<Caller> {
    let authenticator = &app.relay.authenticator;
    let headers = &parts.headers;
    if let Some(key) = headers.get("d360-api-key")
        && let Ok(key) = key.to_str()
        && let Some(admin) = authenticator.identify_provider_key(key).await?
    {
        return Ok(admin);
    }
    if let Some(token) = credential_in_headers(headers) {
        return authenticator.identify(&token.into()).await;
    }
    if let Some(session) = cookie(headers, SESSION_COOKIE)
        && let Some(caller) = authenticator
            .identify_session(&session.to_owned().into())
            .await?
    {
        if !parts.method.is_safe() {
            check_csrf(headers, None)?;
        }
        return Ok(caller);
    }
    Err(Failure::new(
        Code::Forbidden,
        "Authentication credentials were not provided.",
    ))
}
