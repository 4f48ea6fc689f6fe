//! The endpoints for 360dialog's webhooks: one for each number, and one for an account's partner events.

use std::sync::Arc;

use ring::hmac;

use crate::domain::credential::Secret;
use crate::domain::event::account::AccountEvent;
use crate::domain::failure::{Code, Failure};
use crate::domain::identity::{alias_key, phone_digits};
use crate::domain::inbound::{KeptReason, Update};
use crate::domain::time::Timestamp;
use crate::json::{self, Document};
use crate::providers::cloud::{Destination, HookNumber, read_webhook};
use crate::providers::{Hook, HookRequest, HookRoute};

const REFUSAL: &str = "Expected the secret of what the path names in `X-Webhook-Secret`, or an \
                       `X-360dialog-Signature` that was made with it.";

pub const MESSAGING_ROUTE: HookRoute = HookRoute {
    path: "/hooks/360dialog/{number}",
    refusal: REFUSAL,
    handshake: None,
};

pub const PARTNER_ROUTE: HookRoute = HookRoute {
    path: "/hooks/360dialog-partner/{account}",
    refusal: REFUSAL,
    handshake: None,
};

/// Direct customers get no signing secret, so a header that they set themselves counts too.
fn authenticate(request: &HookRequest<'_>, secrets: &[Secret]) -> Result<(), Failure> {
    let header = |name| request.headers.get(name)?.to_str().ok();
    let presented_secret = header("x-webhook-secret");
    let signature = header("x-360dialog-signature")
        .and_then(|tag| hex::decode(tag.trim_start_matches("sha256=")).ok());
    for secret in secrets {
        if presented_secret.is_some_and(|presented| secret.matches(presented)) {
            return Ok(());
        }
        if let Some(signature) = &signature {
            let key = hmac::Key::new(hmac::HMAC_SHA256, secret.expose().as_bytes());
            if hmac::verify(&key, request.body, signature).is_ok() {
                return Ok(());
            }
        }
    }
    tracing::warn!(account = %request.account, "a 360dialog webhook had a wrong secret or signature");
    Err(Failure::new(Code::Unauthorized, REFUSAL))
}

pub struct MessagingHook {
    pub secret: Secret,
    pub number: HookNumber,
}

impl Hook for MessagingHook {
    fn receive(&self, request: &HookRequest<'_>) -> Result<Vec<Update>, Failure> {
        authenticate(request, std::slice::from_ref(&self.secret))?;
        // A webhook that is set for a whole business account also brings the messages of the
        // number's siblings, which `phone_number_id` tells apart.
        let route = |destination: Destination<'_>| match (destination, &self.number.phone_number_id)
        {
            (Destination::Number(named), Some(own)) if named != own => None,
            _ => Some(Some(self.number.id.clone())),
        };
        Ok(read_webhook(request.body, &route, request.now))
    }
}

#[derive(Default)]
pub struct PartnerHook {
    pub secrets: Vec<Secret>,
    pub numbers: Vec<HookNumber>,
}

impl Hook for PartnerHook {
    fn receive(&self, request: &HookRequest<'_>) -> Result<Vec<Update>, Failure> {
        authenticate(request, &self.secrets)?;
        let text = String::from_utf8_lossy(request.body);
        let text = json::mend_lone_surrogates(text.trim_start_matches('\u{feff}'));
        match self.read_partner_event(&text, request.now) {
            Some(event) => Ok(vec![event]),
            None => Ok(self.read_account_changes(request.body, request.now)),
        }
    }
}

impl PartnerHook {
    /// Reads an event in 360dialog's own envelope.
    fn read_partner_event(&self, text: &str, now: Timestamp) -> Option<Update> {
        let document = Document::parse_from_provider(text).ok()?;
        let envelope = document.root();
        let data = envelope.get("data").unwrap_or(envelope);
        let phone = data.get("setup_info").unwrap_or(data).id("phone_number");
        let phone = phone
            .and_then(|phone| phone_digits(&phone))
            .unwrap_or_default();
        let about = self
            .numbers
            .iter()
            .find(|number| alias_key(&number.phone) == alias_key(&phone));
        Some(Update::Account {
            number: about.map(|number| number.id.clone()),
            news: Arc::new(AccountEvent {
                is_from_partner: true,
                field: envelope.id("event")?.into_owned(),
                at_millis: now.millis(),
                value: data.storable()?,
            }),
            text: text.to_owned(),
        })
    }

    /// Reads reviews, which come in Meta's envelope. The partner's secret does not speak for a number's customers.
    fn read_account_changes(&self, body: &[u8], now: Timestamp) -> Vec<Update> {
        let route = |destination: Destination<'_>| match destination {
            Destination::BusinessAccount { id, .. } => {
                let found = self
                    .numbers
                    .iter()
                    .find(|number| number.waba_id.as_deref() == Some(id));
                Some(found.map(|number| number.id.clone()))
            }
            Destination::Number(_) | Destination::Unnamed => None,
        };
        let updates = read_webhook(body, &route, now);
        let has_no_messages = updates
            .iter()
            .all(|update| matches!(update, Update::Account { .. } | Update::Kept { .. }));
        if has_no_messages {
            return updates;
        }
        vec![Update::Kept {
            reason: KeptReason::Unrouted,
            detail: "the partner webhook takes no messages".into(),
            payload: body.to_vec(),
        }]
    }
}
