//! Each user's own webhook. Its id is its user's.

use axum::Json;
use axum::http::StatusCode;
use serde_json::{Value, json};

use super::auth::{Call, Page, Part, id_in};
use super::error::{Answer, Created, Outcome, created};
use super::input::Input;
use crate::api::http::error::ApiResult;
use crate::domain::failure::Failure;
use crate::domain::ids::UserId;
use crate::webhooks::rules::{Definition, Format, Kind};
use crate::webhooks::{WebhookEdit, WebhookState};

const SWITCHES: [(&str, Kind); 4] = [
    ("on_incoming_message", Kind::Received),
    ("on_outgoing_message", Kind::Sent),
    ("on_status", Kind::Status),
    ("on_assigned", Kind::Routed),
];

pub fn url(call: &Call, input: &Input) -> ApiResult<String> {
    let field = input.get("url");
    let url = field.words(2000)?.trim();
    call.app
        .relay
        .guard
        .check(url)
        .map(|_| url.into())
        .map_err(|why| field.fault(&why))
}

/// Without an edit, it is deleted.
pub async fn save(call: &Call, format: Format, edit: Option<WebhookEdit>) -> ApiResult<()> {
    call.app
        .relay
        .webhook_records
        .save_owned_webhook(call.account(), format, edit)
        .await?;
    call.app.webhooks.follow_change().await;
    Ok(())
}

fn edit(call: &Call, input: &Input) -> ApiResult<WebhookEdit> {
    let url = url(call, input)?;
    let mut switched = Vec::new();
    for (name, kind) in SWITCHES {
        switched.extend(input.get(name).optional_flag()?.map(|is_on| (kind, is_on)));
    }
    Ok(Box::new(move |definition| {
        definition
            .events
            .retain(|own| switched.iter().all(|(kind, _)| kind != own));
        definition.events.extend(
            switched
                .iter()
                .filter(|(_, is_on)| *is_on)
                .map(|(kind, _)| *kind),
        );
        definition.move_to(url.clone());
        definition.switch_on();
    }))
}

/// An admin's are everyone's.
async fn visible(call: &Call) -> ApiResult<Vec<Value>> {
    let views = call.app.relay.views(call.scope()).await?;
    let view = |WebhookState {
                    webhook,
                    health,
                    waiting,
                    ..
                }: WebhookState| {
        let Definition {
            format: Format::Inbox(owner),
            url,
            secret,
            events,
            disabled,
            ..
        } = webhook.definition
        else {
            return None;
        };
        let user = views.user(Some(owner));
        let mut view = json!({
            "id": owner.0,
            "user": { "id": owner.0, "username": user["username"], "url": user["url"] },
            "url": url,
            "secret": secret.expose(),
            "webhook_id": webhook.id,
            "consecutive_failures": health.consecutive_failures,
            "waiting": waiting,
            "disabled_because": disabled.map(|(_, why)| why),
        });
        SWITCHES
            .into_iter()
            .for_each(|(name, kind)| view[name] = events.contains(&kind).into());
        (!call.scope().is_restricted() || call.scope().user_id() == Some(owner)).then_some(view)
    };
    Ok(call
        .app
        .relay
        .webhook_records
        .owned_webhooks(call.account())
        .await?
        .into_iter()
        .filter_map(view)
        .collect())
}

async fn find(call: &Call, id: i64) -> ApiResult<Value> {
    visible(call)
        .await?
        .into_iter()
        .find(|webhook| webhook["id"] == id)
        .ok_or_else(Failure::no_such_webhook)
}

pub async fn list(call: Call, Page(paging): Page) -> Answer {
    Ok(paging.page_of(visible(&call).await?.into_iter()))
}

pub async fn show(call: Call, id: Part) -> Answer {
    Ok(Json(find(&call, id_in(id)).await?))
}

pub async fn create(call: Call, input: Input) -> Created {
    let user = call.user()?;
    if find(&call, user.0).await.is_ok() {
        return Err(Failure::invalid(
            "This user has a webhook already. Change it, or delete it first.",
        )
        .into());
    }
    save(&call, Format::Inbox(user), Some(edit(&call, &input)?)).await?;
    created(find(&call, user.0).await?)
}

pub async fn change(call: Call, id: Part, input: Input) -> Answer {
    let id = id_in(id);
    find(&call, id).await?;
    save(&call, Format::Inbox(UserId(id)), Some(edit(&call, &input)?)).await?;
    Ok(Json(find(&call, id).await?))
}

pub async fn delete(call: Call, id: Part) -> Outcome<StatusCode> {
    let id = id_in(id);
    find(&call, id).await?;
    save(&call, Format::Inbox(UserId(id)), None).await?;
    Ok(StatusCode::NO_CONTENT)
}
