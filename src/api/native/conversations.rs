//! `/v1/conversations`: the list, one conversation's history, and widget tokens.

use std::borrow::Cow;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};

use crate::api::App;
use crate::api::common::views::{self, MessageView, MessageViews};
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{AnyCaller, KeyCaller, PathPart, SenderCaller};
use crate::api::http::input::{Bounded, QueryString, RequestBody};
use crate::conversations::{Listing, Summary};
use crate::domain::access::Scope;
use crate::domain::control::{Control, InCharge};
use crate::domain::credential::{Secret, TOKEN_PREFIX};
use crate::domain::failure::Failure;
use crate::domain::ids::{ConversationId, NumberId, UserId};
use crate::domain::routing::Route;
use crate::domain::team::Action;
use crate::domain::time::Timestamp;

const DEFAULT_TOKEN_SECONDS: i64 = 60 * 60;
const MAX_TOKEN_SECONDS: i64 = 24 * 60 * 60;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ConversationView<'a> {
    conversation_id: ConversationId,
    pool_number_id: &'a NumberId,
    pool_number_phone_number: &'a str,
    from_number: Cow<'a, str>,
    from_name: Option<&'a str>,
    user_id: Option<&'a str>,
    username: Option<&'a str>,
    window_open: bool,
    window_expires_at: Option<Timestamp>,
    in_charge: InCharge,
    agent_id: Option<UserId>,
    handoff_reason: Option<&'a str>,
    created_at: Timestamp,
    last_message: Option<MessageView<'a>>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct ConversationPage<'a> {
    conversations: Vec<ConversationView<'a>>,
    next_cursor: Option<String>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct HistoryPage<'a> {
    messages: Vec<MessageView<'a>>,
    pending: Vec<MessageView<'a>>,
    next_cursor: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct NewWidgetToken {
    ttl_seconds: Option<Bounded<1, MAX_TOKEN_SECONDS>>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct WidgetTokenAnswer {
    token: String,
    expires_at: Timestamp,
}

impl<'a> ConversationView<'a> {
    fn new(summary: &'a Summary, views: &'a MessageViews<'a>, route: Route) -> Self {
        let control = Control::of(route);
        let conversation = &summary.conversation;
        let contact = &conversation.contact;
        Self {
            conversation_id: conversation.id,
            pool_number_id: &conversation.number,
            pool_number_phone_number: views.number_phone(),
            from_number: contact.shown(),
            from_name: contact.name.as_deref(),
            user_id: contact.user_id.as_deref(),
            username: contact.username.as_deref(),
            window_open: conversation.window.is_open(Timestamp::now()),
            window_expires_at: conversation.window.expires_at(),
            in_charge: control.in_charge,
            agent_id: control.agent,
            handoff_reason: summary.handoff_reason.as_deref(),
            created_at: summary.created_at,
            last_message: summary
                .latest
                .as_ref()
                .map(|message| views.of(None, message)),
        }
    }
}

/// A widget may call its own conversation `current`, which is how it learns the id.
fn resolve_current(scope: &Scope, id: String) -> String {
    match scope.conversation {
        Some(own) if id == "current" => own.to_string(),
        _ => id,
    }
}

pub async fn message(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
) -> ApiResult<Response> {
    let (message, conversation) = app.relay.access.message_called(&caller.scope, &id).await?;
    let views = MessageViews::new(&app, &caller.scope.account, &conversation);
    Ok(Json(views.of(None, &message)).into_response())
}

pub async fn list(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    query: QueryString,
) -> ApiResult<Response> {
    let account = caller.scope.account;
    let number = query.get("poolNumberId").map(NumberId::from);
    let page = app
        .relay
        .conversations
        .list(account.clone(), number, query.page()?)
        .await?;
    let routing = app.relay.routing.of_account(&account).await?;
    let all_views: Vec<_> = page
        .items
        .iter()
        .map(|summary| MessageViews::new(&app, &account, &summary.conversation))
        .collect();
    let conversations = page
        .items
        .iter()
        .zip(&all_views)
        .map(|(summary, views)| {
            let route = app.relay.routing.resolve(&routing, &summary.conversation);
            ConversationView::new(summary, views, route)
        })
        .collect();
    Ok(Json(ConversationPage {
        conversations,
        next_cursor: views::cursor(page.next),
    })
    .into_response())
}

pub async fn show(
    State(app): State<App>,
    AnyCaller(caller): AnyCaller,
    PathPart(id): PathPart,
) -> ApiResult<Response> {
    let scope = &caller.scope;
    let id = scope.target(&resolve_current(scope, id))?;
    let summary = app
        .relay
        .conversations
        .summary(scope.account.clone(), id)
        .await?;
    let mut summary = summary.ok_or_else(Failure::no_such_conversation)?;
    scope.admit(Some(&summary.conversation))?;
    let route = app
        .relay
        .routing
        .route_of(scope, &summary.conversation)
        .await?;
    scope.admit_routed(Action::Read, route)?;
    // The reason is written for the team, and a widget may be on the customer's page.
    if caller.is_widget() {
        summary.handoff_reason = None;
    }
    let views = MessageViews::new(&app, &scope.account, &summary.conversation);
    Ok(Json(ConversationView::new(&summary, &views, route)).into_response())
}

pub async fn messages(
    State(app): State<App>,
    AnyCaller(caller): AnyCaller,
    PathPart(id): PathPart,
    query: QueryString,
) -> ApiResult<Response> {
    let id = resolve_current(&caller.scope, id);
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
    let views = MessageViews::new(&app, &caller.scope.account, &conversation);
    let page = HistoryPage {
        messages: history
            .page
            .items
            .iter()
            .map(|(seq, message)| views.of(Some(*seq), message))
            .collect(),
        pending: history
            .pending
            .iter()
            .map(|send| views.of(None, send))
            .collect(),
        next_cursor: views::cursor(history.page.next),
    };
    Ok(Json(page).into_response())
}

pub async fn create_token(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
    body: RequestBody,
) -> ApiResult<Json<WidgetTokenAnswer>> {
    let conversation = app.relay.access.conversation(&caller.scope, &id).await?;
    let new: NewWidgetToken = body.parse()?;
    let seconds = new
        .ttl_seconds
        .map_or(DEFAULT_TOKEN_SECONDS, |seconds| seconds.0);
    let token = Secret::generate(TOKEN_PREFIX);
    let expires_at = Timestamp::now() + Duration::from_secs(seconds.unsigned_abs());
    app.relay
        .keys
        .create_token(&token, caller.key, conversation.id, expires_at)
        .await?;
    Ok(Json(WidgetTokenAnswer {
        token: token.expose().into(),
        expires_at,
    }))
}
