//! Checking a number's set-up at Sinch.
//!
//! An app has up to five webhooks, each with its triggers. Their secrets cannot be read back.

use serde_json::Value;

use super::client::SinchClient;
use crate::json::{items_of, text_of};
use crate::providers::checkup::{ExpectedHook, Finding, failed};

const NEEDED_TRIGGERS: [&str; 2] = ["MESSAGE_INBOUND", "MESSAGE_DELIVERY"];
const USEFUL_TRIGGERS: [&str; 2] = ["UNSUPPORTED", "CHANNEL_EVENT"];

pub async fn check(client: &SinchClient, hook: &ExpectedHook<'_>) -> Vec<Finding> {
    let answer = match client.webhooks().await {
        Ok(answer) => answer,
        Err(fault) => {
            let fix = "Check `key_id`, `key_secret`, `region`, `project_id` and `app_id` against the Sinch dashboard.";
            return vec![failed(fault.of_other_request(), fix)];
        }
    };
    let (ours, others): (Vec<&Value>, Vec<&Value>) = items_of(&answer["webhooks"])
        .filter(|webhook| webhook["target_type"] != "DISMISS")
        .partition(|webhook| hook.is_at(text_of(&webhook["target"])));
    let target = ours
        .first()
        .or(others.first())
        .map_or("", |webhook| text_of(&webhook["target"]));
    let fix = format!(
        "Add a webhook to the Sinch app, with the target {} and `webhook_secret` as its secret.",
        hook.url()
    );
    let mut findings = vec![
        Finding::Good("Sinch takes the key, and knows the app".into()),
        hook.compare(target, fix),
    ];
    if ours.is_empty() {
        return findings;
    }
    for trigger in NEEDED_TRIGGERS.into_iter().chain(USEFUL_TRIGGERS) {
        let is_set = ours
            .iter()
            .flat_map(|webhook| items_of(&webhook["triggers"]))
            .any(|set| set == trigger);
        if is_set {
            continue;
        }
        let what = format!("the webhook lacks the trigger {trigger}");
        let fix = "Add it in the Sinch dashboard.".into();
        if NEEDED_TRIGGERS.contains(&trigger) {
            findings.push(Finding::Fault(what, fix));
        } else {
            findings.push(Finding::Warning(what, fix));
        }
    }
    findings
}
