//! The body with which a caller routes a number or a conversation.

use serde::Deserialize;

use crate::api::http::error::ApiResult;
use crate::api::http::input::{OptionalShortText, Patch};
use crate::domain::failure::Failure;
use crate::domain::ids::{UserId, WebhookId};
use crate::domain::routing::Mode;

/// The values of `mode` that a caller may set.
#[derive(Clone, Copy, PartialEq)]
pub enum RequestedMode {
    Agent,
    Webhook,
    /// Written as `null`. It switches a number's routing off, and ends a conversation's override.
    Unset,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct WassistRoutingRequest {
    mode: Patch<String>,
    webhook_id: OptionalShortText,
    agent_id: Patch<OptionalShortText>,
}

/// Where a request wants messages to go.
pub struct RequestedRouting {
    pub mode: Option<Mode>,
    pub agent: Option<UserId>,
}

impl WassistRoutingRequest {
    /// Whether `agentId` is given as `null`, which names the account's own bots.
    pub fn has_null_agent(&self) -> bool {
        matches!(self.agent_id, Patch::Null)
    }

    /// Checks that the members go together. `implied` is the mode that the route sets, if it has one of its own.
    pub fn check(&self, implied: Option<RequestedMode>) -> ApiResult<RequestedRouting> {
        let requested = self.requested_mode(implied)?;
        let webhook = self.webhook_id.0.as_deref().map(webhook_id_or_unknown);
        let agent = match &self.agent_id {
            Patch::Value(id) => id.0.as_deref().map(agent_id_or_unknown),
            Patch::Missing | Patch::Null => None,
        };
        let mode = match (requested, webhook, agent) {
            (RequestedMode::Webhook, Some(id), None) => Some(Mode::Webhook(id)),
            (RequestedMode::Agent, None, _) => Some(Mode::Agent),
            (RequestedMode::Unset, None, None) => None,
            (RequestedMode::Webhook, None, _) => {
                return Err(Failure::invalid(
                    "`webhookId` is missing; the mode `webhook` needs it.",
                ));
            }
            (_, Some(_), None) => {
                return Err(Failure::invalid(
                    "`webhookId` is allowed only with the mode `webhook`.",
                ));
            }
            _ => {
                return Err(Failure::invalid(
                    "`agentId` is allowed only with the mode `agent`, and `webhookId` only with `webhook`.",
                ));
            }
        };
        Ok(RequestedRouting { mode, agent })
    }

    fn requested_mode(&self, implied: Option<RequestedMode>) -> ApiResult<RequestedMode> {
        let given = match &self.mode {
            Patch::Missing => implied,
            Patch::Null => Some(implied.unwrap_or(RequestedMode::Unset)),
            Patch::Value(name) => match name.as_str() {
                "agent" => Some(RequestedMode::Agent),
                "webhook" => Some(RequestedMode::Webhook),
                "sandbox" => {
                    return Err(Failure::invalid(
                        "The mode `sandbox` is set by the system only.",
                    ));
                }
                _ => None,
            },
        };
        if implied.is_some() && given != implied {
            return Err(Failure::invalid(
                "`mode` is not the one that this route sets.",
            ));
        }
        given.ok_or_else(|| Failure::invalid("`mode` must be \"agent\", \"webhook\" or null."))
    }
}

/// A malformed id becomes one that no agent has, so that it is treated like any other unknown id.
pub fn agent_id_or_unknown(id: &str) -> UserId {
    UserId::parse(id).unwrap_or(UserId(0))
}

/// A malformed id becomes one that no webhook has, so that it is treated like any other unknown id.
pub fn webhook_id_or_unknown(id: &str) -> WebhookId {
    WebhookId::parse(id).unwrap_or(WebhookId(0))
}
