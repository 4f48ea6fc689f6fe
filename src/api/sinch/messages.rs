//! Reading messages.

use axum::Json;
use axum::extract::State;
use serde_json::json;

use super::auth::Project;
use super::error::{Answer, SinchError};
use crate::api::App;
use crate::api::http::extract::{AsError, Query};
use crate::conversations::MessageFilter;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{ConversationId, MessageId};
use crate::domain::page::PageRequest;
use crate::providers::sinch::generic::CHANNEL;

pub async fn list(
    State(app): State<App>,
    Project(scope, _): Project,
    AsError(query, _): AsError<Query, SinchError>,
) -> Answer {
    let given = |name| query.get(name).filter(|value| !value.is_empty());
    let conversation =
        |name| given(name).map(|id| ConversationId::parse(id).unwrap_or(ConversationId(0)));
    let is_inbound = query.choice("direction", [("TO_APP", true), ("TO_CONTACT", false)])?;
    let filter = MessageFilter {
        conversation: conversation("conversation_id").or(conversation("contact_id")),
        alias: query.alias("channel_identity"),
        number: given("app_id").map(Into::into),
        is_inbound: is_inbound
            .or((given("only_recipient_originated") == Some("true")).then_some(true)),
        from: query.time("start_time")?,
        until: query.time("end_time")?,
    };
    let cursor = given("page_token").map(|token| {
        token
            .parse()
            .map_err(|_| Failure::invalid("`page_token` must be a page's `next_page_token`."))
    });
    let page = PageRequest {
        cursor: cursor.transpose()?,
        limit: query.number("page_size", 1..=1000)?.unwrap_or(10) as u32,
    };
    if given("channel").is_some_and(|channel| channel != CHANNEL) {
        return Ok(Json(json!({ "messages": [], "next_page_token": "" })));
    }
    let page = app
        .relay
        .messages
        .list(scope.account.clone(), filter, page)
        .await
        .map_err(Failure::from)?;
    let mut messages = Vec::new();
    for (message, conversation) in &page.items {
        messages.push(
            app.relay
                .generic_view(&scope.account, conversation, message)
                .await?,
        );
    }
    Ok(Json(
        json!({ "messages": messages, "next_page_token": page.next.map(|next| next.to_string()).unwrap_or_default() }),
    ))
}

pub async fn show(State(app): State<App>, Project(scope, id): Project) -> Answer {
    let found = app
        .relay
        .messages
        .message_in(
            scope.account.clone(),
            MessageId::parse(&id).unwrap_or(MessageId(0)),
        )
        .await;
    let (message, conversation) = found
        .map_err(Failure::from)?
        .ok_or_else(|| Failure::new(Code::NotFound, "No such message in this account."))?;
    Ok(Json(
        app.relay
            .generic_view(&scope.account, &conversation, &message)
            .await?,
    ))
}
