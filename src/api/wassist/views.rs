//! Numbers, conversations and messages in Wassist's shapes.

use serde_json::{Value, json};

use crate::api::App;
use crate::api::http::error::ApiResult;
use crate::conversations::Summary;
use crate::domain::access::Scope;
use crate::domain::files::FileState;
use crate::domain::ids::{AccountId, UserId};
use crate::domain::message::{Direction, Message, Status};
use crate::domain::routing::Routing;
use crate::domain::time::Timestamp;
use crate::numbers::Number;
use crate::team::Agent;

/// What the views of one account's numbers and conversations draw on.
pub struct Views<'a> {
    app: &'a App,
    account: &'a AccountId,
    pub routing: Routing,
    agents: Vec<Agent>,
}

impl<'a> Views<'a> {
    pub async fn load(app: &'a App, account: &'a AccountId) -> ApiResult<Self> {
        let relay = &app.relay;
        Ok(Self {
            app,
            account,
            routing: relay.routing.of_account(account).await?,
            agents: relay.agents.list(account, None).await?,
        })
    }

    fn agent(&self, id: Option<UserId>) -> Option<Value> {
        let agent = self.agents.iter().find(|agent| Some(agent.id) == id)?;
        Some(json!({ "id": agent.id, "name": agent.name, "icebreakers": [] }))
    }

    pub async fn number(&self, number: &Number) -> ApiResult<Value> {
        let route = self.routing.default_of(&number.id, number.is_shared);
        let webhook = match route.mode.webhook() {
            Some(id) => self
                .app
                .relay
                .webhook_records
                .list(self.account, Some(id))
                .await?
                .pop()
                .map(|state| state.webhook),
            None => None,
        };
        let business_account = number.waba_id.as_ref().filter(|_| !number.is_shared);
        Ok(json!({
            "id": number.id,
            "number": number.phone[1..],
            "whatsappPhoneNumberId": number.cloud_id,
            "whatsappBusinessAccount": business_account.map(|id| json!({ "id": id, "name": null, "waId": id })),
            "activeAgent": self.agent(route.agent),
            "defaultRouting": route.mode.name(),
            "defaultWebhook": webhook.map(|w| json!({ "id": w.id, "name": w.definition.name, "url": w.definition.url })),
            "isSandbox": number.is_shared,
        }))
    }

    pub fn conversation(
        &self,
        Summary {
            conversation,
            latest,
            created_at,
        }: &Summary,
    ) -> Value {
        let now = Timestamp::now();
        let number = self
            .app
            .relay
            .numbers
            .get(self.account, &conversation.number);
        let route = self.routing.of(
            conversation,
            number.as_ref().is_some_and(|number| number.is_shared),
            now,
        );
        json!({
            "id": conversation.id,
            "contact": { "phoneNumber": conversation.contact.shown(), "name": conversation.contact.name },
            "activeAgent": self.agent(route.agent),
            "whatsappNumber": number.map(|n| json!({ "id": n.id, "number": n.phone[1..], "isSandbox": n.is_shared })),
            "chatWindowRemainingTime": conversation.window.expires_at().map_or(0, |end| end.since(now).as_secs()),
            "lastMessage": latest.as_ref().map(|m| json!({ "body": m.content.text, "createdAt": m.sent_at, "role": role(m) })),
            "isHumanTakeover": route.is_taken_over,
            "active": conversation.window.is_open(now),
            "routing": route.mode.name(),
            "webhookId": route.mode.webhook(),
            "routingOverride": route.is_override,
            "createdAt": created_at,
        })
    }
}

fn role(message: &Message) -> &'static str {
    match message.direction {
        Direction::Outbound(_) => "assistant",
        _ if message.content.kind == "system" => "system",
        _ => "user",
    }
}

/// The message's `type`, the member that goes with it, and that member's value.
fn content(message: &Message, file: Option<Value>) -> (&'static str, &'static str, Value) {
    let content = &message.content;
    let part = message.content.part();
    let body = &content.text;
    let action = &part["action"];
    let linked = |holder: &Value| {
        ["image", "video", "document"]
            .iter()
            .find_map(|kind| holder[kind]["link"].as_str().map(str::to_owned))
    };
    let file = file.or_else(|| {
        linked(&part["header"])
            .or(part["link"].as_str().map(Into::into))
            .map(|url| json!({ "url": url }))
    });
    match (&*content.kind, part["type"].as_str().unwrap_or_default()) {
        ("text", _) => ("text", "text", json!({ "body": body })),
        ("image", _) => (
            "image",
            "image",
            json!({ "url": file.map(|mut file| file["url"].take()), "caption": body }),
        ),
        ("template", _) => ("template", "template", part.clone()),
        ("button", _) => (
            "quick_reply",
            "quickReply",
            json!({ "text": body, "quickReplyId": part["payload"] }),
        ),
        (_, "button_reply") => (
            "quick_reply",
            "quickReply",
            json!({ "text": body, "quickReplyId": part["button_reply"]["id"] }),
        ),
        (_, "list_reply") => (
            "list_selection",
            "listSelection",
            part["list_reply"].clone(),
        ),
        (_, "cta_url") => {
            let link = &action["parameters"];
            (
                "cta_button",
                "cta",
                json!({ "body": body, "buttonText": link["display_text"], "url": link["url"], "image": file }),
            )
        }
        _ => {
            let button = |b: &Value| json!({ "type": "quick_reply", "text": b["reply"]["title"], "quickReplyId": b["reply"]["id"] });
            let buttons: Vec<_> = action["buttons"]
                .as_array()
                .into_iter()
                .flatten()
                .map(button)
                .collect();
            (
                "unified",
                "unified",
                json!({ "body": body, "footer": part["footer"]["text"], "media": file, "buttons": buttons }),
            )
        }
    }
}

pub fn message(app: &App, scope: &Scope, message: &Message) -> Value {
    let (status, failure) = match &message.direction {
        Direction::Inbound { .. } => (None, None),
        Direction::Outbound(progress) => {
            let status = match progress.status {
                Status::Queued | Status::Unknown => None,
                Status::Held | Status::Accepted | Status::Sent => Some("sent"),
                Status::Played => Some("read"),
                other => Some(other.name()),
            };
            (status, progress.failure.as_ref())
        }
    };
    let quoted = message
        .content
        .members
        .get("context")
        .and_then(|context| context.get("id").or(context.get("message_id")));
    let mut view = json!({
        "id": message.id,
        "waId": message.provider_id,
        "role": role(message),
        "status": status,
        "error": failure.map(|failure| &failure.message),
        "createdAt": message.sent_at,
        "replyTo": quoted,
        "content": message.content.to_cloud(),
        "text": null, "image": null, "cta": null, "listSelection": null, "template": null, "unified": null, "quickReply": null,
    });
    let file = message
        .file
        .as_ref()
        .filter(|file| file.state != FileState::Unavailable);
    let link = |id| match scope.user {
        Some(_) => app.relay.links.to_inbox_file(scope, id),
        None => app.relay.links.to_file(&scope.account, id),
    };
    let file = file.map(|file| json!({ "url": link(&file.id), "mimeType": file.mime_type }));
    let (kind, member, value) = content(message, file);
    (view["type"], view[member]) = (kind.into(), value);
    view
}
