//! An account's endpoint for Meta's webhooks: who may post to it, and for which numbers.

use std::any::Any;

use ring::hmac;

use super::settings::MetaSettings;
use crate::config::NumberSettings;
use crate::domain::credential::Secret;
use crate::domain::failure::{Code, Failure};
use crate::domain::identity::alias_key;
use crate::domain::inbound::Update;
use crate::providers::cloud::{Destination, HookNumber, read_webhook};
use crate::providers::{Hook, HookRequest, HookRoute};

pub const ROUTE: HookRoute = HookRoute {
    path: "/hooks/meta/{account}",
    refusal: "`X-Hub-Signature-256` is missing, or was not made with the `app_secret` of a \
              Meta number in the account that the path names.",
    handshake: Some(answer_handshake),
};

#[derive(Default)]
pub struct MetaHook {
    verify_tokens: Vec<Secret>,
    apps: Vec<MetaApp>,
}

/// A Meta app has one secret, and speaks only for the numbers that have this secret in their settings.
struct MetaApp {
    secret: Secret,
    key: hmac::Key,
    numbers: Vec<HookNumber>,
}

impl MetaHook {
    pub fn add(&mut self, number: &NumberSettings, settings: &MetaSettings) {
        self.verify_tokens.push(settings.verify_token.clone());
        let number = HookNumber::from(number);
        let secret = settings.app_secret.expose();
        match self.apps.iter_mut().find(|app| app.secret.matches(secret)) {
            Some(app) => app.numbers.push(number),
            None => self.apps.push(MetaApp {
                secret: settings.app_secret.clone(),
                key: hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()),
                numbers: vec![number],
            }),
        }
    }

    /// Finds the app whose secret signed these exact bytes. The comparison takes constant time.
    fn signer(&self, request: &HookRequest<'_>) -> Option<&MetaApp> {
        let header = request.headers.get("x-hub-signature-256")?;
        let digits = header.as_bytes().strip_prefix(b"sha256=")?;
        let mut tag = [0; 32];
        hex::decode_to_slice(digits, &mut tag).ok()?;
        self.apps
            .iter()
            .find(|app| hmac::verify(&app.key, request.body, &tag).is_ok())
    }
}

impl Hook for MetaHook {
    fn receive(&self, request: &HookRequest<'_>) -> Result<Vec<Update>, Failure> {
        let Some(app) = self.signer(request) else {
            tracing::warn!(account = %request.account, "a webhook had a wrong signature; check `app_secret`");
            return Err(Failure::new(Code::Unauthorized, ROUTE.refusal));
        };
        let route = |destination: Destination<'_>| {
            let number = app.number_at(destination)?;
            Some(Some(number.id.clone()))
        };
        Ok(read_webhook(request.body, &route, request.now))
    }
}

impl MetaApp {
    /// The business account decides only when no number is named. A message to a number that we
    /// do not serve must not be answered from its sibling.
    fn number_at(&self, destination: Destination<'_>) -> Option<&HookNumber> {
        match destination {
            Destination::Number(id) => self
                .numbers
                .iter()
                .find(|number| number.phone_number_id.as_deref() == Some(id)),
            Destination::BusinessAccount { id, phone } => {
                let siblings = || {
                    self.numbers
                        .iter()
                        .filter(|number| number.waba_id.as_deref() == Some(id))
                };
                let named = siblings()
                    .find(|number| Some(alias_key(&number.phone)) == phone.map(alias_key));
                named.or_else(|| siblings().next())
            }
            Destination::Unnamed => match &self.numbers[..] {
                [only] => Some(only),
                _ => None,
            },
        }
    }
}

/// Meta verifies a URL by asking it to repeat a challenge.
fn answer_handshake(
    hook: Option<&dyn Hook>,
    query: &[(String, String)],
) -> Result<String, Failure> {
    let parameter = |wanted: &str| {
        let (_, value) = query.iter().find(|(name, _)| name == wanted)?;
        Some(value.as_str())
    };
    let hook = hook.and_then(|hook| (hook as &dyn Any).downcast_ref::<MetaHook>());
    let presented = parameter("hub.verify_token").unwrap_or_default();
    let is_known = hook.is_some_and(|hook| {
        hook.verify_tokens
            .iter()
            .any(|token| token.matches(presented))
    });
    if !is_known || parameter("hub.mode") != Some("subscribe") {
        let message = "Expected `hub.mode=subscribe` and the `verify_token` of a Meta number in \
                       the account that the path names.";
        return Err(Failure::new(Code::Forbidden, message));
    }
    let challenge = parameter("hub.challenge")
        .ok_or_else(|| Failure::invalid("`hub.challenge` is missing."))?;
    Ok(challenge.to_owned())
}
