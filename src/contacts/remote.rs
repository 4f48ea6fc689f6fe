//! Calling a contact provider over HTTP, with an access token that is renewed as needed.
//!
//! Each error here is the end of a sentence that begins "The contact provider".

use std::collections::HashMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use reqwest::header::{CONTENT_TYPE, RETRY_AFTER};
use reqwest::{Method, RequestBuilder, Response, StatusCode};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::domain::credential::Secret;
use crate::domain::failure::Failure;
use crate::domain::outgoing::Field;
use crate::outbound::{self, Guard};

const MAX_ANSWER_BYTES: usize = 8 * 1024 * 1024;

/// A token is renewed this long before it expires.
const RENEW_EARLY: Duration = Duration::from_secs(60);
const MAX_TOKEN_SECONDS: u64 = 86_400;

/// A rate limit that ends within this time is waited out, once.
const LONGEST_RATE_LIMIT_WAIT: Duration = Duration::from_secs(2);

/// Only these codes are passed on from a refusal, since its other words might quote a credential.
const OAUTH_ERRORS: [&str; 5] = [
    "invalid_request",
    "invalid_client",
    "invalid_grant",
    "invalid_scope",
    "unauthorized_client",
];

/// Where a provider is, unless the caller's settings say otherwise.
pub(super) struct DefaultUrls {
    pub api: &'static str,
    pub token: &'static str,
}

/// How to reach one remote provider. The serialised form is stored.
#[derive(Serialize, Deserialize)]
pub struct RemoteSettings {
    base_url: String,
    credentials: RemoteCredentials,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum RemoteCredentials {
    /// An access token that does not expire.
    Fixed(Secret),
    Renewed(RefreshGrant),
}

/// What OAuth takes to give a new access token.
#[derive(Serialize, Deserialize)]
struct RefreshGrant {
    token_url: String,
    client_id: String,
    client_secret: Secret,
    refresh_token: Secret,
}

/// The access tokens that are still good, each under a hash of all that it was got with.
#[derive(Default)]
pub(super) struct AccessTokens(Mutex<HashMap<Vec<u8>, CachedAccessToken>>);

struct CachedAccessToken {
    token: Secret,
    renew_at: Instant,
}

/// Makes the calls of one query to one provider.
pub(super) struct RemoteClient<'a> {
    settings: &'a RemoteSettings,
    guard: &'a Guard,
    tokens: &'a AccessTokens,
}

impl RemoteSettings {
    /// Reads the settings that a caller has given. Each URL must be one that the guard lets us call.
    pub(super) fn read(
        given: &Field<'_>,
        defaults: DefaultUrls,
        guard: &Guard,
    ) -> Result<Self, Failure> {
        let credentials = if given.get("access_token").is_present() {
            RemoteCredentials::Fixed(read_secret(&given.get("access_token"))?)
        } else {
            RemoteCredentials::Renewed(RefreshGrant {
                token_url: read_url(&given.get("token_url"), defaults.token, guard)?,
                client_id: given.get("client_id").words(512)?.trim().into(),
                client_secret: read_secret(&given.get("client_secret"))?,
                refresh_token: read_secret(&given.get("refresh_token"))?,
            })
        };
        Ok(Self {
            base_url: read_url(&given.get("base_url"), defaults.api, guard)?,
            credentials,
        })
    }
}

impl<'a> RemoteClient<'a> {
    pub fn new(settings: &'a RemoteSettings, guard: &'a Guard, tokens: &'a AccessTokens) -> Self {
        Self {
            settings,
            guard,
            tokens,
        }
    }

    /// Calls the provider's API, and returns the JSON object that it answers. `complete` adds the query or the body.
    ///
    /// The call is repeated once after a refused token, and once after a short rate limit.
    pub async fn call(
        &self,
        method: Method,
        path: &str,
        complete: impl Fn(RequestBuilder) -> RequestBuilder,
    ) -> Result<Value, String> {
        let url = format!("{}{path}", self.settings.base_url);
        let mut token = self.token(false).await?;
        let mut has_renewed = false;
        let mut has_waited = false;
        loop {
            let request = self.request(method.clone(), &url)?;
            let request = complete(request.bearer_auth(token.expose()));
            let response = request.send().await.map_err(not_reached)?;
            match response.status() {
                StatusCode::UNAUTHORIZED if !has_renewed => {
                    token = self.token(true).await?;
                    has_renewed = true;
                }
                StatusCode::TOO_MANY_REQUESTS => {
                    let wait = Duration::from_secs(retry_after_seconds(&response).unwrap_or(1));
                    if has_waited || wait > LONGEST_RATE_LIMIT_WAIT {
                        return Err("is at its rate limit".into());
                    }
                    tokio::time::sleep(wait).await;
                    has_waited = true;
                }
                _ => return read_answer(response).await,
            }
        }
    }

    /// Returns an access token. With `must_renew`, it does not take the one that is cached.
    async fn token(&self, must_renew: bool) -> Result<Secret, String> {
        let grant = match &self.settings.credentials {
            RemoteCredentials::Fixed(token) => return Ok(token.clone()),
            RemoteCredentials::Renewed(grant) => grant,
        };
        let url = &grant.token_url;
        let form = grant.form();
        let key = Secret::from(format!("{url} {form}")).hash();
        if !must_renew && let Some(token) = self.tokens.get(&key) {
            return Ok(token);
        }

        let request = self
            .request(Method::POST, url)?
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded")
            .body(form);
        let response = request.send().await.map_err(not_reached)?;
        let answer = read_answer(response)
            .await
            .map_err(|why| format!("gave no token for its credentials: it {why}"))?;
        let Some(token) = answer["access_token"].as_str() else {
            return Err("gave no token for its credentials".into());
        };
        let token = Secret::from(token.to_owned());
        let seconds = answer["expires_in"].as_u64().unwrap_or(0);
        let lifetime = Duration::from_secs(seconds.min(MAX_TOKEN_SECONDS));
        self.tokens.insert(key, token.clone(), lifetime);
        Ok(token)
    }

    fn request(&self, method: Method, url: &str) -> Result<RequestBuilder, String> {
        let client = self.guard.client()?;
        Ok(client.request(method, self.guard.check(url)?))
    }
}

impl RefreshGrant {
    fn form(&self) -> String {
        form_urlencoded::Serializer::new(String::new())
            .append_pair("grant_type", "refresh_token")
            .append_pair("client_id", &self.client_id)
            .append_pair("client_secret", self.client_secret.expose())
            .append_pair("refresh_token", self.refresh_token.expose())
            .finish()
    }
}

impl AccessTokens {
    fn get(&self, key: &[u8]) -> Option<Secret> {
        let tokens = self.0.lock();
        let cached = tokens.get(key).filter(|cached| cached.is_fresh())?;
        Some(cached.token.clone())
    }

    /// Caches a token, and forgets those that are due for renewal.
    fn insert(&self, key: Vec<u8>, token: Secret, lifetime: Duration) {
        let mut tokens = self.0.lock();
        tokens.retain(|_, cached| cached.is_fresh());
        let renew_at = Instant::now() + lifetime.saturating_sub(RENEW_EARLY);
        tokens.insert(key, CachedAccessToken { token, renew_at });
    }
}

impl CachedAccessToken {
    fn is_fresh(&self) -> bool {
        Instant::now() < self.renew_at
    }
}

/// Returns the items of a list in a provider's answer. Anything but a list has none.
pub(super) fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// Returns a string in a provider's answer. Anything but a string counts as an empty one.
pub(super) fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn read_secret(field: &Field<'_>) -> Result<Secret, Failure> {
    let text = field.words(4096)?;
    Ok(Secret::from(text.trim().to_owned()))
}

fn read_url(field: &Field<'_>, default: &str, guard: &Guard) -> Result<String, Failure> {
    let given = field.optional_words(2000)?;
    let url = if given.is_empty() { default } else { given };
    guard.check(url).map_err(|why| field.fault(&why))?;
    Ok(url.trim_end_matches('/').to_owned())
}

async fn read_answer(response: Response) -> Result<Value, String> {
    let status = response.status();
    let body = outbound::read_up_to(response, MAX_ANSWER_BYTES).await;
    let body = body.map_err(not_reached)?;
    let answer = crate::json::read_bounded(&body).unwrap_or_default();
    if !status.is_success() {
        let code = match OAUTH_ERRORS.iter().find(|code| answer["error"] == **code) {
            Some(code) => format!(" ({code})"),
            None => String::new(),
        };
        return Err(format!("answered HTTP {}{code}", status.as_u16()));
    }
    if !answer.is_object() {
        return Err("did not answer with a JSON object".into());
    }
    Ok(answer)
}

fn retry_after_seconds(response: &Response) -> Option<u64> {
    let header = response.headers().get(RETRY_AFTER)?;
    header.to_str().ok()?.parse().ok()
}

fn not_reached(error: reqwest::Error) -> String {
    format!("could not be reached: {}", outbound::cause(error))
}
