//! 360dialog as a provider. It passes on the Cloud API, with its own routes and keys.

mod checkup;
mod hook;
mod settings;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use reqwest::header::HeaderName;

use self::hook::{MESSAGING_ROUTE, MessagingHook, PARTNER_ROUTE, PartnerHook};
use self::settings::Dialog360Settings;
use super::checkup::{ExpectedHook, Finding};
use super::cloud::{CloudClient, Endpoints};
use super::retry::SendFault;
use super::{BusinessApi, Download, Hooks, Outgoing, Provider, ProviderEnvironment, ProviderKind};
use crate::config::{AccountSettings, NumberSettings};
use crate::domain::credential::Secret;
use crate::domain::files::Attachment;
use crate::domain::identity::Address;
use crate::domain::message::Accepted;
use crate::outbound::Chunks;

pub static KIND: ProviderKind = ProviderKind {
    title: "360dialog",
    settings: settings::READER,
    hook_routes: &[MESSAGING_ROUTE, PARTNER_ROUTE],
    set_up_number,
    set_up_account: Some(set_up_account),
};

struct Dialog360 {
    client: CloudClient,
    settings: Dialog360Settings,
    hook_path: String,
}

fn set_up_number(
    number: &NumberSettings,
    environment: &ProviderEnvironment<'_>,
    hooks: &mut Hooks,
) -> anyhow::Result<Box<dyn Provider>> {
    let settings: &Dialog360Settings = number.provider_settings()?;
    let account = &number.account;
    let hook_path = MESSAGING_ROUTE.path_for(&number.id);
    let messaging_hook = MessagingHook {
        secret: settings.webhook_secret.clone(),
        number: number.into(),
    };
    hooks.insert(hook_path.clone(), account, messaging_hook);
    hooks.update(
        PARTNER_ROUTE.path_for(account),
        account,
        |hook: &mut PartnerHook| {
            hook.secrets.push(settings.webhook_secret.clone());
            hook.numbers.push(number.into());
        },
    );

    // The key stands for the number, so no path has an id or a version.
    let base = &settings.base_url;
    let endpoints = Endpoints {
        root: base.clone(),
        number: base.clone(),
        templates: Some(format!("{base}/message_templates")),
        health: format!("{base}/health_status"),
        phone_number_id: None,
        proxies_media: true,
        header: HeaderName::from_static("d360-api-key"),
        scheme: "",
        secret: settings.api_key.clone(),
        app_secret: None,
    };
    Ok(Box::new(Dialog360 {
        client: CloudClient::new(environment.http()?, endpoints)?,
        settings: settings.clone(),
        hook_path,
    }))
}

/// An account's `partner_secret` takes the place of its numbers' secrets at the partner endpoint.
fn set_up_account(account: &AccountSettings, hooks: &mut Hooks) {
    if let Some(secret) = &account.partner_secret {
        hooks.update(
            PARTNER_ROUTE.path_for(&account.id),
            &account.id,
            |hook: &mut PartnerHook| {
                hook.secrets = vec![secret.clone()];
            },
        );
    }
}

#[async_trait]
impl Provider for Dialog360 {
    fn describe(&self) -> String {
        "360dialog".into()
    }

    fn hook_path(&self) -> Option<String> {
        Some(self.hook_path.clone())
    }

    async fn check(&self, hook: &ExpectedHook<'_>) -> Vec<Finding> {
        checkup::check(self, hook).await
    }

    async fn send(&self, message: &Outgoing<'_>) -> Result<Accepted, SendFault> {
        self.client.send(message).await
    }

    async fn mark_read(
        &self,
        message_id: &str,
        _to: Option<Address<'_>>,
        is_typing: bool,
    ) -> Result<(), SendFault> {
        self.client.mark_read(message_id, is_typing).await
    }

    async fn upload(
        &self,
        file: &Attachment,
        open: BoxFuture<'_, Result<Chunks, SendFault>>,
    ) -> Result<String, SendFault> {
        self.client.upload(file, open.await?).await
    }

    async fn download(&self, id: &str) -> Result<Download, SendFault> {
        self.client.download(id).await
    }

    async fn set_blocked(&self, person: Address<'_>, is_blocked: bool) -> Result<bool, SendFault> {
        self.client.set_blocked(person, is_blocked).await?;
        Ok(true)
    }

    fn limits_failed_downloads(&self) -> bool {
        true
    }

    fn sign_in_key(&self) -> Option<&Secret> {
        Some(&self.settings.api_key)
    }

    fn business(&self) -> Option<&dyn BusinessApi> {
        Some(&self.client)
    }
}
