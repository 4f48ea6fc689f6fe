//! The HTTP request of one attempt: building and signing it, posting it, and reading the answer.

use std::time::{Duration, SystemTime};

use reqwest::header::{CONTENT_TYPE, RETRY_AFTER};
use reqwest::{RequestBuilder, Response};

use super::endpoint::WebhookEndpoint;
use super::report::AttemptReport;
use crate::config;
use crate::outbound;
use crate::webhooks::attempt::DeliveryAttempt;
use crate::webhooks::definition::WebhookFormat;
use crate::webhooks::dependencies::WebhookDependencies;
use crate::webhooks::formats::{SigningInput, Subject};

/// How much of an answer is read.
const MAX_ANSWER_BYTES: usize = 1024 * 1024;
/// How much of an answer is kept in the log of attempts.
const KEPT_ANSWER_BYTES: usize = 1024;

/// A rule engine must answer within the time for which a message may be held back.
const RULE_ENGINE_TIMEOUT: Duration = Duration::from_secs(3);

/// Returns the body of a successful answer, and notes in `report` what any answer said.
///
/// An error finishes the sentence "The URL ...".
pub async fn post(
    deps: &WebhookDependencies,
    endpoint: &WebhookEndpoint,
    subject: Subject<'_>,
    report: &mut AttemptReport,
) -> Result<Vec<u8>, String> {
    let request = build_request(deps, endpoint, subject, &report.attempt).await?;
    let response = match request.send().await {
        Ok(response) => response,
        Err(error) => {
            report.was_unreachable = error.is_connect();
            return Err(describe(error));
        }
    };
    let status = response.status();
    report.attempt.response_status = Some(status.as_u16());
    report.retry_after = retry_after(&response);

    let format = endpoint.webhook.definition.format;
    let needs_answer = matches!(format, WebhookFormat::Agent(_) | WebhookFormat::RuleEngine);
    let answer = match outbound::read_up_to(response, MAX_ANSWER_BYTES).await {
        Ok(answer) => answer,
        Err(error) if needs_answer => return Err(describe(error)),
        Err(_) => Vec::new(),
    };
    let kept = &answer[..answer.len().min(KEPT_ANSWER_BYTES)];
    report.attempt.response_body = Some(String::from_utf8_lossy(kept).into_owned());

    if status.is_redirection() {
        return Err("answered with a redirect, which is not followed".into());
    }
    if !status.is_success() {
        return Err(format!("answered HTTP {}", status.as_u16()));
    }
    Ok(answer)
}

async fn build_request(
    deps: &WebhookDependencies,
    endpoint: &WebhookEndpoint,
    subject: Subject<'_>,
    attempt: &DeliveryAttempt,
) -> Result<RequestBuilder, String> {
    let Ok(body) = deps.requests.body(&endpoint.webhook, subject).await else {
        return Err("was not called, since the store failed".into());
    };
    let client = deps.guard.client()?;
    let url = endpoint.url.clone()?;

    let definition = &endpoint.webhook.definition;
    let id = attempt.delivery_id.to_string();
    let now = attempt.created_at;
    let signature = endpoint.standard_signature(&id, now, body.as_bytes());
    let request = client
        .post(url)
        .timeout(timeout_for(definition.format, &deps.settings))
        .header(CONTENT_TYPE, "application/json")
        .header("webhook-id", &id)
        .header("webhook-timestamp", now.seconds())
        .header("webhook-signature", signature);
    let input = SigningInput {
        definition,
        key: &endpoint.format_key,
        delivery_id: &id,
        event_name: subject.name(),
        at: now,
        body: body.as_bytes(),
    };
    Ok(deps.requests.add_headers(request, &input).body(body))
}

fn timeout_for(format: WebhookFormat, settings: &config::WebhookSettings) -> Duration {
    match format {
        WebhookFormat::Agent(_) => settings.agent_timeout,
        WebhookFormat::RuleEngine => RULE_ENGINE_TIMEOUT.min(settings.timeout),
        _ => settings.timeout,
    }
}

fn describe(error: reqwest::Error) -> String {
    if error.is_timeout() {
        return "did not answer in time".to_owned();
    }
    format!("could not be reached: {}", outbound::cause(error))
}

/// The header holds either a number of seconds or a date.
fn retry_after(response: &Response) -> Option<Duration> {
    let value = response.headers().get(RETRY_AFTER)?.to_str().ok()?.trim();
    if let Ok(seconds) = value.parse() {
        return Some(Duration::from_secs(seconds));
    }
    let date = httpdate::parse_http_date(value).ok()?;
    Some(date.duration_since(SystemTime::now()).unwrap_or_default())
}
