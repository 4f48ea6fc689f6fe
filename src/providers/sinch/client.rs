//! Calling Sinch, with an OAuth2 token that is renewed before it ends.

use std::time::{Duration, Instant};

use reqwest::Url;
use serde_json::{Value, json};
use tokio::sync::Mutex;

use super::generic::{CHANNEL, app_message};
use crate::config::{Outbound, Sinch};
use crate::domain::credential::Secret;
use crate::domain::failure::Refusal;
use crate::domain::identity::Address;
use crate::domain::message::Accepted;
use crate::domain::outgoing::FileName;
use crate::media::chunks_of;
use crate::outbound::Guard;
use crate::providers::Outgoing;
use crate::providers::cloud::Located;
use crate::providers::http::exchange;
use crate::providers::retry::SendFault;

pub struct Client {
    http: reqwest::Client,
    settings: Sinch,
    /// For the links to customers' files, which come in callbacks.
    guard: Guard,
    /// With when to renew it. The lock is held meanwhile, so that waiting sends share one request.
    token: Mutex<Option<(Secret, Instant)>>,
}

/// `what` begins the sentence.
pub fn not_supported(what: &str) -> SendFault {
    SendFault::Refused(Refusal::like_meta(
        400,
        131_051,
        "Unsupported operation",
        &format!("{what} not supported by this provider, Sinch."),
    ))
}

fn recipient(to: Address<'_>) -> Value {
    let (Address::Phone(identity) | Address::UserId(identity)) = to;
    json!({ "identified_by": { "channel_identities": [{ "channel": CHANNEL, "identity": identity }] } })
}

impl Client {
    pub fn new(http: reqwest::Client, settings: &Sinch, outbound: &Outbound) -> Self {
        let mut outbound = outbound.clone();
        // The operator has named this host, wherever it is.
        outbound.private_hosts.extend(
            Url::parse(&settings.base_url)
                .ok()
                .and_then(|url| url.host_str().map(Into::into)),
        );
        Self {
            http,
            settings: settings.clone(),
            guard: Guard::new(&outbound),
            token: Mutex::default(),
        }
    }

    /// Whether it is Sinch itself, which cannot reach an address that we only listen on.
    pub fn is_remote(&self) -> bool {
        self.settings.base_url.ends_with(".sinch.com")
    }

    /// No fault here can have sent a message. `refused` is a token that Sinch has just turned down.
    async fn token(&self, refused: Option<&Secret>) -> Result<Secret, SendFault> {
        let mut known = self.token.lock().await;
        if let Some((token, _)) = known.as_ref().filter(|(token, until)| {
            Instant::now() < *until && refused.is_none_or(|old| !old.matches(token.expose()))
        }) {
            return Ok(token.clone());
        }
        let Sinch {
            auth_url,
            key_id,
            key_secret,
            ..
        } = &self.settings;
        let request = (self
            .http
            .post(format!("{auth_url}/oauth2/token"))
            .basic_auth(key_id, Some(key_secret.expose())))
        .header("content-type", "application/x-www-form-urlencoded")
        .body("grant_type=client_credentials");
        let no_token = |cause: String| SendFault::Unreachable {
            cause: format!("no token could be had from Sinch ({cause})"),
        };
        let (status, answer) = exchange(request).await.map_err(|fault| match fault {
            SendFault::Unknown { cause } | SendFault::Unreachable { cause } => no_token(cause),
            refusal => refusal,
        })?;
        let answer: Value = serde_json::from_str(&answer).unwrap_or_default();
        match (
            status,
            answer["access_token"]
                .as_str()
                .filter(|token| token.bytes().all(|b| b.is_ascii_graphic())),
        ) {
            (200, Some(token)) => {
                let life = Duration::from_secs(
                    answer["expires_in"]
                        .as_u64()
                        .unwrap_or(3600)
                        .min(24 * 60 * 60),
                );
                Ok(known
                    .insert((token.to_owned().into(), Instant::now() + life.mul_f32(0.9)))
                    .0
                    .clone())
            }
            (400 | 401 | 403, _) => Err(SendFault::Refused(Refusal::like_meta(
                401,
                190,
                "Invalid credentials",
                "Sinch refused `key_id` and `key_secret`.",
            ))),
            _ => Err(no_token(format!("HTTP {status}"))),
        }
    }

    /// Returns the answer's member `id`.
    async fn post(&self, route: &str, mut body: Value, id: &str) -> Result<String, SendFault> {
        body["app_id"] = self.settings.app_id.as_str().into();
        let read = |answer: &Value| {
            answer[id]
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

    /// A GET, unless there is a body. `read` says `None` of an answer that is of no use.
    async fn call<T>(
        &self,
        route: &str,
        body: Option<&Value>,
        read: impl Fn(&Value) -> Option<T>,
    ) -> Result<T, SendFault> {
        let Sinch {
            base_url,
            project_id,
            ..
        } = &self.settings;
        let url = format!("{base_url}/v1/projects/{project_id}/{route}");
        let call = |token: &Secret| {
            let request = body.map_or_else(
                || self.http.get(&url),
                |body| self.http.post(&url).json(body),
            );
            exchange(request.bearer_auth(token.expose()))
        };
        let mut token = self.token(None).await?;
        let (mut status, mut answer) = call(&token).await?;
        if status == 401 {
            token = self.token(Some(&token)).await?;
            (status, answer) = call(&token).await?;
        }
        let answer: Value = serde_json::from_str(&answer).unwrap_or_default();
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
                return Err(SendFault::Unknown {
                    cause: format!("the provider answered HTTP {status} with no message id"),
                });
            }
        };
        let details = answer["error"]["message"]
            .as_str()
            .unwrap_or_default()
            .replace(token.expose(), "<access token>");
        Err(SendFault::Refused(Refusal::like_meta(
            status,
            code,
            title,
            &details.chars().take(1000).collect::<String>(),
        )))
    }

    pub async fn send(
        &self,
        Outgoing { id, to, content }: &Outgoing<'_>,
    ) -> Result<Accepted, SendFault> {
        // Both need WhatsApp's id for a message, and Sinch tells only its own.
        if content.kind == "reaction" || content.members.contains_key("context") {
            return Err(not_supported("Reactions and quotes are"));
        }
        if content
            .named_files()
            .iter()
            .any(|file| !matches!(file.source, FileName::Link(_)))
        {
            return Err(not_supported("Media ids other than the relay's are"));
        }
        let mut body = json!({
            "recipient": recipient(*to),
            "message": app_message(content),
            "channel_priority_order": [CHANNEL],
            // Comes back in receipts, which settles a send whose answer was lost.
            "message_metadata": id,
        });
        if content.kind == "text" && content.text.contains("://") {
            body["channel_properties"] = json!({ "WHATSAPP_PREVIEW_URL": (content.part()["preview_url"] == true).to_string() });
        }
        Ok(self.post("messages:send", body, "message_id").await?.into())
    }

    pub async fn mark_read(
        &self,
        to: Option<Address<'_>>,
        is_typing: bool,
    ) -> Result<(), SendFault> {
        let to =
            to.ok_or_else(|| not_supported("A receipt without `conversationId` or `to` is"))?;
        let event = if is_typing {
            "composing_event"
        } else {
            "read_message_event"
        };
        self.post(
            "events:send",
            json!({ "recipient": recipient(to), "event": { event: {} } }),
            "event_id",
        )
        .await
        .map(drop)
    }

    /// The link is the callback's, so it gets no credential.
    pub async fn download(&self, link: &str) -> Result<Located, SendFault> {
        let lasting = |why| {
            SendFault::Refused(Refusal::like_meta(
                400,
                131_052,
                "Media download error",
                &format!("the file's link {why}"),
            ))
        };
        self.guard.check(link).map_err(lasting)?;
        let response = self
            .guard
            .get(link)
            .await
            .map_err(|why| SendFault::Unknown {
                cause: format!("the file's link {why}"),
            })?;
        let mime_type = response
            .headers()
            .get("content-type")
            .and_then(|value| value.to_str().ok())
            .map(Into::into);
        Ok(Located {
            mime_type,
            sha256: None,
            bytes: chunks_of(response),
        })
    }
}
