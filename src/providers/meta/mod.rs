//! Meta's Cloud API as a provider.

mod charges;
mod checkup;
mod hook;
mod settings;

use anyhow::Context;
use async_trait::async_trait;
use futures_util::future::BoxFuture;

use self::hook::MetaHook;
use self::settings::MetaSettings;
use super::Charges;
use super::checkup::{ExpectedHook, Finding};
use super::cloud::{CloudClient, Endpoints};
use super::retry::SendFault;
use super::{BusinessApi, Download, Hooks, Outgoing, Provider, ProviderEnvironment, ProviderKind};
use crate::config::NumberSettings;
use crate::domain::calendar::Month;
use crate::domain::failure::Failure;
use crate::domain::files::Attachment;
use crate::domain::identity::Address;
use crate::domain::message::Accepted;
use crate::outbound::Chunks;

pub static KIND: ProviderKind = ProviderKind {
    title: "Meta",
    settings: settings::READER,
    hook_routes: &[hook::ROUTE],
    set_up_number,
    set_up_account: None,
};

struct Meta {
    client: CloudClient,
    settings: MetaSettings,
    phone_number_id: String,
    waba_id: Option<String>,
    /// The digits of the business's phone number.
    phone: String,
    hook_path: String,
}

fn set_up_number(
    number: &NumberSettings,
    environment: &ProviderEnvironment<'_>,
    hooks: &mut Hooks,
) -> anyhow::Result<Box<dyn Provider>> {
    let settings: &MetaSettings = number.provider_settings()?;
    let phone_number_id = number
        .phone_number_id
        .clone()
        .context("it has no `phone_number_id`")?;
    let hook_path = hook::ROUTE.path_for(&number.account);
    hooks.update(hook_path.clone(), &number.account, |hook: &mut MetaHook| {
        hook.add(number, settings)
    });

    let root = format!("{}/{}", settings.base_url, settings.api_version);
    let number_url = format!("{root}/{phone_number_id}");
    let endpoints = Endpoints {
        templates: number
            .waba_id
            .as_ref()
            .map(|waba| format!("{root}/{waba}/message_templates")),
        health: format!("{number_url}?fields=health_status,quality_rating"),
        root,
        number: number_url,
        phone_number_id: Some(phone_number_id.clone()),
        proxies_media: false,
        header: reqwest::header::AUTHORIZATION,
        scheme: "Bearer ",
        secret: settings.access_token.clone(),
        app_secret: Some(settings.app_secret.clone()),
    };
    Ok(Box::new(Meta {
        client: CloudClient::new(environment.http()?, endpoints)?,
        settings: settings.clone(),
        phone_number_id,
        waba_id: number.waba_id.clone(),
        phone: number.phone.clone(),
        hook_path,
    }))
}

#[async_trait]
impl Provider for Meta {
    fn describe(&self) -> String {
        format!("meta, id {}", self.phone_number_id)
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

    async fn charges(&self, month: Month) -> Result<Option<Charges>, Failure> {
        charges::read(self, month).await.map(Some)
    }

    fn business(&self) -> Option<&dyn BusinessApi> {
        Some(&self.client)
    }
}
