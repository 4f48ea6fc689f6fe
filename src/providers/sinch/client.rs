//! Calling Sinch, with an OAuth2 token that is renewed before it ends.

use std::time::{Duration, Instant};

use serde_json::Value;
use tokio::sync::Mutex;

use super::settings::SinchSettings;
use crate::domain::credential::Secret;
use crate::domain::failure::Refusal;
use crate::json::text_of;
use crate::providers::http::exchange;
use crate::providers::retry::SendFault;

const LONGEST_TOKEN_SECONDS: u64 = 24 * 60 * 60;
const MAX_DETAIL_CHARS: usize = 1000;

pub struct SinchClient {
    pub settings: SinchSettings,
    http: reqwest::Client,
    /// The lock is held while a token is fetched, so that waiting sends share one request.
    token: Mutex<Option<SinchToken>>,
}

struct SinchToken {
    secret: Secret,
    renew_at: Instant,
}

impl SinchClient {
    pub fn new(http: reqwest::Client, settings: SinchSettings) -> Self {
        Self {
            settings,
            http,
            token: Mutex::default(),
        }
    }

    /// Returns a token to use. `refused` is one that Sinch has just turned down.
    async fn token(&self, refused: Option<&Secret>) -> Result<Secret, SendFault> {
        let mut known = self.token.lock().await;
        if let Some(token) = known.as_ref() {
            let was_refused = refused.is_some_and(|old| old.matches(token.secret.expose()));
            if Instant::now() < token.renew_at && !was_refused {
                return Ok(token.secret.clone());
            }
        }
        let token = self.fetch_token().await?;
        let secret = token.secret.clone();
        *known = Some(token);
        Ok(secret)
    }

    /// No fault here can have sent a message, so none has an unknown outcome.
    async fn fetch_token(&self) -> Result<SinchToken, SendFault> {
        let settings = &self.settings;
        let request = self
            .http
            .post(format!("{}/oauth2/token", settings.auth_url))
            .basic_auth(&settings.key_id, Some(settings.key_secret.expose()))
            .header("content-type", "application/x-www-form-urlencoded")
            .body("grant_type=client_credentials");
        let no_token = |cause: String| {
            SendFault::not_begun(format!("no token could be had from Sinch ({cause})"))
        };
        let (status, answer) = exchange(request).await.map_err(|fault| match fault {
            SendFault::Unknown { cause } | SendFault::Unreachable { cause } => no_token(cause),
            refusal => refusal,
        })?;
        let answer = crate::json::read_bounded(answer.as_bytes()).unwrap_or_default();
        let token = answer["access_token"]
            .as_str()
            .filter(|token| token.bytes().all(|b| b.is_ascii_graphic()));
        match (status, token) {
            (200, Some(token)) => {
                let seconds = answer["expires_in"]
                    .as_u64()
                    .unwrap_or(3600)
                    .min(LONGEST_TOKEN_SECONDS);
                Ok(SinchToken {
                    secret: token.to_owned().into(),
                    renew_at: Instant::now() + Duration::from_secs(seconds).mul_f32(0.9),
                })
            }
            (400 | 401 | 403, _) => {
                let details = "Sinch refused `key_id` and `key_secret`.";
                Err(SendFault::Refused(Refusal::like_meta(
                    401,
                    190,
                    "Invalid credentials",
                    details,
                )))
            }
            _ => Err(no_token(format!("HTTP {status}"))),
        }
    }

    /// Posts the body for this app, and returns the answer's member named `id_member`.
    pub async fn post(
        &self,
        route: &str,
        mut body: Value,
        id_member: &str,
    ) -> Result<String, SendFault> {
        body["app_id"] = self.settings.app_id.as_str().into();
        let read = |answer: &Value| {
            answer[id_member]
                .as_str()
                .filter(|id| !id.is_empty())
                .map(Into::into)
        };
        self.call(route, Some(&body), read).await
    }

    pub async fn webhooks(&self) -> Result<Value, SendFault> {
        let route = format!("apps/{}/webhooks", self.settings.app_id);
        self.call(&route, None, |answer| {
            answer.is_object().then(|| answer.clone())
        })
        .await
    }

    /// Makes a POST if there is a body, and otherwise a GET. `read` returns `None` for an answer that is of no use.
    async fn call<T>(
        &self,
        route: &str,
        body: Option<&Value>,
        read: impl Fn(&Value) -> Option<T>,
    ) -> Result<T, SendFault> {
        let url = format!(
            "{}/v1/projects/{}/{route}",
            self.settings.base_url, self.settings.project_id
        );
        let call = |token: &Secret| {
            let request = match body {
                Some(body) => self.http.post(&url).json(body),
                None => self.http.get(&url),
            };
            exchange(request.bearer_auth(token.expose()))
        };
        let mut token = self.token(None).await?;
        let (mut status, mut answer) = call(&token).await?;
        if status == 401 {
            token = self.token(Some(&token)).await?;
            (status, answer) = call(&token).await?;
        }
        let answer = crate::json::read_bounded(answer.as_bytes()).unwrap_or_default();
        let (code, title) = match (status, read(&answer)) {
            (200..300, Some(result)) => return Ok(result),
            (401, _) => (190, "Sinch refused the token"),
            (403, _) => (10, "Sinch denied permission"),
            (404, _) => (
                100,
                "Sinch knows no such app; check `region`, `project_id` and `app_id`",
            ),
            (429, _) => (130_429, "Sinch's rate limit was hit"),
            (300..500, _) => (100, "Sinch refused the request"),
            _ => {
                let cause = format!("the provider answered HTTP {status} with no message id");
                return Err(SendFault::Unknown { cause });
            }
        };
        let details =
            text_of(&answer["error"]["message"]).replace(token.expose(), "<access token>");
        let details: String = details.chars().take(MAX_DETAIL_CHARS).collect();
        Err(SendFault::Refused(Refusal::like_meta(
            status, code, title, &details,
        )))
    }
}
