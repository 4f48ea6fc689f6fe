//! Providers' webhooks. These are never rate limited.

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::http::header::X_CONTENT_TYPE_OPTIONS;
use axum::response::IntoResponse;

use super::App;
use super::http::error::ApiResult;
use super::http::extract::{PathPart, Query, read_body};
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::AccountId;
use crate::domain::inbound::Update;
use crate::domain::time::Timestamp;
use crate::metrics::METRICS;
use crate::providers::meta::Hook;
use crate::providers::{dialog360, sinch};

/// Meta sends up to 3 MB.
const MAX_WEBHOOK_BYTES: usize = 8 * 1024 * 1024;

/// Reading more than this takes milliseconds, for which other tasks are moved off the thread.
const LARGE_WEBHOOK_BYTES: usize = 256 * 1024;

fn read_aside(body: &[u8], read: impl FnOnce() -> Vec<Update>) -> Vec<Update> {
    match body.len() {
        ..LARGE_WEBHOOK_BYTES => read(),
        _ => tokio::task::block_in_place(read),
    }
}

pub async fn verify_meta(
    State(app): State<App>,
    PathPart(account): PathPart,
    query: Query,
) -> ApiResult<impl IntoResponse> {
    let hooks = app.relay.numbers.hooks();
    let hook = hooks.meta_hook(&account);
    let token = query.get("hub.verify_token").unwrap_or_default();
    let is_known = hook.is_some_and(|(_, hook)| hook.knows_verify_token(token));
    if !is_known || query.get("hub.mode") != Some("subscribe") {
        let message = "Expected `hub.mode=subscribe` and the `verify_token` of a Meta number in \
                       the account that the path names.";
        return Err(Failure::new(Code::Forbidden, message));
    }
    let challenge = query.get("hub.challenge");
    let challenge = challenge.ok_or_else(|| Failure::invalid("`hub.challenge` is missing."))?;
    Ok(([(X_CONTENT_TYPE_OPTIONS, "nosniff")], challenge.to_owned()))
}

pub async fn receive_meta(
    State(app): State<App>,
    PathPart(account): PathPart,
    request: Request,
) -> ApiResult<StatusCode> {
    take_meta(&app, app.relay.numbers.hooks().meta_hook(&account), request).await
}

pub async fn take_meta(
    app: &App,
    hook: Option<(&AccountId, &Hook)>,
    request: Request,
) -> ApiResult<StatusCode> {
    let (head, body) = request.into_parts();
    // Only this is kept of the head, so that the waiting request is small.
    let signature = head.headers.get("x-hub-signature-256").cloned();
    drop(head);
    let body = read_body(body, MAX_WEBHOOK_BYTES).await?;
    // An unknown account looks like a wrong signature, so that account names cannot be probed.
    let (account, hook) = hook.ok_or_else(badly_signed)?;
    let Some(signer) = signature.and_then(|signature| hook.signer(signature.as_bytes(), &body))
    else {
        METRICS.badly_signed(account);
        tracing::warn!(%account, "a webhook had a wrong signature; check `app_secret`");
        return Err(badly_signed());
    };
    let updates = read_aside(&body, || signer.read(&body, Timestamp::now()));
    // It points into the connection's buffer, which can be used again once it is gone.
    drop(body);
    app.relay.ingest.store(account.clone(), updates).await?;
    Ok(StatusCode::OK)
}

fn badly_signed() -> Failure {
    let message = "`X-Hub-Signature-256` is missing, or was not made with the `app_secret` of a \
                   Meta number in the account that the path names.";
    Failure::new(Code::Unauthorized, message)
}

pub async fn receive_dialog360(
    State(app): State<App>,
    PathPart(number): PathPart,
    request: Request,
) -> ApiResult<StatusCode> {
    take_dialog360(
        &app,
        app.relay.numbers.hooks().dialog360_hook(&number),
        request,
        dialog360::Hook::read_messaging,
    )
    .await
}

pub async fn receive_partner(
    State(app): State<App>,
    PathPart(account): PathPart,
    request: Request,
) -> ApiResult<StatusCode> {
    take_dialog360(
        &app,
        app.relay.numbers.hooks().partner_hook(&account),
        request,
        dialog360::Hook::read_partner,
    )
    .await
}

async fn take_dialog360(
    app: &App,
    hook: Option<(&AccountId, &dialog360::Hook)>,
    request: Request,
    read: fn(&dialog360::Hook, &[u8], Timestamp) -> Vec<Update>,
) -> ApiResult<StatusCode> {
    let (head, body) = request.into_parts();
    let body = read_body(body, MAX_WEBHOOK_BYTES).await?;
    let Some((account, hook)) = hook.filter(|(_, hook)| hook.admits(&head.headers, &body)) else {
        if let Some((account, _)) = hook {
            METRICS.badly_signed(account);
            tracing::warn!(%account, "a 360dialog webhook had a wrong secret or signature");
        }
        let message = "Expected the secret of what the path names in `X-Webhook-Secret`, or an \
                       `X-360dialog-Signature` that was made with it.";
        return Err(Failure::new(Code::Unauthorized, message));
    };
    let updates = read_aside(&body, || read(hook, &body, Timestamp::now()));
    app.relay.ingest.store(account.clone(), updates).await?;
    Ok(StatusCode::OK)
}

pub async fn receive_sinch(
    State(app): State<App>,
    PathPart(number): PathPart,
    request: Request,
) -> ApiResult<StatusCode> {
    let (head, body) = request.into_parts();
    let body = read_body(body, MAX_WEBHOOK_BYTES).await?;
    let now = Timestamp::now();
    let refuse = |why| Failure::new(Code::Unauthorized, format!("The callback {why}."));
    let hooks = app.relay.numbers.hooks();
    let (account, hook) = hooks
        .sinch_hook(&number)
        .ok_or_else(|| refuse(sinch::Hook::BADLY_SIGNED))?;
    hook.admit(&head.headers, &body, now)
        .inspect_err(|why| {
            METRICS.badly_signed(account);
            tracing::warn!(number, "a Sinch callback {why}");
        })
        .map_err(refuse)?;
    app.relay
        .ingest
        .store(account.clone(), read_aside(&body, || hook.read(&body, now)))
        .await?;
    Ok(StatusCode::OK)
}
