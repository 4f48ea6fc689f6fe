//! What the sandbox phone has received, the frames that a developer sees beside it, and the control over its window.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};

use super::{customer_identity, usable_number};
use crate::actors::FrameDirection;
use crate::api::App;
use crate::api::common::views::{self, MessageView, MessageViews};
use crate::api::http::error::ApiResult;
use crate::api::http::extract::KeyCaller;
use crate::api::http::input::{Bounded, OptionalShortText, QueryString, RequestBody, ShortText};
use crate::conversations::Listing;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{AccountId, ConversationId};
use crate::domain::time::Timestamp;
use crate::domain::window;

const WINDOW_SECONDS: i64 = window::LENGTH.as_secs() as i64;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct PhoneQuery {
    pool_number_id: Option<String>,
    from: Option<String>,
}

#[derive(Deserialize)]
struct FramesQuery {
    after: Option<Bounded<0>>,
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
struct ReceivedPage<'a> {
    messages: Vec<MessageView<'a>>,
    next_cursor: Option<String>,
}

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct PhoneView {
    conversation_id: Option<ConversationId>,
    read_through: Option<String>,
    is_typing: bool,
    frames: Vec<FrameView>,
}

#[derive(Serialize)]
struct FrameView {
    id: i64,
    timestamp: Timestamp,
    direction: &'static str,
    text: String,
    truncated: bool,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct WindowRequest {
    seconds_left: Option<Bounded<0, WINDOW_SECONDS>>,
    pool_number_id: OptionalShortText,
    from: ShortText,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct WindowAnswer {
    conversation_id: ConversationId,
    window_expires_at: Option<Timestamp>,
}

async fn find_conversation(
    app: &App,
    account: &AccountId,
    number: Option<&str>,
    from: &str,
) -> ApiResult<Option<ConversationId>> {
    let number = usable_number(app, account, number)?;
    let who = customer_identity(from)?;
    Ok(app
        .relay
        .people
        .conversation_with(account, &number.id, &who)
        .await?)
}

/// Lists the latest messages that the phone has received, oldest first, as on its screen.
pub async fn received(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    query: QueryString,
) -> ApiResult<Response> {
    let account = &caller.scope.account;
    let phone: PhoneQuery = query.parse()?;
    let number = usable_number(&app, account, phone.pool_number_id.as_deref())?;
    let who = customer_identity(&phone.from.unwrap_or_default())?;
    let page = query.page()?;
    let Some(conversation) = app
        .relay
        .people
        .conversation_with(account, &number.id, &who)
        .await?
    else {
        return Ok(Json(ReceivedPage::default()).into_response());
    };
    let history = app
        .relay
        .conversations
        .history(conversation, Listing::AcceptedSends, page)
        .await?;
    let views = MessageViews::on_number(&app, account, &number.id, conversation);
    let messages = history
        .page
        .items
        .iter()
        .rev()
        .map(|(seq, sent)| views.of(Some(*seq), sent))
        .collect();
    Ok(Json(ReceivedPage {
        messages,
        next_cursor: views::cursor(history.page.next),
    })
    .into_response())
}

pub async fn show(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    query: QueryString,
) -> ApiResult<Json<PhoneView>> {
    let account = &caller.scope.account;
    let FramesQuery { after } = query.parse()?;
    let phone: PhoneQuery = query.parse()?;
    let from = phone.from.unwrap_or_default();
    let Some(id) = find_conversation(&app, account, phone.pool_number_id.as_deref(), &from).await?
    else {
        return Ok(Json(PhoneView::default()));
    };
    let frames = app
        .actors
        .sockets
        .tap(account)
        .frames(id, after.map_or(0, |after| after.0));
    let frames = frames.into_iter().map(|frame| FrameView {
        id: frame.id,
        timestamp: frame.at,
        direction: if frame.direction == FrameDirection::ToBot {
            "to_bot"
        } else {
            "from_bot"
        },
        text: frame.text,
        truncated: frame.is_cut,
    });
    Ok(Json(PhoneView {
        conversation_id: Some(id),
        read_through: app.relay.conversations.last_read(id).await?,
        is_typing: app.relay.receipts.is_typing_in_sandbox(id).await?,
        frames: frames.collect(),
    }))
}

pub async fn shorten_window(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    body: RequestBody,
) -> ApiResult<Json<WindowAnswer>> {
    let request: WindowRequest = body.parse()?;
    let number = request.pool_number_id.0.as_deref();
    let Some(id) = find_conversation(&app, &caller.scope.account, number, &request.from.0).await?
    else {
        return Err(Failure::new(
            Code::NotFound,
            "That phone has no conversation yet.",
        ));
    };
    let seconds_left = request
        .seconds_left
        .map_or(0, |seconds| seconds.0.unsigned_abs());
    let window = app
        .relay
        .conversations
        .shorten_window(id, Duration::from_secs(seconds_left))
        .await?;
    Ok(Json(WindowAnswer {
        conversation_id: id,
        window_expires_at: window.expires_at(),
    }))
}
