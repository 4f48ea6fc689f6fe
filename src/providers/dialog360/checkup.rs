//! Checking a number's set-up at 360dialog, which keeps one webhook for each key, with the headers to send to it.

use serde_json::Value;

use super::Dialog360;
use crate::domain::credential::Secret;
use crate::domain::failure::Failure;
use crate::json::text_of;
use crate::providers::BusinessApi;
use crate::providers::checkup::{ExpectedHook, Finding, failed, health_findings};

const USE_CURRENT_KEY: &str = "Put the number's current key from the 360dialog Hub in `api_key`; making \
    a key ends the one before.";

pub(super) async fn check(provider: &Dialog360, hook: &ExpectedHook<'_>) -> Vec<Finding> {
    let health = match provider.client.health().await {
        Ok(health) => health,
        Err(failure) => return vec![failed(failure, USE_CURRENT_KEY)],
    };
    let mut findings = vec![Finding::Good("360dialog takes `api_key`".into())];
    findings.extend(health_findings(&health));

    let webhook = match provider
        .client
        .look_up("v1/configs/webhook", &[], None)
        .await
    {
        Ok(webhook) => webhook,
        Err(failure) if is_not_found(&failure) => Value::Null,
        Err(failure) => {
            findings.push(failed(failure, USE_CURRENT_KEY));
            return findings;
        }
    };
    let body = format!(
        r#"{{"url": "{}", "headers": {{"X-Webhook-Secret": "<webhook_secret>"}}}}"#,
        hook.url()
    );
    let fix = format!(
        "Send `POST {}/v1/configs/webhook` with the key and {body}.",
        provider.settings.base_url
    );
    let url = text_of(&webhook["url"]);
    findings.push(hook.compare(url, fix.clone()));
    if hook.is_at(url) {
        findings.push(check_secret_header(
            &webhook,
            &provider.settings.webhook_secret,
            fix,
        ));
    }
    findings
}

fn is_not_found(failure: &Failure) -> bool {
    failure
        .refusal
        .as_ref()
        .is_some_and(|refusal| refusal.http_status == 404)
}

fn check_secret_header(webhook: &Value, secret: &Secret, fix: String) -> Finding {
    let mut headers = webhook["headers"].as_object().into_iter().flatten();
    let Some((_, value)) = headers.find(|(name, _)| name.eq_ignore_ascii_case("x-webhook-secret"))
    else {
        let what =
            "they have no `X-Webhook-Secret`, so they are refused unless 360dialog signs them";
        return Finding::Warning(what.into(), fix);
    };
    if !secret.matches(text_of(value)) {
        return Finding::Fault(
            "their `X-Webhook-Secret` is not `webhook_secret`".into(),
            fix,
        );
    }
    Finding::Good("they carry `webhook_secret`".into())
}
