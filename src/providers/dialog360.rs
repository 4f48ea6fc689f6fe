//! 360dialog: its routes, who may post its webhooks, and its partner events.

use std::sync::Arc;

use reqwest::header::{HeaderMap, HeaderName};
use ring::hmac;

use super::cloud::{Destination, Endpoints, read_webhook};
use crate::config::{Dialog360, Number};
use crate::domain::credential::Secret;
use crate::domain::event::account::AccountEvent;
use crate::domain::identity::{alias_key, phone_digits};
use crate::domain::ids::NumberId;
use crate::domain::inbound::{KeptReason, Update};
use crate::domain::time::Timestamp;
use crate::json::{self, Document};

/// The key stands for the number, so no path has an id or a version.
pub fn endpoints(settings: &Dialog360) -> Endpoints {
    let base = &settings.base_url;
    Endpoints {
        root: base.clone(),
        number: base.clone(),
        templates: Some(format!("{base}/message_templates")),
        health: format!("{base}/health_status"),
        phone_number_id: None,
        proxies_media: true,
        header: HeaderName::from_static("d360-api-key"),
        scheme: "",
        secret: settings.api_key.clone(),
    }
}

/// One webhook endpoint: a number's, or an account's for partner events.
#[derive(Default)]
pub struct Hook {
    pub secrets: Vec<Secret>,
    numbers: Vec<Route>,
}

struct Route {
    number: NumberId,
    /// Digits only.
    phone: String,
    phone_number_id: Option<String>,
    waba_id: Option<String>,
}

impl Hook {
    pub fn add(&mut self, number: &Number, settings: &Dialog360) {
        self.secrets.push(settings.webhook_secret.clone());
        self.numbers.push(Route {
            number: number.id.clone(),
            phone: number.phone.clone(),
            phone_number_id: number.phone_number_id.clone(),
            waba_id: number.waba_id.clone(),
        });
    }

    /// Direct customers get no signing secret, so a header that they set themselves counts too.
    pub fn admits(&self, headers: &HeaderMap, body: &[u8]) -> bool {
        let header = |name| headers.get(name)?.to_str().ok();
        let tag = header("x-360dialog-signature")
            .and_then(|tag| hex::decode(tag.trim_start_matches("sha256=")).ok());
        self.secrets.iter().any(|secret| {
            let key = || hmac::Key::new(hmac::HMAC_SHA256, secret.expose().as_bytes());
            header("x-webhook-secret").is_some_and(|presented| secret.matches(presented))
                || tag
                    .as_ref()
                    .is_some_and(|tag| hmac::verify(&key(), body, tag).is_ok())
        })
    }

    /// A number's webhook. One that is set for a whole business account also brings its siblings'
    /// messages, which `phone_number_id` tells apart.
    pub fn read_messaging(&self, body: &[u8], now: Timestamp) -> Vec<Update> {
        let route = |destination: Destination<'_>| {
            let is_own = |route: &&Route| match (destination, &route.phone_number_id) {
                (Destination::Number(named), Some(own)) => named == own,
                _ => true,
            };
            self.numbers
                .iter()
                .find(is_own)
                .map(|route| Some(route.number.clone()))
        };
        read_webhook(body, &route, now)
    }

    pub fn read_partner(&self, body: &[u8], now: Timestamp) -> Vec<Update> {
        let text = String::from_utf8_lossy(body);
        let text = json::mend_lone_surrogates(text.trim_start_matches('\u{feff}'));
        if let Some(event) = self.partner_event(&text, now) {
            return vec![event];
        }
        // Reviews come in Meta's envelope. This secret does not speak for a number's customers.
        let route = |destination: Destination<'_>| match destination {
            Destination::BusinessAccount { id, .. } => {
                let found = self
                    .numbers
                    .iter()
                    .find(|route| route.waba_id.as_deref() == Some(id));
                Some(found.map(|route| route.number.clone()))
            }
            Destination::Number(_) | Destination::Unnamed => None,
        };
        let updates = read_webhook(body, &route, now);
        if updates
            .iter()
            .all(|update| matches!(update, Update::Account { .. } | Update::Kept { .. }))
        {
            return updates;
        }
        vec![Update::Kept {
            reason: KeptReason::Unrouted,
            detail: "the partner webhook takes no messages".into(),
            payload: body.to_vec(),
        }]
    }

    fn partner_event(&self, text: &str, now: Timestamp) -> Option<Update> {
        let document = Document::parse(text).ok()?;
        let envelope = document.root();
        let data = envelope.get("data").unwrap_or(envelope);
        let phone = data.get("setup_info").unwrap_or(data).id("phone_number");
        let phone = phone
            .and_then(|phone| phone_digits(&phone))
            .unwrap_or_default();
        let about = self
            .numbers
            .iter()
            .find(|route| alias_key(&route.phone) == alias_key(&phone));
        Some(Update::Account {
            number: about.map(|route| route.number.clone()),
            news: Arc::new(AccountEvent {
                is_from_partner: true,
                field: envelope.id("event")?.into_owned(),
                at_millis: now.millis(),
                value: data.storable()?,
            }),
            text: text.to_owned(),
        })
    }
}
