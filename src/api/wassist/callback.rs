//! `/api/callback/{token}`, at which an agent that is reached over HTTP posts further replies.
//!
//! The token is the credential. It reaches one conversation, for as long as that conversation is the agent's.

use axum::Json;
use axum::extract::State;
use axum::http::HeaderMap;
use serde::Serialize;

use super::agent_answer;
use crate::accounts::Traffic;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::api::http::extract::{PathPart, idempotency_key};
use crate::api::http::input::RequestBody;
use crate::domain::access::{Caller, Scope};
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::{AccountId, ConversationId, KeyId, UserId};
use crate::domain::reply::check_idempotency_key;
use crate::webhooks::WebhookFormat;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct AgentCallbackAnswer {
    success: bool,
    /// The provider's id for each message that was sent.
    message_ids: Vec<String>,
}

/// Who a token lets reply, and where.
struct AgentCallbackGrant {
    account: AccountId,
    agent: UserId,
    conversation: ConversationId,
}

impl AgentCallbackGrant {
    /// The caller against whose rate the request counts. A token is no key, so the key's id is one that no key has.
    fn caller(&self) -> Caller {
        let scope = Scope {
            conversation: Some(self.conversation),
            ..Scope::whole(self.account.clone())
        };
        Caller {
            scope,
            key: KeyId(0),
            token_expires_at: None,
            is_app: false,
        }
    }
}

pub async fn reply(
    State(app): State<App>,
    PathPart(token): PathPart,
    headers: HeaderMap,
    body: RequestBody,
) -> ApiResult<Json<AgentCallbackAnswer>> {
    let Some(grant) = find_grant(&app, &token).await? else {
        return Err(Failure::new(
            Code::NotFound,
            "This callback is unknown, or over 24 hours old.",
        ));
    };
    app.relay
        .throttle
        .admit(&grant.caller(), Traffic::Request)?;
    let Some(replies) = agent_answer::read(body.json())? else {
        return Err(Failure::invalid(
            "The body needs `content`, `image`, `video`, `audio`, `document`, `contact` or `location`.",
        ));
    };
    let key = idempotency_key(&headers);
    if let Some(key) = &key {
        check_idempotency_key(key)?;
    }
    let AgentCallbackGrant {
        account,
        agent,
        conversation,
    } = grant;
    let accepted = app
        .webhooks
        .reply_as_agent(account, agent, conversation, replies, key.as_deref())
        .await?;
    Ok(Json(AgentCallbackAnswer {
        success: true,
        message_ids: accepted.into_iter().map(|send| send.provider_id).collect(),
    }))
}

/// Returns `None` if the token is forged or expired, or if its account or its agent's webhook is gone.
async fn find_grant(app: &App, token: &str) -> ApiResult<Option<AgentCallbackGrant>> {
    let Some((account, webhook_id, conversation)) = app.relay.links.callback(token) else {
        return Ok(None);
    };
    if !app.relay.numbers.has_account(&account) {
        return Ok(None);
    }
    let webhook = app.relay.webhook_records.get(webhook_id).await?;
    let Some(WebhookFormat::Agent(agent)) = webhook.map(|webhook| webhook.definition.format) else {
        return Ok(None);
    };
    Ok(Some(AgentCallbackGrant {
        account,
        agent,
        conversation,
    }))
}
