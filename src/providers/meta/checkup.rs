//! Checking a number's set-up at Meta.
//!
//! Meta sends a number's messages only when the app is subscribed to the business account, and to
//! the `messages` field. The URL is the number's own, else the business account's, else the app's.

use serde_json::Value;

use super::Meta;
use crate::domain::time::Timestamp;
use crate::json::{items_of, text_of};
use crate::providers::BusinessApi;
use crate::providers::checkup::{ExpectedHook, Finding, failed, health_findings};

const GRANT_MANAGEMENT: &str =
    "Give the token the `whatsapp_business_management` permission, and check `waba_id`.";

pub(super) async fn check(meta: &Meta, hook: &ExpectedHook<'_>) -> Vec<Finding> {
    let health = match meta.client.health().await {
        Ok(health) => health,
        Err(failure) => {
            let fix = if failure.provider_code == Some(190) {
                "Put a system user's permanent token in `access_token`."
            } else {
                "Check `phone_number_id`, and that the token's system user has this WhatsApp account as an asset."
            };
            return vec![failed(failure, fix)];
        }
    };
    let mut findings = vec![Finding::Good(
        "Meta takes `access_token` for this number".into(),
    )];
    findings.extend(health_findings(&health));
    findings.push(check_webhook_url(meta, hook).await);
    if let Err(finding) = check_app(meta, &mut findings).await {
        findings.push(finding);
    }
    findings
}

async fn check_webhook_url(meta: &Meta, hook: &ExpectedHook<'_>) -> Finding {
    let query = [("fields", "webhook_configuration")];
    let answer = match meta
        .client
        .look_up(&meta.phone_number_id, &query, None)
        .await
    {
        Ok(answer) => answer,
        Err(failure) => return failed(failure, GRANT_MANAGEMENT),
    };
    let urls = &answer["webhook_configuration"];
    let level = ["phone_number", "whatsapp_business_account"]
        .into_iter()
        .find(|level| !text_of(&urls[level]).is_empty())
        .unwrap_or("application");
    let expected = hook.url();
    let fix = if level == "application" {
        format!(
            "In the Meta app, under WhatsApp > Configuration, set the callback URL to {expected} \
             with this number's `verify_token`."
        )
    } else {
        let holder = level.replace('_', " ");
        format!("The URL is an override on the {holder}. Remove it, or set it to {expected}.")
    };
    hook.compare(text_of(&urls[level]), fix)
}

/// Adds findings about the token's app. The error is a finding that ends the check.
async fn check_app(meta: &Meta, findings: &mut Vec<Finding>) -> Result<(), Finding> {
    let query = [("input_token", meta.settings.access_token.expose())];
    let answer = meta.client.look_up("debug_token", &query, None).await;
    let answer = answer.map_err(|failure| failed(failure, GRANT_MANAGEMENT))?;
    let token = &answer["data"];
    let app = text_of(&token["app_id"]);
    if let Some(end @ 1..) = token["expires_at"].as_i64() {
        let end = Timestamp::from_seconds(end);
        findings.push(Finding::Warning(
            format!("`access_token` ends at {end}"),
            "Use a system user's token that never expires.".into(),
        ));
    }
    findings.push(check_account_subscription(meta, app).await?);

    // Only the app itself may ask for its subscriptions, so an answer proves its secret too.
    let as_app = Some((app, &meta.settings.app_secret));
    let subscriptions = meta
        .client
        .look_up(&format!("{app}/subscriptions"), &[], as_app)
        .await;
    let fix = format!(
        "Copy `app_secret` from App settings > Basic of the app {app}. With a wrong one, every webhook is refused."
    );
    let subscriptions = subscriptions.map_err(|failure| failed(failure, &fix))?;
    findings.push(Finding::Good("Meta takes `app_secret`".into()));
    findings.push(check_messages_field(&subscriptions));
    Ok(())
}

async fn check_account_subscription(meta: &Meta, app: &str) -> Result<Finding, Finding> {
    let Some(waba) = &meta.waba_id else {
        return Ok(Finding::Warning(
            "it is not known whether the app is subscribed to the business account".into(),
            "Add `waba_id` to this number.".into(),
        ));
    };
    let apps = meta
        .client
        .look_up(&format!("{waba}/subscribed_apps"), &[], None)
        .await;
    let apps = apps.map_err(|failure| failed(failure, GRANT_MANAGEMENT))?;
    let is_subscribed =
        items_of(&apps["data"]).any(|one| one["whatsapp_business_api_data"]["id"] == app);
    if is_subscribed {
        return Ok(Finding::Good(
            "the app is subscribed to the business account".into(),
        ));
    }
    Ok(Finding::Fault(
        "the app is not subscribed to the business account, so no message arrives".into(),
        format!(
            "Send `POST {}/{}/{waba}/subscribed_apps` with the access token.",
            meta.settings.base_url, meta.settings.api_version
        ),
    ))
}

fn check_messages_field(subscriptions: &Value) -> Finding {
    let has_messages = items_of(&subscriptions["data"])
        .filter(|one| one["object"] == "whatsapp_business_account" && one["active"] != false)
        .flat_map(|one| items_of(&one["fields"]))
        .any(|field| *field == "messages" || field["name"] == "messages");
    if has_messages {
        return Finding::Good("the app is subscribed to `messages`".into());
    }
    Finding::Fault(
        "the app is not subscribed to `messages`".into(),
        "In the Meta app, under WhatsApp > Configuration > Webhook fields, subscribe to `messages`.".into(),
    )
}
