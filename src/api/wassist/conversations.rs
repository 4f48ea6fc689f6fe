//! `/api/v1/conversations/`: listing and starting conversations, and each one's routing and takeover.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;

use super::messages::{self, WassistSendOutcome};
use super::numbers;
use super::routing::{RequestedMode, WassistRoutingRequest, agent_id_or_unknown};
use super::views::{WassistConversation, WassistViews, active_agent_of, load_conversation};
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{KeyCaller, PathPart, SenderCaller, idempotency_key, json_body};
use crate::api::http::input::{
    AliasFilter, Bounded, IsoTime, JsonObject, OptionalShortText, QueryString, RequestBody,
    ShortText, Unchecked,
};
use crate::api::http::paging::Paging;
use crate::conversations::ConversationFilter;
use crate::domain::access::Scope;
use crate::domain::conversation::Conversation;
use crate::domain::failure::Failure;
use crate::domain::identity::Identity;
use crate::domain::ids::UserId;
use crate::domain::reply::Reply;
use crate::domain::routing::{Mode, Routing};
use crate::domain::team::Action;
use crate::domain::time::Timestamp;
use crate::numbers::Number;

const MAX_TAKEOVER_MINUTES: i64 = 366 * 24 * 60;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct WassistConversationQuery {
    whatsapp_number: Option<String>,
    agent: Option<String>,
    contact: Option<AliasFilter>,
    status: Option<WindowStatusFilter>,
    has_unread: Option<HasUnreadFilter>,
    last_message_after: Option<IsoTime>,
    last_message_before: Option<IsoTime>,
    /// A field's name, with `-` before it for the newest first. Only the direction counts.
    ordering: Option<String>,
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum WindowStatusFilter {
    Active,
    Closed,
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum HasUnreadFilter {
    True,
    False,
}

/// The body may also have a `message`, which `read_first_message` reads.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct WassistStartRequest {
    to_number: ShortText,
    from_number: OptionalShortText,
    agent_id: Unchecked<OptionalShortText>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct WassistTakeoverRequest {
    /// Without it, the takeover lasts until the conversation is handed back.
    duration_minutes: Option<Bounded<1, MAX_TAKEOVER_MINUTES>>,
}

pub async fn list(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    query: QueryString,
    paging: Paging,
) -> ApiResult<Response> {
    let scope = &caller.scope;
    let views = WassistViews::load(&app, &scope.account).await?;
    let filter = list_filter(&app, scope, query.parse()?, &views.routing);
    let (count, summaries) = app
        .relay
        .conversations
        .slice_of_conversations(scope.account.clone(), filter, paging.slice)
        .await?;
    let results = summaries.iter().map(|summary| views.conversation(summary));
    Ok(Json(paging.linked_page(count, results)).into_response())
}

pub async fn show(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<WassistConversation>> {
    let scope = &caller.scope;
    let conversation = app.relay.access.conversation(scope, &id).await?;
    Ok(Json(
        load_conversation(&app, &scope.account, conversation.id).await?,
    ))
}

/// Finds or makes the conversation with a person. The body may give it an agent and a first message.
pub async fn start(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    headers: HeaderMap,
    body: RequestBody,
) -> ApiResult<Response> {
    let relay = &app.relay;
    let scope = &caller.scope;
    let document = json_body(body.json())?;
    let body = JsonObject::root(&document);
    let request: WassistStartRequest = body.parse()?;
    let Some(person) = Identity::typed(&request.to_number.0) else {
        return Err(Failure::invalid(
            "`toNumber` must be a phone number with its country code, or a BSUID.",
        ));
    };
    let number = sending_number(&app, scope, request.from_number.0.as_deref())?;
    let first_message = read_first_message(scope, &number, body).await?;
    let agent_id = request.agent_id.check()?;
    let agent = agent_id.0.as_deref().map(agent_id_or_unknown);
    if let Some(agent) = agent {
        check_agent(&app, scope, &number, agent).await?;
    }

    let person = relay
        .people
        .conversation_to(scope, (Some(&number.id), person), Ok(()))
        .await?;
    let id = person.conversation;
    if agent.is_some() {
        let conversation = relay.access.conversation(scope, &id.to_string()).await?;
        relay
            .routing
            .route_conversation(&scope.account, &conversation, Some(Mode::Agent), agent)
            .await?;
    }
    let status = match first_message {
        None => StatusCode::CREATED,
        Some(mut reply) => {
            person.address(&mut reply);
            match messages::submit(&app, scope, id, reply, idempotency_key(&headers)).await? {
                WassistSendOutcome::Recorded { status, .. } => status,
                WassistSendOutcome::Refused(response) => return Ok(response),
            }
        }
    };
    let view = load_conversation(&app, &scope.account, id).await?;
    Ok((status, Json(view)).into_response())
}

pub async fn subscribe(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
    body: RequestBody,
) -> ApiResult<Json<WassistConversation>> {
    set_override(
        &app,
        &caller.scope,
        &id,
        &body,
        Some(RequestedMode::Webhook),
    )
    .await
}

pub async fn unsubscribe(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
    body: RequestBody,
) -> ApiResult<Json<WassistConversation>> {
    set_override(&app, &caller.scope, &id, &body, Some(RequestedMode::Unset)).await
}

pub async fn set_routing(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
    body: RequestBody,
) -> ApiResult<Json<WassistConversation>> {
    set_override(&app, &caller.scope, &id, &body, None).await
}

/// An agent may ask for a takeover too, which is how it hands a conversation to a person.
pub async fn take_over(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
    body: RequestBody,
) -> ApiResult<Json<WassistConversation>> {
    let request: WassistTakeoverRequest = body.parse()?;
    let duration = match request.duration_minutes {
        Some(Bounded(minutes)) => Duration::from_secs(minutes.unsigned_abs() * 60),
        None => Duration::MAX,
    };
    set_takeover(&app, &caller.scope, &id, Some(Timestamp::now() + duration)).await
}

/// A person may hand back a conversation that they may answer. No bot ends a takeover.
pub async fn hand_back(
    State(app): State<App>,
    SenderCaller(caller): SenderCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<WassistConversation>> {
    if caller.scope.agent().is_some() {
        caller.require_account_key()?;
    }
    set_takeover(&app, &caller.scope, &id, None).await
}

/// A number or an agent that the account does not have makes the list empty.
fn list_filter(
    app: &App,
    scope: &Scope,
    query: WassistConversationQuery,
    routing: &Routing,
) -> ConversationFilter {
    let number =
        query
            .whatsapp_number
            .map(|name| match numbers::find(app, &scope.account, &name) {
                Ok(number) => number.id.clone(),
                Err(_) => "".into(),
            });
    let ordering = query.ordering.unwrap_or_default();
    let mut filter = ConversationFilter {
        number,
        alias: query.contact.map(|alias| alias.0),
        is_window_open: query
            .status
            .map(|status| status == WindowStatusFilter::Active),
        has_unread: query
            .has_unread
            .map(|choice| choice == HasUnreadFilter::True),
        last_message_after: query.last_message_after.map(|time| time.0),
        last_message_before: query.last_message_before.map(|time| time.0),
        test: None,
        is_oldest_first: !ordering.is_empty() && !ordering.starts_with('-'),
    };

    // The agent, and whether the caller may read a conversation, follow from its route, which is not stored.
    let wanted_agent = query.agent.as_deref().map(agent_id_or_unknown);
    if wanted_agent.is_some() || scope.is_restricted() {
        let routing = routing.clone();
        let numbers = app.relay.numbers.clone();
        let scope = scope.clone();
        let now = Timestamp::now();
        filter.test = Some(Box::new(move |conversation: &Conversation| {
            let route = routing.of(conversation, numbers.is_shared(&conversation.number), now);
            let has_wanted_agent = wanted_agent.is_none() || wanted_agent == active_agent_of(route);
            has_wanted_agent && scope.admit_routed(Action::Read, route).is_ok()
        }));
    }
    filter
}

/// The number that `fromNumber` names, or else the account's only number.
fn sending_number(app: &App, scope: &Scope, from_number: Option<&str>) -> ApiResult<Arc<Number>> {
    match from_number {
        Some(name) => numbers::find(app, &scope.account, name),
        None => app.relay.numbers.in_scope(scope, None).map_err(|_| {
            Failure::invalid("`fromNumber` is missing, and the account has not just one number.")
        }),
    }
}

async fn read_first_message(
    scope: &Scope,
    number: &Arc<Number>,
    body: JsonObject<'_>,
) -> ApiResult<Option<Reply>> {
    if !body.has("message") {
        return Ok(None);
    }
    let message = body.object("message")?;
    let kind: Option<String> = message.parse_member("type")?;
    if kind.as_deref() != Some("template") {
        return Err(Failure::invalid(
            "`message` must be a template; nothing else can start a conversation.",
        ));
    }
    let reply = messages::read_reply(scope, number, message).await?;
    Ok(Some(reply))
}

/// Routing would refuse such an agent too, but only after the conversation had been made.
async fn check_agent(app: &App, scope: &Scope, number: &Number, agent: UserId) -> ApiResult<()> {
    let found = app.relay.agents.list(&scope.account, Some(agent)).await?;
    if found.is_empty() {
        return Err(Failure::invalid(
            "`agentId` is not one of this account's agents.",
        ));
    }
    if number.is_shared {
        return Err(Failure::invalid(
            "`agentId` cannot be set on a shared number.",
        ));
    }
    Ok(())
}

async fn set_override(
    app: &App,
    scope: &Scope,
    id: &str,
    body: &RequestBody,
    implied: Option<RequestedMode>,
) -> ApiResult<Json<WassistConversation>> {
    let conversation = app.relay.access.own_conversation(scope, id).await?;
    let request: WassistRoutingRequest = body.parse()?;
    let routing = request.check(implied)?;
    app.relay
        .routing
        .route_conversation(&scope.account, &conversation, routing.mode, routing.agent)
        .await?;
    Ok(Json(
        load_conversation(app, &scope.account, conversation.id).await?,
    ))
}

async fn set_takeover(
    app: &App,
    scope: &Scope,
    id: &str,
    until: Option<Timestamp>,
) -> ApiResult<Json<WassistConversation>> {
    let conversation = app.relay.access.own_conversation(scope, id).await?;
    app.relay
        .assignments
        .set_takeover(&scope.account, conversation.id, until)
        .await?;
    Ok(Json(
        load_conversation(app, &scope.account, conversation.id).await?,
    ))
}
