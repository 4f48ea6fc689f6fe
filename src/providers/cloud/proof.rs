//! Meta's `appsecret_proof`, which shows that a call comes from a server that has the app's secret.

use std::sync::atomic::{AtomicBool, Ordering};

use reqwest::RequestBuilder;
use ring::hmac;

use crate::domain::credential::Secret;
use crate::providers::http::exchange;
use crate::providers::retry::SendFault;

pub(super) struct AppSecretProof {
    proof: Option<String>,
    /// A number's token may be another app's than the one that signs its webhooks. Meta then refuses the proof, and
    /// takes calls without one.
    was_refused: AtomicBool,
}

impl AppSecretProof {
    pub fn new(access_token: &Secret, app_secret: Option<&Secret>) -> Self {
        let sign = |app_secret: &Secret| {
            let key = hmac::Key::new(hmac::HMAC_SHA256, app_secret.expose().as_bytes());
            hex::encode(hmac::sign(&key, access_token.expose().as_bytes()))
        };
        Self {
            proof: app_secret.map(sign),
            was_refused: AtomicBool::new(false),
        }
    }

    /// Makes a request that carries the access token. If the proof is refused, it makes the request again without.
    pub async fn exchange(&self, request: RequestBuilder) -> Result<(u16, String), SendFault> {
        let Some(proof) = self
            .proof
            .as_ref()
            .filter(|_| !self.was_refused.load(Ordering::Relaxed))
        else {
            return exchange(request).await;
        };
        let without_proof = request.try_clone();
        let (status, answer) = exchange(request.query(&[("appsecret_proof", proof)])).await?;
        if status != 400 || !answer.contains("Invalid appsecret_proof") {
            return Ok((status, answer));
        }
        if !self.was_refused.swap(true, Ordering::Relaxed) {
            tracing::warn!(
                "`app_secret` is not that of the access token's app, so calls go without a proof"
            );
        }
        match without_proof {
            Some(request) => exchange(request).await,
            // A file's stream cannot be sent twice, so the caller must try again.
            None => Err(SendFault::not_begun(
                "Meta refused the proof of the app's secret",
            )),
        }
    }
}
