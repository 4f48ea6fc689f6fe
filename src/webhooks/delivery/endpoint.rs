//! A webhook with its URL checked and its keys prepared, and the signature of Standard Webhooks.

use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::Url;
use ring::hmac;

use crate::domain::credential::Secret;
use crate::domain::time::Timestamp;
use crate::outbound::Guard;
use crate::webhooks::definition::{SECRET_PREFIX, Webhook};
use crate::webhooks::formats::sign;

pub struct WebhookEndpoint {
    pub webhook: Webhook,
    /// The error says why the URL may not be called.
    pub(super) url: Result<Url, String>,
    /// The key of the formats' own signatures, which take the secret as it is written.
    pub(super) format_key: hmac::Key,
    standard_key: hmac::Key,
    /// The standard key before the last rotation, and the time until which it signs too.
    old_standard_key: Option<(hmac::Key, Timestamp)>,
}

impl WebhookEndpoint {
    pub fn new(webhook: Webhook, guard: &Guard) -> Self {
        let definition = &webhook.definition;
        let old_secret = definition.old_secret.as_ref();
        Self {
            url: guard.check(&definition.url),
            format_key: hmac_key(definition.secret.expose().as_bytes()),
            standard_key: standard_key(&definition.secret),
            old_standard_key: old_secret.map(|(secret, until)| (standard_key(secret), *until)),
            webhook,
        }
    }

    /// Returns the value of the `webhook-signature` header.
    pub(super) fn standard_signature(&self, id: &str, now: Timestamp, body: &[u8]) -> String {
        let prefix = format!("{id}.{}.", now.seconds());
        let signature = |key| BASE64_STANDARD.encode(sign(key, &prefix, body));
        let current = signature(&self.standard_key);
        match &self.old_standard_key {
            Some((old_key, until)) if now < *until => {
                format!("v1,{current} v1,{}", signature(old_key))
            }
            _ => format!("v1,{current}"),
        }
    }
}

/// Standard Webhooks signs with the bytes that are encoded after the secret's prefix. A secret in
/// any other form is taken as it is written.
fn standard_key(secret: &Secret) -> hmac::Key {
    if let Some(encoded) = secret.expose().strip_prefix(SECRET_PREFIX)
        && let Ok(bytes) = BASE64_STANDARD.decode(encoded)
    {
        return hmac_key(&bytes);
    }
    hmac_key(secret.expose().as_bytes())
}

fn hmac_key(bytes: &[u8]) -> hmac::Key {
    hmac::Key::new(hmac::HMAC_SHA256, bytes)
}
