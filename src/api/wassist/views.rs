//! Numbers and conversations in Wassist's shapes.

use serde::Serialize;

use super::message_view::role_of;
use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::conversations::Summary;
use crate::domain::control::{Control, InCharge};
use crate::domain::failure::Failure;
use crate::domain::ids::{AccountId, ConversationId, NumberId, UserId, WebhookId};
use crate::domain::routing::{Route, Routing};
use crate::domain::time::Timestamp;
use crate::numbers::Number;
use crate::team::Agent;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct WassistNumber {
    id: NumberId,
    /// The phone number, without its `+`.
    number: String,
    whatsapp_phone_number_id: String,
    whatsapp_business_account: Option<WassistBusinessAccount>,
    active_agent: Option<WassistActiveAgent>,
    default_routing: Option<&'static str>,
    default_webhook: Option<WassistDefaultWebhook>,
    is_sandbox: bool,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct WassistBusinessAccount {
    id: String,
    /// The relay does not know the name, so this is always `null`.
    name: Option<String>,
    wa_id: String,
}

#[derive(Serialize)]
struct WassistActiveAgent {
    id: UserId,
    name: String,
    /// The relay has no icebreakers, so this is always empty.
    icebreakers: Vec<String>,
}

#[derive(Serialize)]
struct WassistDefaultWebhook {
    id: WebhookId,
    name: String,
    url: String,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct WassistConversation {
    id: ConversationId,
    contact: WassistConversationContact,
    active_agent: Option<WassistActiveAgent>,
    /// `None` for a number that the account no longer has.
    whatsapp_number: Option<WassistConversationNumber>,
    /// In seconds.
    chat_window_remaining_time: u64,
    last_message: Option<WassistLastMessage>,
    is_human_takeover: bool,
    in_charge: InCharge,
    /// Whether the service window is open.
    active: bool,
    routing: Option<&'static str>,
    webhook_id: Option<WebhookId>,
    routing_override: bool,
    created_at: Timestamp,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct WassistConversationContact {
    phone_number: String,
    name: Option<String>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct WassistConversationNumber {
    id: NumberId,
    number: String,
    is_sandbox: bool,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct WassistLastMessage {
    body: String,
    created_at: Timestamp,
    role: &'static str,
}

/// One account's routing and agents, loaded once for all the numbers or conversations of an answer.
pub struct WassistViews<'a> {
    app: &'a App,
    account: &'a AccountId,
    pub routing: Routing,
    agents: Vec<Agent>,
}

impl<'a> WassistViews<'a> {
    pub async fn load(app: &'a App, account: &'a AccountId) -> ApiResult<Self> {
        let routing = app.relay.routing.of_account(account).await?;
        let agents = app.relay.agents.list(account, None).await?;
        Ok(Self {
            app,
            account,
            routing,
            agents,
        })
    }

    pub async fn number(&self, number: &Number) -> ApiResult<WassistNumber> {
        let route = self.routing.default_of(&number.id, number.is_shared);
        let default_webhook = match route.mode.webhook() {
            Some(id) => self.default_webhook(id).await?,
            None => None,
        };
        let whatsapp_business_account = match &number.waba_id {
            Some(id) if !number.is_shared => Some(WassistBusinessAccount {
                id: id.clone(),
                name: None,
                wa_id: id.clone(),
            }),
            _ => None,
        };
        Ok(WassistNumber {
            id: number.id.clone(),
            number: number.phone[1..].to_owned(),
            whatsapp_phone_number_id: number.cloud_id.clone(),
            whatsapp_business_account,
            active_agent: self.active_agent(route.agent),
            default_routing: route.mode.name(),
            default_webhook,
            is_sandbox: number.is_shared,
        })
    }

    pub fn conversation(&self, summary: &Summary) -> WassistConversation {
        let conversation = &summary.conversation;
        let now = Timestamp::now();
        let number = self
            .app
            .relay
            .numbers
            .get(self.account, &conversation.number);
        let is_shared = number.as_ref().is_some_and(|number| number.is_shared);
        let route = self.routing.of(conversation, is_shared, now);
        let in_charge = Control::of(route).in_charge;
        let window_end = conversation.window.expires_at();
        WassistConversation {
            id: conversation.id,
            contact: WassistConversationContact {
                phone_number: conversation.contact.shown().into_owned(),
                name: conversation.contact.name.clone(),
            },
            active_agent: self.active_agent(active_agent_of(route)),
            whatsapp_number: number.map(|number| WassistConversationNumber {
                id: number.id.clone(),
                number: number.phone[1..].to_owned(),
                is_sandbox: number.is_shared,
            }),
            chat_window_remaining_time: window_end.map_or(0, |end| end.since(now).as_secs()),
            last_message: summary.latest.as_ref().map(|message| WassistLastMessage {
                body: message.content.text.clone(),
                created_at: message.sent_at,
                role: role_of(message),
            }),
            is_human_takeover: in_charge == InCharge::Human,
            in_charge,
            active: conversation.window.is_open(now),
            routing: route.mode.name(),
            webhook_id: route.mode.webhook(),
            routing_override: route.is_override,
            created_at: summary.created_at,
        }
    }

    fn active_agent(&self, id: Option<UserId>) -> Option<WassistActiveAgent> {
        let id = id?;
        let agent = self.agents.iter().find(|agent| agent.id == id)?;
        Some(WassistActiveAgent {
            id,
            name: agent.name.clone(),
            icebreakers: Vec::new(),
        })
    }

    async fn default_webhook(&self, id: WebhookId) -> ApiResult<Option<WassistDefaultWebhook>> {
        let records = &self.app.relay.webhook_records;
        let mut found = records.list(self.account, Some(id)).await?;
        Ok(found.pop().map(|state| WassistDefaultWebhook {
            id: state.webhook.id,
            name: state.webhook.definition.name,
            url: state.webhook.definition.url,
        }))
    }
}

/// Returns the agent that a conversation shows. While a webhook or nobody is in charge, that is the agent which is
/// still connected to it, as for a number.
pub fn active_agent_of(route: Route) -> Option<UserId> {
    let control = Control::of(route);
    match control.in_charge {
        InCharge::Bot | InCharge::Human => control.agent,
        InCharge::Webhook | InCharge::Nobody => route.agent,
    }
}

/// Shows a conversation as it is now. The route must already have checked that its caller may see it.
pub async fn load_conversation(
    app: &App,
    account: &AccountId,
    id: ConversationId,
) -> ApiResult<WassistConversation> {
    let summary = app.relay.conversations.summary(account.clone(), id).await?;
    let summary = summary.ok_or_else(Failure::no_such_conversation)?;
    let views = WassistViews::load(app, account).await?;
    Ok(views.conversation(&summary))
}
