//! The custom engine that can take the place of an account's rules.

use axum::http::{HeaderName, HeaderValue};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::webhooks::{checked_url, save};
use crate::api::getchat::answer::{InboxResult, no_content, ok};
use crate::api::getchat::call::InboxCall;
use crate::api::getchat::request::InboxBody;
use crate::api::http::error::ApiResult;
use crate::api::http::input::ObjectWithNulls;
use crate::domain::credential::Secret;
use crate::domain::ids::WebhookId;
use crate::domain::outgoing::Field;
use crate::webhooks::{AttemptFilter, WebhookEdit, WebhookFormat};

/// The faults among this many of the engine's latest attempts are shown.
const RECENT_ATTEMPTS: i64 = 100;
const MAX_HEADERS: usize = 20;
const MAX_HEADER_VALUE_CHARS: usize = 4096;

/// The relay itself sets the headers whose names start like this.
const RESERVED_HEADERS: [&str; 7] = [
    "host",
    "content-",
    "transfer-",
    "connection",
    "upgrade",
    "expect",
    "webhook-",
];

#[derive(Deserialize)]
struct RuleEngineMembers {
    headers: Option<ObjectWithNulls>,
}

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum RuleEngineView<'a> {
    Default,
    Custom {
        url: &'a str,
        header_names: Vec<&'a str>,
        secret: &'a str,
        webhook_id: WebhookId,
        recent_faults: Vec<RuleEngineFault>,
    },
}

#[derive(Serialize)]
struct RuleEngineFault {
    timestamp: i64,
    error: String,
}

pub async fn show(call: InboxCall) -> InboxResult {
    call.caller.require_account_key()?;
    let owned = call
        .relay()
        .webhook_records
        .owned_webhooks(call.account())
        .await?;
    let mut webhooks = owned.iter().map(|state| &state.webhook);
    let Some(engine) =
        webhooks.find(|webhook| webhook.definition.format == WebhookFormat::RuleEngine)
    else {
        return ok(RuleEngineView::Default);
    };
    let definition = &engine.definition;
    let recent_faults = recent_faults(&call, engine.id).await?;
    ok(RuleEngineView::Custom {
        url: &definition.url,
        header_names: definition
            .headers
            .iter()
            .map(|(name, _)| name.as_str())
            .collect(),
        secret: definition.secret.expose(),
        webhook_id: engine.id,
        recent_faults,
    })
}

pub async fn set(call: InboxCall, body: InboxBody) -> InboxResult {
    call.caller.require_account_key()?;
    let url = checked_url(&call, &body)?;
    let members: RuleEngineMembers = body.parse()?;
    let headers = match members.headers {
        Some(ObjectWithNulls(headers)) => checked_headers(&Value::Object(headers))?,
        None => Vec::new(),
    };
    let edit: WebhookEdit = Box::new(move |definition| {
        definition.headers = headers.clone();
        definition.move_to(url.clone());
    });
    save(&call, WebhookFormat::RuleEngine, Some(edit)).await?;
    show(call).await
}

pub async fn remove(call: InboxCall) -> InboxResult {
    call.caller.require_account_key()?;
    save(&call, WebhookFormat::RuleEngine, None).await?;
    no_content()
}

async fn recent_faults(call: &InboxCall, engine: WebhookId) -> ApiResult<Vec<RuleEngineFault>> {
    let filter = AttemptFilter {
        webhook: Some(engine),
        number: None,
        outcome: None,
    };
    let records = &call.relay().webhook_records;
    let (_, attempts) = records
        .attempts(&call.account(), filter, (RECENT_ATTEMPTS, 0))
        .await?;
    let mut faults = Vec::new();
    for (_, attempt) in attempts {
        if let Some(error) = attempt.error {
            faults.push(RuleEngineFault {
                timestamp: attempt.created_at.seconds(),
                error,
            });
        }
    }
    Ok(faults)
}

fn checked_headers(given: &Value) -> ApiResult<Vec<(String, Secret)>> {
    let given = Field::named("headers", given);
    let names = given.member_names()?;
    given.count(names.len(), "headers", 0..=MAX_HEADERS)?;
    let mut headers = Vec::new();
    for name in names {
        let member = given.get(name);
        let value = member.words(MAX_HEADER_VALUE_CHARS)?;
        if !can_be_set(name) || HeaderValue::try_from(value).is_err() {
            return Err(member.fault("is not a header that can be set"));
        }
        headers.push((name.to_owned(), value.to_owned().into()));
    }
    Ok(headers)
}

fn can_be_set(name: &str) -> bool {
    let Ok(name) = HeaderName::try_from(name) else {
        return false;
    };
    !RESERVED_HEADERS
        .iter()
        .any(|start| name.as_str().starts_with(start))
}
