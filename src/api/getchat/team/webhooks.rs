//! Each user's own webhook. A webhook has the id of its user.

use serde::{Deserialize, Serialize};

use crate::api::getchat::answer::{InboxResult, created, no_content, ok};
use crate::api::getchat::call::InboxCall;
use crate::api::getchat::request::{InboxBody, InboxPaging, PathId};
use crate::api::http::error::ApiResult;
use crate::api::http::input::{Words, invalid_member};
use crate::domain::failure::Failure;
use crate::domain::ids::{UserId, WebhookId};
use crate::webhooks::{Kind, WebhookEdit, WebhookFormat};

#[derive(Deserialize)]
struct WebhookUrlMembers {
    url: Words<2000>,
}

#[derive(Deserialize)]
struct WebhookSwitches {
    on_incoming_message: Option<bool>,
    on_outgoing_message: Option<bool>,
    on_status: Option<bool>,
    on_assigned: Option<bool>,
}

#[derive(Serialize)]
struct InboxWebhook {
    id: i64,
    user: InboxWebhookOwner,
    url: String,
    secret: String,
    webhook_id: WebhookId,
    consecutive_failures: u64,
    waiting: i64,
    disabled_because: Option<String>,
    on_incoming_message: bool,
    on_outgoing_message: bool,
    on_status: bool,
    on_assigned: bool,
}

#[derive(Serialize)]
struct InboxWebhookOwner {
    id: i64,
    username: Option<String>,
    url: Option<String>,
}

pub async fn list(call: InboxCall, InboxPaging(paging): InboxPaging) -> InboxResult {
    let webhooks = managed_by_caller(&call).await?;
    ok(paging.linked_page_of(webhooks.into_iter()))
}

pub async fn show(call: InboxCall, PathId(id): PathId) -> InboxResult {
    ok(find(&call, id).await?)
}

pub async fn create(call: InboxCall, body: InboxBody) -> InboxResult {
    let user = call.caller.require_user()?;
    if find(&call, user.0).await.is_ok() {
        let message = "This user has a webhook already. Change it, or delete it first.";
        return Err(Failure::invalid(message).into());
    }
    let edit = read_edit(&call, &body)?;
    save(&call, WebhookFormat::Inbox(user), Some(edit)).await?;
    created(find(&call, user.0).await?)
}

pub async fn change(call: InboxCall, PathId(id): PathId, body: InboxBody) -> InboxResult {
    find(&call, id).await?;
    let edit = read_edit(&call, &body)?;
    save(&call, WebhookFormat::Inbox(UserId(id)), Some(edit)).await?;
    ok(find(&call, id).await?)
}

pub async fn delete(call: InboxCall, PathId(id): PathId) -> InboxResult {
    find(&call, id).await?;
    save(&call, WebhookFormat::Inbox(UserId(id)), None).await?;
    no_content()
}

/// Reads the body's `url`, which must be one that the relay may call.
pub fn checked_url(call: &InboxCall, body: &InboxBody) -> ApiResult<String> {
    let members: WebhookUrlMembers = body.parse()?;
    let url = members.url.0.trim();
    match call.relay().guard.check(url) {
        Ok(_) => Ok(url.into()),
        Err(complaint) => Err(invalid_member("url", complaint)),
    }
}

/// Makes or changes the account's one webhook with this format. Without an edit, it deletes the webhook.
pub async fn save(
    call: &InboxCall,
    format: WebhookFormat,
    edit: Option<WebhookEdit>,
) -> ApiResult<()> {
    let records = &call.relay().webhook_records;
    records
        .save_owned_webhook(call.account(), format, edit)
        .await?;
    call.app.webhooks.follow_change().await;
    Ok(())
}

fn read_edit(call: &InboxCall, body: &InboxBody) -> ApiResult<WebhookEdit> {
    let url = checked_url(call, body)?;
    let given: WebhookSwitches = body.parse()?;
    let switches = [
        (Kind::Received, given.on_incoming_message),
        (Kind::Sent, given.on_outgoing_message),
        (Kind::Status, given.on_status),
        (Kind::Routed, given.on_assigned),
    ];
    Ok(Box::new(move |definition| {
        for (kind, switch) in switches {
            let Some(is_on) = switch else {
                continue;
            };
            definition.events.retain(|other| *other != kind);
            if is_on {
                definition.events.push(kind);
            }
        }
        definition.move_to(url.clone());
        definition.switch_on();
    }))
}

async fn find(call: &InboxCall, id: i64) -> ApiResult<InboxWebhook> {
    let webhooks = managed_by_caller(call).await?;
    let found = webhooks.into_iter().find(|webhook| webhook.id == id);
    found.ok_or_else(Failure::no_such_webhook)
}

async fn managed_by_caller(call: &InboxCall) -> ApiResult<Vec<InboxWebhook>> {
    let views = call.views().await?;
    let mut webhooks = Vec::new();
    for state in call
        .relay()
        .webhook_records
        .owned_webhooks(call.account())
        .await?
    {
        let definition = state.webhook.definition;
        let WebhookFormat::Inbox(owner) = definition.format else {
            continue;
        };
        if !call.scope().manages_webhook_of(owner) {
            continue;
        }
        let user = views.user(Some(owner));
        webhooks.push(InboxWebhook {
            id: owner.0,
            user: InboxWebhookOwner {
                id: owner.0,
                username: user.as_ref().map(|user| user.username.into()),
                url: user.map(|user| user.url),
            },
            url: definition.url,
            secret: definition.secret.expose().into(),
            webhook_id: state.webhook.id,
            consecutive_failures: state.health.consecutive_failures,
            waiting: state.waiting,
            disabled_because: definition.disabled.map(|(_, why)| why),
            on_incoming_message: definition.events.contains(&Kind::Received),
            on_outgoing_message: definition.events.contains(&Kind::Sent),
            on_status: definition.events.contains(&Kind::Status),
            on_assigned: definition.events.contains(&Kind::Routed),
        });
    }
    Ok(webhooks)
}
