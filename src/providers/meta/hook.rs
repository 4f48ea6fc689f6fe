//! One account's webhook endpoint: who may post to it, and for which numbers.

use ring::hmac;

use super::webhook::{Destination, read_webhook};
use crate::config::Meta;
use crate::domain::credential::Secret;
use crate::domain::ids::NumberId;
use crate::domain::inbound::Update;
use crate::domain::time::Timestamp;

#[derive(Default)]
pub struct Hook {
    verify_tokens: Vec<Secret>,
    apps: Vec<App>,
}

/// A Meta app: one secret, and the numbers that it may speak for.
pub struct App {
    secret: Secret,
    key: hmac::Key,
    numbers: Vec<Route>,
}

struct Route {
    number: NumberId,
    phone_number_id: String,
    waba_id: Option<String>,
}

impl Hook {
    pub fn add(&mut self, number: &NumberId, meta: &Meta) {
        self.verify_tokens.push(meta.verify_token.clone());
        let route = Route {
            number: number.clone(),
            phone_number_id: meta.phone_number_id.clone(),
            waba_id: meta.waba_id.clone(),
        };
        let secret = meta.app_secret.expose();
        match self.apps.iter_mut().find(|app| app.secret.matches(secret)) {
            Some(app) => app.numbers.push(route),
            None => self.apps.push(App {
                secret: meta.app_secret.clone(),
                key: hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()),
                numbers: vec![route],
            }),
        }
    }

    pub fn knows_verify_token(&self, presented: &str) -> bool {
        (self.verify_tokens.iter()).any(|token| token.matches(presented))
    }

    /// The app whose secret signed these exact bytes. The comparison takes constant time.
    pub fn signer(&self, signature_header: &[u8], body: &[u8]) -> Option<&App> {
        let mut tag = [0; 32];
        hex::decode_to_slice(signature_header.strip_prefix(b"sha256=")?, &mut tag).ok()?;
        (self.apps.iter()).find(|app| hmac::verify(&app.key, body, &tag).is_ok())
    }
}

impl App {
    pub fn read(&self, body: &[u8], now: Timestamp) -> Vec<Update> {
        read_webhook(body, &|destination| self.route(destination), now)
    }

    /// The business account decides only when no number is named. A message to a number that we
    /// do not serve must not be answered from its sibling.
    fn route(&self, destination: Destination<'_>) -> Option<NumberId> {
        let found = self.numbers.iter().find(|route| match destination {
            Destination::Number(id) => route.phone_number_id == id,
            Destination::BusinessAccount(id) => route.waba_id.as_deref() == Some(id),
        });
        found.map(|route| route.number.clone())
    }
}
