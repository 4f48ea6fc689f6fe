//! A number's endpoint for Sinch's callbacks, and who may post to it.

use std::time::Duration;

use ring::hmac;

use super::settings::SinchSettings;
use super::{SIGNATURE_HEADER, read_callback, signature};
use crate::domain::credential::Secret;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::NumberId;
use crate::domain::inbound::Update;
use crate::domain::time::Timestamp;
use crate::providers::{Hook, HookRequest, HookRoute};

macro_rules! badly_signed {
    () => {
        "is not signed with the `webhook_secret` of a Sinch number that the path names"
    };
}

pub const ROUTE: HookRoute = HookRoute {
    path: "/hooks/sinch/{number}",
    refusal: concat!("The callback ", badly_signed!(), "."),
    handshake: None,
};

pub struct SinchHook {
    number: NumberId,
    app_id: String,
    key: hmac::Key,
    max_age: Duration,
}

impl SinchHook {
    pub fn new(number: &NumberId, settings: &SinchSettings) -> Self {
        Self {
            number: number.clone(),
            app_id: settings.app_id.clone(),
            key: hmac::Key::new(
                hmac::HMAC_SHA256,
                settings.webhook_secret.expose().as_bytes(),
            ),
            max_age: settings.max_callback_age,
        }
    }

    /// An error finishes the sentence "the callback ...".
    fn authenticate(&self, request: &HookRequest<'_>) -> Result<(), &'static str> {
        let header = |suffix| {
            let value = request.headers.get(format!("{SIGNATURE_HEADER}{suffix}"));
            value
                .and_then(|value| value.to_str().ok())
                .unwrap_or_default()
        };
        let time = header("-timestamp");
        let expected = Secret::from(signature(&self.key, request.body, header("-nonce"), time));
        if !expected.matches(header("")) {
            return Err(badly_signed!());
        }
        let signed_at = Timestamp::from_seconds(time.parse().unwrap_or(0));
        let distance = request
            .now
            .since(signed_at)
            .max(signed_at.since(request.now));
        if distance > self.max_age {
            return Err("was signed further from now than `max_callback_age`; check the clock");
        }
        Ok(())
    }
}

impl Hook for SinchHook {
    fn receive(&self, request: &HookRequest<'_>) -> Result<Vec<Update>, Failure> {
        if let Err(why) = self.authenticate(request) {
            tracing::warn!(number = &*self.number, "a Sinch callback {why}");
            return Err(Failure::new(
                Code::Unauthorized,
                format!("The callback {why}."),
            ));
        }
        Ok(read_callback(
            request.body,
            &self.number,
            &self.app_id,
            request.now,
        ))
    }
}
