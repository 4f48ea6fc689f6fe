//! A provider that needs no account: the customer's phone is played through our API.
//!
//! The sandbox refuses what Meta would, with Meta's errors. It writes the webhooks that Meta would,
//! and they go through Meta's reader.

mod business;
mod host;
mod pricing;
mod state;
mod templates;
pub mod webhooks;

use std::sync::Arc;

use async_trait::async_trait;
use serde_json::json;

pub use self::host::SandboxHost;
use self::pricing::UsedAllowance;
pub use self::state::SandboxState;
use super::checkup::{ExpectedHook, Finding};
use super::retry::SendFault;
use super::{BusinessApi, Download, Hooks, Outgoing, Provider, ProviderEnvironment, ProviderKind};
use crate::config::{NumberSettings, ProviderReader};
use crate::db::{self, DbError};
use crate::domain::failure::Refusal;
use crate::domain::identity::{Address, alias_key};
use crate::domain::ids::{AccountId, MediaId, NumberId};
use crate::domain::message::{Accepted, Content, KnownMessage};
use crate::domain::outgoing::FileName;

/// The value of the `provider` setting.
pub const NAME: &str = "sandbox";

pub static KIND: ProviderKind = ProviderKind {
    title: "the sandbox",
    settings: ProviderReader {
        name: NAME,
        needs_phone_number_id: false,
        read: |_, _| Some(Box::new(())),
    },
    hook_routes: &[],
    set_up_number,
    set_up_account: None,
};

#[derive(Clone)]
struct Sandbox {
    account: AccountId,
    number: NumberId,
    /// The digits of the business's phone number.
    phone: String,
    host: Option<Arc<dyn SandboxHost>>,
    allowance: Arc<UsedAllowance>,
}

fn set_up_number(
    number: &NumberSettings,
    environment: &ProviderEnvironment<'_>,
    _hooks: &mut Hooks,
) -> anyhow::Result<Box<dyn Provider>> {
    Ok(Box::new(Sandbox {
        account: number.account.clone(),
        number: number.id.clone(),
        phone: number.phone.clone(),
        host: environment.sandbox_host.clone(),
        allowance: Arc::default(),
    }))
}

fn invalid_parameter(details: &str) -> SendFault {
    SendFault::Refused(Refusal::like_meta(400, 100, "Invalid parameter", details))
}

impl Sandbox {
    fn host(&self) -> db::Result<&dyn SandboxHost> {
        self.host
            .as_deref()
            .ok_or_else(|| DbError::new("the sandbox works only in a running relay"))
    }

    async fn known_message(&self, message_id: &str) -> Result<KnownMessage, SendFault> {
        let host = self.host().map_err(SendFault::not_begun)?;
        host.known_message(&self.number, message_id)
            .await
            .map_err(SendFault::not_begun)
    }

    async fn check_content(&self, content: &Content) -> Result<(), SendFault> {
        if let Some(file) = content
            .named_files()
            .iter()
            .find(|file| matches!(file.source, FileName::Providers))
        {
            return Err(invalid_parameter(&format!(
                "{}.id is not the id of an uploaded file",
                file.path
            )));
        }
        if content.kind == "reaction"
            && let Some(target) = content.part()["message_id"].as_str()
        {
            let known = self.known_message(target).await?;
            if !known.was_received && !known.was_sent {
                return Err(invalid_parameter(
                    "reaction.message_id is not a message of this number",
                ));
            }
        }
        if content.kind == "template" {
            let stored = self
                .stored_templates()
                .await
                .map_err(SendFault::not_begun)?;
            templates::check_template(content.part(), &stored).map_err(SendFault::Refused)?;
        }
        Ok(())
    }

    async fn report_first_statuses(&self, provider_id: &str) -> db::Result<()> {
        let host = self.host()?;
        let sent = host.sent_message(&self.account, &self.number, provider_id);
        let Some((conversation, send)) = sent.await? else {
            return Ok(());
        };
        let mut statuses =
            webhooks::first_statuses(provider_id, &conversation.contact, &send.content.kind);
        let arrives = statuses
            .iter()
            .any(|status| status["status"] == "delivered");
        let pricing = self
            .pricing_of(conversation.id, &send.content, arrives)
            .await?;
        for status in &mut statuses {
            if status["status"] != "failed" && !pricing.is_null() {
                status["pricing"] = pricing.clone();
            }
        }
        let updates = webhooks::change(&self.number, "messages", &json!({ "statuses": statuses }));
        host.ingest(self.account.clone(), updates).await
    }
}

#[async_trait]
impl Provider for Sandbox {
    fn describe(&self) -> String {
        NAME.into()
    }

    fn hook_path(&self) -> Option<String> {
        None
    }

    async fn check(&self, _hook: &ExpectedHook<'_>) -> Vec<Finding> {
        vec![Finding::Good("the sandbox needs no provider".into())]
    }

    async fn send(&self, message: &Outgoing<'_>) -> Result<Accepted, SendFault> {
        let phone = match message.to {
            Address::Phone(phone) => Some(phone),
            Address::UserId(_) => None,
        };
        if phone.map(alias_key) == Some(alias_key(&self.phone)) {
            let title = "Recipient cannot be sender";
            return Err(SendFault::Refused(Refusal::like_meta(
                400, 131_021, title, title,
            )));
        }
        self.check_content(message.content).await?;
        let mut accepted = Accepted::from(webhooks::new_message_id());
        accepted.wa_id = phone.map(Into::into);
        Ok(accepted)
    }

    /// The statuses come in the background, as a provider's webhooks do. The database logs its own faults.
    fn after_send(&self, accepted: &Accepted) {
        let sandbox = self.clone();
        let provider_id = accepted.provider_id.clone();
        tokio::spawn(async move { sandbox.report_first_statuses(&provider_id).await });
    }

    async fn mark_read(
        &self,
        message_id: &str,
        _to: Option<Address<'_>>,
        _is_typing: bool,
    ) -> Result<(), SendFault> {
        if !self.known_message(message_id).await?.was_received {
            return Err(invalid_parameter(
                "message_id is not a message that this number received",
            ));
        }
        Ok(())
    }

    /// The sandbox phone's files are the account's own uploads.
    async fn download(&self, id: &str) -> Result<Download, SendFault> {
        let unknown = || invalid_parameter("there is no file with that id");
        let id = MediaId::parse(id).ok_or_else(unknown)?;
        let host = self.host().map_err(SendFault::not_begun)?;
        host.open_file(&self.account, &id)
            .await?
            .ok_or_else(unknown)
    }

    fn business(&self) -> Option<&dyn BusinessApi> {
        Some(self)
    }
}
