//! `/api/v1/conversations/`: listing and starting conversations, and each one's routing.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use serde_json::Value;

use super::messages::{self, Sent};
use super::numbers::{self, read_routing};
use super::views::Views;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{
    Fields, JsonBody, KeyCaller, PathPart, Query, SenderCaller, idempotency_key,
};
use crate::api::http::paging::Paging;
use crate::conversations::ConversationFilter;
use crate::domain::access::Scope;
use crate::domain::conversation::Conversation;
use crate::domain::failure::Failure;
use crate::domain::identity::Identity;
use crate::domain::ids::{ConversationId, UserId};
use crate::domain::routing::Mode;
use crate::domain::team::{Action, Role};
use crate::domain::time::Timestamp;

const MAX_TAKEOVER_MINUTES: i64 = 366 * 24 * 60;

fn filter(
    app: &App,
    scope: &Scope,
    query: &Query,
    views: &Views<'_>,
) -> ApiResult<ConversationFilter> {
    let number = |named| {
        numbers::find(app, &scope.account, named).map_or("".into(), |number| number.id.clone())
    };
    let named_agent = query.get("agent").map(UserId::parse);
    let routing = views.routing.clone();
    let numbers = app.relay.numbers.clone();
    let own = scope.clone();
    let now = Timestamp::now();
    let test = move |conversation: &Conversation| {
        let route = routing.of(conversation, numbers.is_shared(&conversation.number), now);
        own.admit_routed(Action::Read, route).is_ok()
            && named_agent.is_none_or(|named| named.is_some() && named == route.agent)
    };
    Ok(ConversationFilter {
        number: query.get("whatsappNumber").map(number),
        alias: query.alias("contact"),
        is_window_open: query.choice("status", [("active", true), ("closed", false)])?,
        has_unread: query.choice("hasUnread", [("true", true), ("false", false)])?,
        last_message_after: query.time("lastMessageAfter")?,
        last_message_before: query.time("lastMessageBefore")?,
        test: (named_agent.is_some() || scope.is_restricted()).then(|| Box::new(test) as _),
        is_oldest_first: query
            .get("ordering")
            .is_some_and(|field| !field.is_empty() && !field.starts_with('-')),
    })
}

pub async fn list(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    query: Query,
    paging: Paging,
) -> ApiResult<Json<Value>> {
    let views = Views::load(&app, &caller.scope.account).await?;
    let filter = filter(&app, &caller.scope, &query, &views)?;
    let (count, page) = app
        .relay
        .conversations
        .slice_of_conversations(caller.scope.account.clone(), filter, paging.slice)
        .await?;
    Ok(paging.page(
        count,
        page.iter().map(|summary| views.conversation(summary)),
    ))
}

/// For one that the caller is known to have the right to.
pub async fn view(app: &App, scope: &Scope, id: ConversationId) -> ApiResult<Json<Value>> {
    let summary = app
        .relay
        .conversations
        .summary(scope.account.clone(), id)
        .await?
        .ok_or_else(Failure::no_such_conversation)?;
    Ok(Json(
        Views::load(app, &scope.account)
            .await?
            .conversation(&summary),
    ))
}

pub async fn show(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<Value>> {
    view(
        &app,
        &caller.scope,
        app.relay.access.conversation(&caller.scope, &id).await?.id,
    )
    .await
}

pub async fn start(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    headers: HeaderMap,
    body: JsonBody,
) -> ApiResult<Response> {
    let scope = &caller.scope;
    let document = body.parse()?;
    let fields = Fields(document.root());
    let not_a_number =
        || Failure::invalid("`toNumber` must be a phone number with its country code, or a BSUID.");
    let who = Identity::typed(&fields.required_label("toNumber")?).ok_or_else(not_a_number)?;
    let number = match fields.label("fromNumber")? {
        Some(named) => numbers::find(&app, &scope.account, &named)?,
        None => app.relay.numbers.in_scope(scope, None).map_err(|_| {
            Failure::invalid("`fromNumber` is missing, and the account has not just one number.")
        })?,
    };
    let mut first = None;
    if fields.0.get("message").is_some() {
        let message = fields.object("message")?;
        if message.string("type")?.as_deref() != Some("template") {
            return Err(Failure::invalid(
                "`message` must be a template; nothing else can start a conversation.",
            ));
        }
        first = Some(messages::read(&app, scope, &number, message).await?);
    }
    let agent = fields
        .label("agentId")?
        .map(|id| UserId::parse(&id).unwrap_or(UserId(0)));
    if let Some(agent) = agent
        && app
            .relay
            .agents
            .list(&scope.account, Some(agent))
            .await?
            .is_empty()
    {
        return Err(Failure::invalid(
            "`agentId` is not one of this account's agents.",
        ));
    }
    if agent.is_some() && number.is_shared {
        return Err(Failure::invalid(
            "`agentId` cannot be set on a shared number.",
        ));
    }
    let id = app
        .relay
        .people
        .conversation_to(scope, (Some(&number.id), who), Ok(()))
        .await?;
    if agent.is_some() {
        let conversation = app
            .relay
            .access
            .conversation(scope, &id.to_string())
            .await?;
        app.relay
            .routing
            .route_conversation(&conversation, Some(Mode::Agent), agent)
            .await?;
    }
    let mut status = StatusCode::CREATED;
    if let Some(reply) = first {
        match messages::submit(&app, scope, id, reply, idempotency_key(&headers)).await? {
            Sent::Recorded(_, own) => status = own,
            Sent::Refused(refusal) => return Ok(refusal),
        }
    }
    Ok((status, view(&app, scope, id).await?).into_response())
}

async fn change(
    app: &App,
    scope: &Scope,
    id: &str,
    change: ApiResult<(Option<Mode>, Option<UserId>)>,
) -> ApiResult<Json<Value>> {
    let conversation = app.relay.access.own_conversation(scope, id).await?;
    let (mode, agent) = change?;
    app.relay
        .routing
        .route_conversation(&conversation, mode, agent)
        .await?;
    view(app, scope, conversation.id).await
}

async fn set_takeover(
    app: &App,
    scope: &Scope,
    id: &str,
    until: Option<Timestamp>,
) -> ApiResult<Json<Value>> {
    let conversation = app.relay.access.own_conversation(scope, id).await?;
    app.relay
        .assignments
        .set_takeover(conversation.id, until)
        .await?;
    view(app, scope, conversation.id).await
}

fn override_in(
    body: &JsonBody,
    implied: Option<Option<&str>>,
) -> ApiResult<(Option<Mode>, Option<UserId>)> {
    read_routing(Fields(body.parse()?.root()), implied)
}

pub async fn subscribe(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
    body: JsonBody,
) -> ApiResult<Json<Value>> {
    change(
        &app,
        &caller.scope,
        &id,
        override_in(&body, Some(Some("webhook"))),
    )
    .await
}

pub async fn unsubscribe(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
    body: JsonBody,
) -> ApiResult<Json<Value>> {
    change(&app, &caller.scope, &id, override_in(&body, Some(None))).await
}

pub async fn route(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
    body: JsonBody,
) -> ApiResult<Json<Value>> {
    change(&app, &caller.scope, &id, override_in(&body, None)).await
}

/// An agent may ask for it too, which is how it hands a conversation to a person.
pub async fn take_over(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
    body: JsonBody,
) -> ApiResult<Json<Value>> {
    let minutes =
        Fields(body.parse()?.root()).number("durationMinutes", 1..=MAX_TAKEOVER_MINUTES)?;
    let length = minutes.map_or(Duration::MAX, |minutes| {
        Duration::from_secs(minutes.unsigned_abs() * 60)
    });
    set_takeover(&app, &caller.scope, &id, Some(Timestamp::now() + length)).await
}

/// A person may hand back a conversation that they may answer. No bot ends a takeover.
pub async fn hand_back(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<Value>> {
    if (caller.scope.user.as_ref()).is_some_and(|user| user.role == Role::App) {
        caller.require_account_key()?;
    }
    set_takeover(&app, &caller.scope, &id, None).await
}
