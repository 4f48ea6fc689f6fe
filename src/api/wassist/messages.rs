//! A conversation's messages: reading them, and sending Wassist's four kinds.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use super::{conversations, drafts, views};
use crate::actors::Order;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{Fields, JsonBody, PathPart, Query, SenderCaller, idempotency_key};
use crate::api::http::paging::Paging;
use crate::domain::access::Scope;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{ConversationId, MessageId};
use crate::domain::reply::{Receipt, Reply, Request, Target, check_idempotency_key};
use crate::numbers::Number;

pub async fn list(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
    query: Query,
    paging: Paging,
) -> ApiResult<Json<Value>> {
    let conversation = app.relay.access.conversation(&caller.scope, &id).await?;
    let is_oldest_first = query
        .choice("ordering", [("createdAt", true), ("-createdAt", false)])?
        .unwrap_or(false);
    let (count, page) = app
        .relay
        .conversations
        .slice_of_messages(conversation.id, is_oldest_first, paging.slice)
        .await?;
    Ok(paging.page(
        count,
        page.iter()
            .map(|message| views::message(&app, &caller.scope, message)),
    ))
}

pub async fn read(
    app: &App,
    scope: &Scope,
    number: &Arc<Number>,
    message: Fields<'_>,
) -> ApiResult<Reply> {
    let kind = message.required_label("type")?;
    match &*kind {
        "text" => drafts::text(message.object("text")?),
        "cta" => drafts::call_to_action(message.object("cta")?),
        "unified" => drafts::unified(message.object("unified")?),
        "template" => {
            let sent = message.object("template")?;
            let known = match drafts::needs_definition(sent) {
                true => {
                    crate::numbers::Business::of(&scope.account, number.clone())?
                        .templates_named(&sent.required_label("name")?)
                        .await?
                }
                false => Vec::new(),
            };
            drafts::template(sent, &known)
        }
        _ => Err(Failure::invalid(
            "`type` must be text, template, cta or unified.",
        )),
    }
}

pub enum Sent {
    /// With 201, or with 202 while it is not sure to have gone.
    Recorded(MessageId, StatusCode),
    Refused(Response),
}

/// Wassist's client posts again after a 5xx, so a send that was refused, or may have gone, gets none.
pub async fn submit(
    app: &App,
    scope: &Scope,
    to: ConversationId,
    reply: Reply,
    key: Option<String>,
) -> ApiResult<Sent> {
    key.as_deref().map(check_idempotency_key).transpose()?;
    let request = Ok(Request::Send(Reply {
        idempotency_key: key,
        ..reply
    }));
    let order = Order {
        scope: scope.clone(),
        target: Target::Conversation(to.to_string()),
        request,
    };
    let result = app.actors.conversations.ask(order, 0).await;
    match (result.send, result.outcome) {
        (Some((_, send)), Ok(_)) => Ok(Sent::Recorded(send, StatusCode::CREATED)),
        (Some((_, send)), Err(failure))
            if matches!(failure.code, Code::SendOutcomeUnknown | Code::SendPending) =>
        {
            Ok(Sent::Recorded(send, StatusCode::ACCEPTED))
        }
        (_, Err(refusal)) if refusal.code == Code::SendFailed => Ok(Sent::Refused(
            (StatusCode::UNPROCESSABLE_ENTITY, refusal).into_response(),
        )),
        (_, outcome) => Err(outcome
            .err()
            .unwrap_or_else(|| Failure::new(Code::InternalError, "The send has no id."))),
    }
}

pub async fn send(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
    headers: HeaderMap,
    body: JsonBody,
) -> ApiResult<Response> {
    let scope = &caller.scope;
    let document = body.parse()?;
    let conversation = app.relay.access.conversation(scope, &id).await?;
    let reply = read(
        &app,
        scope,
        &app.relay
            .numbers
            .in_scope(scope, Some(&conversation.number))?,
        Fields(document.root()),
    )
    .await?;
    let (send, status) = match submit(
        &app,
        scope,
        conversation.id,
        reply,
        idempotency_key(&headers),
    )
    .await?
    {
        Sent::Recorded(send, status) => (send, status),
        Sent::Refused(refusal) => return Ok(refusal),
    };
    // The message is on its way, so a fault here must not look like a failed send.
    let stored = app.relay.conversations.message(send).await.ok().flatten();
    let view = stored.map_or(json!({ "id": send }), |message| {
        views::message(&app, scope, &message)
    });
    Ok((status, Json(view)).into_response())
}

async fn mark(app: &App, scope: &Scope, id: String, is_typing: bool) -> ApiResult<Json<Value>> {
    let conversation = app.relay.access.conversation(scope, &id).await?;
    app.relay
        .receipts
        .mark_read(
            scope,
            Target::Conversation(id),
            Receipt {
                message: None,
                is_typing,
            },
        )
        .await?;
    conversations::view(app, scope, conversation.id).await
}

pub async fn mark_read(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<Value>> {
    mark(&app, &caller.scope, id, false).await
}

pub async fn show_typing(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<Value>> {
    mark(&app, &caller.scope, id, true).await
}

pub async fn prompt(_: SenderCaller) -> Failure {
    Failure::invalid(
        "This relay hosts no language model, so there is nothing to prompt. Send the message through `messages/`.",
    )
}
