//! What the providers' checks for `replyline doctor` have in common. A check quotes no secret.

use serde_json::Value;

use crate::domain::failure::Failure;
use crate::json::{items_of, text_of};

/// The code with which `health_status` says that the payment method is missing or does not work.
const HEALTH_PAYMENT_FAULT: i64 = 141_006;

pub const PAYMENT_FIX: &str = "Add or mend the business account's payment method, in Meta's billing settings or with \
     your provider. Without one, Meta delivers only a month's 1,000 free replies, although sends look successful.";

/// The result of one check. A warning and a fault say what is the matter, and then how to put it right.
pub enum Finding {
    Good(String),
    Warning(String, String),
    Fault(String, String),
}

/// Where a number's webhooks should go.
pub struct ExpectedHook<'a> {
    pub public_url: Option<&'a str>,
    pub path: String,
}

impl ExpectedHook<'_> {
    pub fn url(&self) -> String {
        format!(
            "{}{}",
            self.public_url.unwrap_or("<your public URL>"),
            self.path
        )
    }

    /// Whether `url` leads here. Without `public_url`, only the path can be compared.
    pub(super) fn is_at(&self, url: &str) -> bool {
        match self.public_url {
            Some(_) => without_query(url) == self.url(),
            None => without_query(url).ends_with(&self.path),
        }
    }

    /// Judges the URL that is set at the provider.
    pub(super) fn compare(&self, url: &str, fix: String) -> Finding {
        if url.is_empty() {
            return Finding::Fault("no webhook is set".into(), fix);
        }
        let shown = without_query(url);
        if !self.is_at(url) {
            return Finding::Fault(format!("webhooks go to {shown}, not to this relay"), fix);
        }
        Finding::Good(format!("webhooks go to {shown}"))
    }
}

/// A URL's query is never shown, since it may hold another program's secret.
fn without_query(url: &str) -> &str {
    url.split('?').next().unwrap_or_default()
}

/// Reports a failed call. `fix` is the advice for a refusal; any other failure is the network's or the provider's.
pub(super) fn failed(failure: Failure, fix: &str) -> Finding {
    let is_refusal = failure
        .refusal
        .as_ref()
        .is_some_and(|refusal| refusal.http_status < 500);
    let fix = if is_refusal {
        fix
    } else {
        "Check `base_url`, this machine's DNS and firewall, and the provider's status page."
    };
    Finding::Fault(failure.message, fix.into())
}

/// Lists what the Cloud API's `health_status` says against sending.
pub(super) fn health_findings(health: &Value) -> Vec<Finding> {
    let mut findings = Vec::new();
    for entity in items_of(&health["health_status"]["entities"]) {
        let state = text_of(&entity["can_send_message"]);
        for error in items_of(&entity["errors"]) {
            let what = format!(
                "sending is {}: {}",
                state.to_lowercase(),
                text_of(&error["error_description"])
            );
            if error["error_code"] == HEALTH_PAYMENT_FAULT {
                findings.push(Finding::Fault(
                    format!("a payment fault: {what}"),
                    PAYMENT_FIX.into(),
                ));
                continue;
            }
            let fix = text_of(&error["possible_solution"]).to_owned();
            if state == "BLOCKED" {
                findings.push(Finding::Fault(what, fix));
            } else {
                findings.push(Finding::Warning(what, fix));
            }
        }
    }
    findings
}
