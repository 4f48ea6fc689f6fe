//! `/api/v1/agents/`, and the callback at which an agent posts further replies.

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use serde_json::{Value, json};

use super::webhooks::read_url;
use crate::accounts::Traffic;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{Fields, JsonBody, KeyCaller, PathPart, idempotency_key};
use crate::api::http::paging::Paging;
use crate::domain::access::{Caller, Scope};
use crate::domain::credential::{KEY_PREFIX, Secret};
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{KeyId, UserId};
use crate::domain::reply::check_idempotency_key;
use crate::team::{Agent, AgentChange};
use crate::webhooks::agent;
use crate::webhooks::rules::Format;

type Created = ApiResult<(StatusCode, Json<Value>)>;

fn unknown() -> Failure {
    Failure::new(Code::NotFound, "No such agent in this account.")
}

fn view(agent: &Agent) -> Value {
    let webhook = agent.webhook.as_ref();
    json!({
        "id": agent.id,
        "name": agent.name,
        "webhookUrl": webhook.map(|(_, definition)| &definition.url),
        "webhookId": webhook.map(|(id, _)| id),
        "createdAt": agent.created_at,
    })
}

/// With the secrets that this change has made, which are shown only now.
fn view_after(agent: &Agent, change: &AgentChange) -> Json<Value> {
    let mut view = view(agent);
    change
        .key
        .as_ref()
        .inspect(|key| view["apiKey"] = key.expose().into());
    if let (Some(Some(_)), Some((_, definition))) = (&change.url, &agent.webhook) {
        view["secret"] = definition.secret.expose().into();
    }
    Json(view)
}

fn read(app: &App, body: &JsonBody) -> ApiResult<AgentChange> {
    let document = body.parse()?;
    let fields = Fields(document.root());
    let url = read_url(app, fields, "webhookUrl")?;
    Ok(AgentChange {
        name: fields.label("name")?,
        url: (url.is_some() || fields.0.has_null("webhookUrl")).then_some(url),
        key: None,
    })
}

pub async fn list(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    paging: Paging,
) -> ApiResult<Json<Value>> {
    Ok(paging.page_of(
        app.relay
            .agents
            .list(&caller.scope.account, None)
            .await?
            .iter()
            .map(view),
    ))
}

pub async fn show(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<Value>> {
    let id = UserId::parse(&id).ok_or_else(unknown)?;
    app.relay
        .agents
        .list(&caller.scope.account, Some(id))
        .await?
        .first()
        .map(view)
        .map(Json)
        .ok_or_else(unknown)
}

async fn add(app: &App, caller: Caller, new: AgentChange) -> Created {
    let new = AgentChange {
        key: Some(Secret::generate(KEY_PREFIX)),
        ..new
    };
    let agent = app
        .relay
        .agents
        .create(caller.scope.account, new.clone())
        .await?;
    let agent = agent
        .ok_or_else(|| Failure::invalid("An account may have 1,000 agents; delete one first."))?;
    app.webhooks.follow_change().await;
    Ok((StatusCode::CREATED, view_after(&agent, &new)))
}

pub async fn create(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    body: JsonBody,
) -> Created {
    let new = Some(read(&app, &body)?).filter(|new| new.name.is_some());
    add(
        &app,
        caller,
        new.ok_or_else(|| Failure::invalid("`name` is missing."))?,
    )
    .await
}

pub async fn bring_own(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    body: JsonBody,
) -> Created {
    let new = Some(read(&app, &body)?).filter(|new| matches!(new.url, Some(Some(_))));
    let new = new.ok_or_else(|| Failure::invalid("`webhookUrl` is missing."))?;
    add(
        &app,
        caller,
        AgentChange {
            name: new.name.or(Some("Own agent".into())),
            ..new
        },
    )
    .await
}

async fn apply(app: &App, caller: Caller, id: &str, change: AgentChange) -> ApiResult<Json<Value>> {
    let id = UserId::parse(id).ok_or_else(unknown)?;
    let agent = app
        .relay
        .agents
        .change(caller.scope.account, id, change.clone())
        .await?
        .ok_or_else(unknown)?;
    app.webhooks.follow_change().await;
    Ok(view_after(&agent, &change))
}

pub async fn change(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
    body: JsonBody,
) -> ApiResult<Json<Value>> {
    apply(&app, caller, &id, read(&app, &body)?).await
}

pub async fn rotate_key(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
) -> ApiResult<Json<Value>> {
    apply(
        &app,
        caller,
        &id,
        AgentChange {
            key: Some(Secret::generate(KEY_PREFIX)),
            ..AgentChange::default()
        },
    )
    .await
}

pub async fn delete(
    State(app): State<App>,
    KeyCaller(caller): KeyCaller,
    PathPart(id): PathPart,
) -> ApiResult<StatusCode> {
    let was_there = app
        .relay
        .agents
        .delete(
            caller.scope.account,
            UserId::parse(&id).ok_or_else(unknown)?,
        )
        .await?;
    app.webhooks.follow_change().await;
    was_there
        .then_some(StatusCode::NO_CONTENT)
        .ok_or_else(unknown)
}

/// The token is the credential. It reaches one conversation, for as long as that is the agent's.
pub async fn callback(
    State(app): State<App>,
    PathPart(token): PathPart,
    headers: HeaderMap,
    body: JsonBody,
) -> ApiResult<Json<Value>> {
    let unknown = || {
        Failure::new(
            Code::NotFound,
            "This callback is unknown, or over 24 hours old.",
        )
    };
    let claims = app
        .relay
        .links
        .callback(&token)
        .filter(|(account, ..)| app.relay.numbers.has_account(account));
    let (account, webhook, conversation) = claims.ok_or_else(unknown)?;
    let Some(Format::Agent(agent)) = app
        .relay
        .webhook_records
        .get(webhook)
        .await?
        .map(|found| found.definition.format)
    else {
        return Err(unknown());
    };
    let scope = Scope {
        conversation: Some(conversation),
        ..Scope::whole(account.clone())
    };
    app.relay.throttle.admit(
        &Caller {
            scope,
            key: KeyId(0),
            token_expires_at: None,
            is_app: false,
        },
        Traffic::Request,
    )?;
    let nothing = || {
        Failure::invalid(
            "The body needs `content`, `image`, `video`, `audio`, `document`, `contact` or `location`.",
        )
    };
    let replies = agent::read(&body.0)?.ok_or_else(nothing)?;
    let key = idempotency_key(&headers);
    key.as_deref().map(check_idempotency_key).transpose()?;
    let sent = app
        .webhooks
        .reply_as((account, agent, conversation), replies, key.as_deref())
        .await?;
    Ok(Json(
        json!({ "success": true, "messageIds": sent.iter().map(|sent| &sent.provider_id).collect::<Vec<_>>() }),
    ))
}
