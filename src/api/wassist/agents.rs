//! `/api/v1/agents/`: named bots, each with a key of its own and perhaps a webhook.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};

use super::webhooks::checked_url;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{KeyCaller, PathPart};
use crate::api::http::input::{OptionalShortText, Patch, RequestBody, missing_member};
use crate::api::http::paging::Paging;
use crate::domain::credential::{KEY_PREFIX, Secret};
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{AccountId, UserId, WebhookId};
use crate::domain::time::Timestamp;
use crate::team::{Agent, AgentChange};

const DEFAULT_NAME: &str = "Own agent";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct WassistAgentRequest {
    /// `null` removes the webhook, which leaves the agent only its socket.
    webhook_url: Patch<String>,
    name: OptionalShortText,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct WassistAgent {
    id: UserId,
    name: String,
    webhook_url: Option<String>,
    webhook_id: Option<WebhookId>,
    created_at: Timestamp,
    /// The agent's key is shown only in the answer to the request that made it.
    #[serde(skip_serializing_if = "Option::is_none")]
    api_key: Option<String>,
    /// The webhook's secret is shown only in the answer to a request that sets `webhookUrl`.
    #[serde(skip_serializing_if = "Option::is_none")]
    secret: Option<String>,
}

impl WassistAgent {
    fn new(agent: &Agent) -> Self {
        let webhook = agent.webhook.as_ref();
        Self {
            id: agent.id,
            name: agent.name.clone(),
            webhook_url: webhook.map(|(_, definition)| definition.url.clone()),
            webhook_id: webhook.map(|(id, _)| *id),
            created_at: agent.created_at,
            api_key: None,
            secret: None,
        }
    }

    /// Shows the agent with the secrets that go with `change`.
    fn after_change(agent: &Agent, change: &AgentChange) -> Self {
        let mut view = Self::new(agent);
        view.api_key = change.key.as_ref().map(|key| key.expose().to_owned());
        if sets_webhook(change)
            && let Some((_, definition)) = &agent.webhook
        {
            view.secret = Some(definition.secret.expose().to_owned());
        }
        view
    }
}

pub async fn list(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    paging: Paging,
) -> ApiResult<Response> {
    let agents = app.relay.agents.list(&caller.scope.account, None).await?;
    let results = agents.iter().map(WassistAgent::new);
    Ok(Json(paging.linked_page_of(results)).into_response())
}

pub async fn show(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<WassistAgent>> {
    let id = parse_id(&id)?;
    let found = app
        .relay
        .agents
        .list(&caller.scope.account, Some(id))
        .await?;
    let agent = found.first().ok_or_else(no_such_agent)?;
    Ok(Json(WassistAgent::new(agent)))
}

pub async fn create(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    body: RequestBody,
) -> ApiResult<(StatusCode, Json<WassistAgent>)> {
    let new = read_change(&app, &body)?;
    if new.name.is_none() {
        return Err(missing_member("name"));
    }
    add(&app, caller.scope.account, new).await
}

/// Wassist's "bring your own agent", which needs a webhook and no name.
pub async fn create_with_webhook(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    body: RequestBody,
) -> ApiResult<(StatusCode, Json<WassistAgent>)> {
    let mut new = read_change(&app, &body)?;
    if !sets_webhook(&new) {
        return Err(missing_member("webhookUrl"));
    }
    if new.name.is_none() {
        new.name = Some(DEFAULT_NAME.into());
    }
    add(&app, caller.scope.account, new).await
}

pub async fn change(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
    body: RequestBody,
) -> ApiResult<Json<WassistAgent>> {
    let change = read_change(&app, &body)?;
    apply(&app, caller.scope.account, &id, change).await
}

pub async fn rotate_key(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<WassistAgent>> {
    let change = AgentChange {
        key: Some(Secret::generate(KEY_PREFIX)),
        ..AgentChange::default()
    };
    apply(&app, caller.scope.account, &id, change).await
}

pub async fn delete(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
) -> ApiResult<StatusCode> {
    let id = parse_id(&id)?;
    let existed = app.relay.agents.delete(caller.scope.account, id).await?;
    app.webhooks.follow_change().await;
    if !existed {
        return Err(no_such_agent());
    }
    Ok(StatusCode::NO_CONTENT)
}

fn read_change(app: &App, body: &RequestBody) -> ApiResult<AgentChange> {
    let request: WassistAgentRequest = body.parse()?;
    let url = match request.webhook_url {
        Patch::Missing => None,
        Patch::Null => Some(None),
        Patch::Value(url) => Some(Some(checked_url(app, "webhookUrl", &url)?)),
    };
    Ok(AgentChange {
        name: request.name.0,
        url,
        key: None,
    })
}

fn sets_webhook(change: &AgentChange) -> bool {
    matches!(change.url, Some(Some(_)))
}

async fn add(
    app: &App,
    account: AccountId,
    mut new: AgentChange,
) -> ApiResult<(StatusCode, Json<WassistAgent>)> {
    new.key = Some(Secret::generate(KEY_PREFIX));
    let Some(agent) = app.relay.agents.create(account, new.clone()).await? else {
        return Err(Failure::invalid(
            "An account may have 1,000 agents; delete one first.",
        ));
    };
    app.webhooks.follow_change().await;
    let view = WassistAgent::after_change(&agent, &new);
    Ok((StatusCode::CREATED, Json(view)))
}

async fn apply(
    app: &App,
    account: AccountId,
    id: &str,
    change: AgentChange,
) -> ApiResult<Json<WassistAgent>> {
    let id = parse_id(id)?;
    let Some(agent) = app.relay.agents.change(account, id, change.clone()).await? else {
        return Err(no_such_agent());
    };
    app.webhooks.follow_change().await;
    Ok(Json(WassistAgent::after_change(&agent, &change)))
}

/// Reads the id in a path. A malformed id is refused like an unknown one.
fn parse_id(id: &str) -> ApiResult<UserId> {
    UserId::parse(id).ok_or_else(no_such_agent)
}

fn no_such_agent() -> Failure {
    Failure::new(Code::NotFound, "No such agent in this account.")
}
