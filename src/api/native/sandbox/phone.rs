//! What a developer sees beside the sandbox phone, and the control over its window.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use serde_json::{Value, json};

use super::{customer, usable_number};
use crate::actors::{TappedFrame, Way};
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{Fields, JsonBody, KeyCaller, Query};
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{AccountId, ConversationId};
use crate::domain::window;

async fn conversation(
    app: &App,
    account: &AccountId,
    number: Option<&str>,
    from: &str,
) -> ApiResult<Option<ConversationId>> {
    let number = usable_number(app, account, number)?;
    let who = customer(from)?;
    Ok(app
        .relay
        .people
        .conversation_with(account, &number.id, &who)
        .await?)
}

fn frame_view(frame: &TappedFrame) -> Value {
    json!({
        "id": frame.id,
        "timestamp": frame.at,
        "direction": if frame.way == Way::ToBot { "to_bot" } else { "from_bot" },
        "text": frame.text,
        "truncated": frame.is_cut,
    })
}

pub async fn show(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    query: Query,
) -> ApiResult<Json<Value>> {
    let account = &caller.scope.account;
    let after = query.number("after", 0..=i64::MAX)?;
    let from = query.get("from").unwrap_or_default();
    let Some(id) = conversation(&app, account, query.get("poolNumberId"), from).await? else {
        return Ok(Json(
            json!({ "conversationId": null, "readThrough": null, "frames": [] }),
        ));
    };
    let frames = app
        .actors
        .sockets
        .tap(account)
        .frames(id, after.unwrap_or(0));
    Ok(Json(json!({
        "conversationId": id,
        "readThrough": app.relay.conversations.last_read(id).await?,
        "frames": frames.iter().map(frame_view).collect::<Vec<_>>(),
    })))
}

pub async fn age(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    body: JsonBody,
) -> ApiResult<Json<Value>> {
    let document = body.parse()?;
    let fields = Fields(document.root());
    let left = fields.number("secondsLeft", 0..=window::LENGTH.as_secs() as i64)?;
    let number = fields.label("poolNumberId")?;
    let from = fields.required_label("from")?;
    let id = conversation(&app, &caller.scope.account, number.as_deref(), &from).await?;
    let id =
        id.ok_or_else(|| Failure::new(Code::NotFound, "That phone has no conversation yet."))?;
    let left = Duration::from_secs(left.unwrap_or(0).unsigned_abs());
    let window = app.relay.conversations.shorten_window(id, left).await?;
    Ok(Json(
        json!({ "conversationId": id, "windowExpiresAt": window.expires_at() }),
    ))
}
