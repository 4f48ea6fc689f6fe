//! One attempt: signing a delivery, posting it, and reading the answer.

use std::time::{Duration, Instant, SystemTime};

use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::header::{CONTENT_TYPE, RETRY_AFTER};
use reqwest::{Response, Url};
use ring::hmac;
use uuid::Uuid;

use super::formats::{self, Subject};
use super::rules::{Attempt, Format, Outcome, SECRET_PREFIX, Webhook};
use super::{Webhooks, agent, rule_engine, user};
use crate::domain::credential::Secret;
use crate::domain::time::Timestamp;
use crate::metrics::METRICS;
use crate::outbound::{self, Guard};

/// What is read of an answer, and what is kept of it in the log.
const MAX_ANSWER_BYTES: usize = 1024 * 1024;
const KEPT_ANSWER_BYTES: usize = 1024;

/// A webhook, ready for posting to.
pub struct Target {
    pub webhook: Webhook,
    url: Result<Url, String>,
    /// The formats' own signatures take the secret as it is written.
    pub own_key: hmac::Key,
    /// Standard Webhooks takes the bytes after its prefix. Each key is good until its time.
    standard_keys: Vec<(hmac::Key, Option<Timestamp>)>,
}

pub struct Tried {
    pub attempt: Attempt,
    pub retry_after: Option<Duration>,
    pub was_unreachable: bool,
}

fn key(bytes: &[u8]) -> hmac::Key {
    hmac::Key::new(hmac::HMAC_SHA256, bytes)
}

/// The HMAC of `start` followed by `body`.
pub fn sign(key: &hmac::Key, start: &str, body: &[u8]) -> hmac::Tag {
    let mut signing = hmac::Context::with_key(key);
    signing.update(start.as_bytes());
    signing.update(body);
    signing.sign()
}

impl Target {
    pub fn new(webhook: Webhook, guard: &Guard) -> Self {
        let standard_key = |secret: &Secret| {
            let encoded = secret.expose().strip_prefix(SECRET_PREFIX);
            key(&encoded
                .and_then(|encoded| BASE64_STANDARD.decode(encoded).ok())
                .unwrap_or(secret.expose().into()))
        };
        let definition = &webhook.definition;
        let old = definition
            .old_secret
            .as_ref()
            .map(|(secret, until)| (standard_key(secret), Some(*until)));
        Self {
            url: guard.check(&definition.url),
            own_key: key(definition.secret.expose().as_bytes()),
            standard_keys: [(standard_key(&definition.secret), None)]
                .into_iter()
                .chain(old)
                .collect(),
            webhook,
        }
    }

    fn standard_signature(&self, id: &str, now: Timestamp, body: &[u8]) -> String {
        let start = format!("{id}.{}.", now.seconds());
        let keys = self
            .standard_keys
            .iter()
            .filter(|(_, until)| until.is_none_or(|until| now < until));
        let signatures: Vec<_> = keys
            .map(|(key, _)| format!("v1,{}", BASE64_STANDARD.encode(sign(key, &start, body))))
            .collect();
        signatures.join(" ")
    }
}

/// In seconds, or as a date.
fn retry_after(response: &Response) -> Option<Duration> {
    let value = response.headers().get(RETRY_AFTER)?.to_str().ok()?.trim();
    let until_date = || {
        Some(
            httpdate::parse_http_date(value)
                .ok()?
                .duration_since(SystemTime::now())
                .unwrap_or_default(),
        )
    };
    value
        .parse()
        .ok()
        .map(Duration::from_secs)
        .or_else(until_date)
}

impl Webhooks {
    /// The attempt comes back as a first one, that has succeeded or failed.
    pub(super) async fn attempt(
        &self,
        target: &Target,
        subject: Subject<'_>,
        delivery_id: Uuid,
    ) -> Tried {
        let event = subject.event();
        let started = Instant::now();
        let mut tried = Tried {
            attempt: Attempt {
                delivery_id,
                event: subject.name().into(),
                seq: event.map(|event| event.seq).filter(|seq| *seq > 0),
                conversation_id: event.and_then(|event| event.conversation),
                attempt: 1,
                status: Outcome::Failed,
                created_at: Timestamp::now(),
                duration_ms: 0,
                response_status: None,
                response_body: None,
                error: None,
                next_attempt_at: None,
            },
            retry_after: None,
            was_unreachable: false,
        };
        let definition = &target.webhook.definition;
        let withheld = match (definition.format, event) {
            (Format::Agent(agent), Some(event)) => {
                Box::pin(agent::reason_not_to_ask(self, agent, event)).await
            }
            (Format::Inbox(owner), Some(event)) => {
                Box::pin(user::reason_not_to_tell(&self.relay, owner, event)).await
            }
            _ => None,
        };
        if let Some((outcome, why)) = withheld {
            (tried.attempt.status, tried.attempt.error) = (outcome, Some(why));
            return tried;
        }
        let answer = self.post(target, subject, &mut tried).await;
        METRICS.attempted_webhook(&target.webhook.account, answer.is_ok());
        let attempt = &mut tried.attempt;
        attempt.duration_ms = started.elapsed().as_millis() as u64;
        (attempt.status, attempt.error) = match (answer, definition.format, event) {
            (Err(why), ..) => (Outcome::Failed, Some(format!("The URL {why}."))),
            (Ok(answer), Format::Agent(agent), Some(event)) => {
                Box::pin(agent::take_answer(self, agent, event, &answer)).await
            }
            (Ok(answer), Format::RuleEngine, Some(event)) => (
                Outcome::Succeeded,
                Box::pin(rule_engine::take_answer(&self.relay, event, &answer)).await,
            ),
            (Ok(_), Format::Inbox(owner), Some(event)) => (
                Outcome::Succeeded,
                Box::pin(user::mark_received(&self.relay, owner, definition, event)).await,
            ),
            (Ok(_), ..) => (Outcome::Succeeded, None),
        };
        tried
    }

    /// Returns the body of a successful answer. An error finishes the sentence "the URL ...".
    async fn post(
        &self,
        target: &Target,
        subject: Subject<'_>,
        tried: &mut Tried,
    ) -> Result<Vec<u8>, String> {
        let settings = &self.relay.settings.webhooks;
        let format = target.webhook.definition.format;
        let answer_matters = matches!(format, Format::Agent(_) | Format::RuleEngine);
        let id = tried.attempt.delivery_id.to_string();
        let now = tried.attempt.created_at;
        let body = formats::body(&self.relay, &target.webhook, subject).await;
        let body = body
            .map_err(|_| "was not called, since the store failed")?
            .into_bytes();
        let request = (self.relay.guard.client()?.post(target.url.clone()?))
            .timeout(match format {
                Format::Agent(_) => settings.agent_timeout,
                Format::RuleEngine => rule_engine::TIMEOUT.min(settings.timeout),
                _ => settings.timeout,
            })
            .header(CONTENT_TYPE, "application/json")
            .header("webhook-id", &id)
            .header("webhook-timestamp", now.seconds())
            .header(
                "webhook-signature",
                target.standard_signature(&id, now, &body),
            );
        let request = formats::with_headers(request, target, (&id, subject.name(), now), &body);
        let broke = |error: reqwest::Error| match error.is_timeout() {
            true => "did not answer in time".to_owned(),
            false => format!("could not be reached: {}", outbound::cause(error)),
        };
        let response = request
            .body(body)
            .send()
            .await
            .inspect_err(|error| tried.was_unreachable = error.is_connect())
            .map_err(broke)?;
        let status = response.status();
        (tried.attempt.response_status, tried.retry_after) =
            (Some(status.as_u16()), retry_after(&response));
        let answer = outbound::read_up_to(response, MAX_ANSWER_BYTES)
            .await
            .or_else(|error| {
                if answer_matters {
                    Err(broke(error))
                } else {
                    Ok(Vec::new())
                }
            })?;
        let kept = String::from_utf8_lossy(&answer[..answer.len().min(KEPT_ANSWER_BYTES)]);
        tried.attempt.response_body = Some(kept.into_owned());
        match status {
            _ if status.is_success() => Ok(answer),
            _ if status.is_redirection() => {
                Err("answered with a redirect, which is not followed".into())
            }
            _ => Err(format!("answered HTTP {}", status.as_u16())),
        }
    }
}
