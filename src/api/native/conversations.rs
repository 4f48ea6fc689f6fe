//! `/v1/conversations`: the list, one conversation's history, and widget tokens.

use std::time::Duration;

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use serde_json::{Value, json};

use super::views::{self, MessageView};
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{
    AnyCaller, Fields, KeyCaller, MAX_JSON_BYTES, PathPart, Query, SenderCaller, json_body,
    read_body,
};
use crate::conversations::{Listing, Summary};
use crate::domain::access::Scope;
use crate::domain::credential::{Secret, TOKEN_PREFIX};
use crate::domain::failure::Failure;
use crate::domain::ids::{AccountId, ConversationId, NumberId, Seq};
use crate::domain::message::Message;
use crate::domain::team::Action;
use crate::domain::time::Timestamp;

const DEFAULT_TOKEN_SECONDS: i64 = 60 * 60;
const MAX_TOKEN_SECONDS: i64 = 24 * 60 * 60;

/// Shows the stored messages of one conversation.
pub struct Thread<'a> {
    conversation: ConversationId,
    number: &'a NumberId,
    number_phone: String,
}

impl<'a> Thread<'a> {
    pub fn new(
        app: &'a App,
        account: &AccountId,
        number: &'a NumberId,
        conversation: ConversationId,
    ) -> Self {
        Self {
            conversation,
            number,
            number_phone: app.relay.numbers.phone(account, number),
        }
    }

    pub fn view(&'a self, seq: Option<Seq>, message: &'a Message) -> MessageView<'a> {
        MessageView {
            message,
            conversation: self.conversation,
            number: self.number,
            number_phone: &self.number_phone,
            seq,
            window: None,
        }
    }
}

fn summary_view(app: &App, account: &AccountId, summary: &Summary) -> Value {
    let conversation = &summary.conversation;
    let contact = &conversation.contact;
    let thread = Thread::new(app, account, &conversation.number, conversation.id);
    json!({
        "conversationId": conversation.id,
        "poolNumberId": conversation.number,
        "poolNumberPhoneNumber": thread.number_phone,
        "fromNumber": contact.shown(),
        "fromName": contact.name,
        "userId": contact.user_id,
        "username": contact.username,
        "windowOpen": conversation.window.is_open(Timestamp::now()),
        "windowExpiresAt": conversation.window.expires_at(),
        "createdAt": summary.created_at,
        "lastMessage": summary.latest.as_ref().map(|message| thread.view(None, message)),
    })
}

/// A widget learns its conversation's id by calling it `current`.
fn resolved(scope: &Scope, id: String) -> String {
    let own = scope.conversation.filter(|_| id == "current");
    own.map_or(id, |own| own.to_string())
}

pub async fn message(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<Value>> {
    let (message, conversation) = app.relay.access.message_called(&caller.scope, &id).await?;
    let thread = Thread::new(
        &app,
        &caller.scope.account,
        &conversation.number,
        conversation.id,
    );
    Ok(Json(json!(thread.view(None, &message))))
}

pub async fn list(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    query: Query,
) -> ApiResult<Json<Value>> {
    let account = caller.scope.account;
    let number = query.get("poolNumberId").map(NumberId::from);
    let page = app
        .relay
        .conversations
        .list(account.clone(), number, query.page()?);
    let page = page.await?;
    let items: Vec<_> = page
        .items
        .iter()
        .map(|item| summary_view(&app, &account, item))
        .collect();
    Ok(Json(
        json!({ "conversations": items, "nextCursor": views::cursor(page.next) }),
    ))
}

pub async fn show(
    State(app): State<App>,
    AnyCaller(caller): AnyCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<Value>> {
    let scope = &caller.scope;
    let summary = app
        .relay
        .conversations
        .summary(scope.account.clone(), scope.target(&resolved(scope, id))?);
    let summary = summary.await?.ok_or_else(Failure::no_such_conversation)?;
    app.relay
        .access
        .admit(scope, Action::Read, Some(&summary.conversation))
        .await?;
    Ok(Json(summary_view(&app, &scope.account, &summary)))
}

pub async fn messages(
    State(app): State<App>,
    AnyCaller(caller): AnyCaller,
    PathPart(id): PathPart,
    query: Query,
) -> ApiResult<Json<Value>> {
    let id = resolved(&caller.scope, id);
    let conversation = app.relay.access.conversation(&caller.scope, &id).await?;
    let order = match query.get("order") {
        None | Some("desc") => Listing::NewestFirst,
        Some("asc") => Listing::OldestFirst,
        Some(_) => return Err(Failure::invalid("`order` must be `asc` or `desc`.")),
    };
    let history = app
        .relay
        .conversations
        .history(conversation.id, order, query.page()?)
        .await?;
    let thread = Thread::new(
        &app,
        &caller.scope.account,
        &conversation.number,
        conversation.id,
    );
    let items = history.page.items.iter();
    let messages: Vec<_> = items
        .map(|(seq, message)| thread.view(Some(*seq), message))
        .collect();
    let pending: Vec<_> = history
        .pending
        .iter()
        .map(|send| thread.view(None, send))
        .collect();
    Ok(Json(json!({
        "messages": messages,
        "pending": pending,
        "nextCursor": views::cursor(history.page.next),
    })))
}

pub async fn create_token(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
    body: Body,
) -> ApiResult<Json<Value>> {
    let body = read_body(body, MAX_JSON_BYTES).await?;
    let conversation = app.relay.access.conversation(&caller.scope, &id).await?;
    let seconds = Fields(json_body(&body)?.root()).number("ttlSeconds", 1..=MAX_TOKEN_SECONDS)?;
    let lifetime = Duration::from_secs(seconds.unwrap_or(DEFAULT_TOKEN_SECONDS).unsigned_abs());
    let token = Secret::generate(TOKEN_PREFIX);
    let expires_at = Timestamp::now() + lifetime;
    app.relay
        .keys
        .create_token(&token, caller.key, conversation.id, expires_at)
        .await?;
    Ok(Json(
        json!({ "token": token.expose(), "expiresAt": expires_at }),
    ))
}
