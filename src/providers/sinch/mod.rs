//! Sinch's Conversation API as a provider.

mod callbacks;
mod checkup;
mod client;
pub mod generic;
mod hook;
mod settings;

use async_trait::async_trait;
use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::Url;
use ring::hmac;
use serde_json::{Value, json};

pub use self::callbacks::read_callback;
use self::client::SinchClient;
use self::generic::{CHANNEL, app_message};
use self::hook::SinchHook;
use self::settings::SinchSettings;
use super::checkup::{ExpectedHook, Finding};
use super::retry::SendFault;
use super::{BusinessApi, Download, Hooks, Outgoing, Provider, ProviderEnvironment, ProviderKind};
use crate::config::NumberSettings;
use crate::domain::failure::Refusal;
use crate::domain::identity::Address;
use crate::domain::message::{Accepted, Content};
use crate::domain::outgoing::FileName;
use crate::outbound::{Guard, chunks_of};

pub static KIND: ProviderKind = ProviderKind {
    title: "Sinch",
    settings: settings::READER,
    hook_routes: &[hook::ROUTE],
    set_up_number,
    set_up_account: None,
};

/// The header with a callback's signature. Three more have this name with `-nonce`, `-timestamp` and `-algorithm`.
pub const SIGNATURE_HEADER: &str = "x-sinch-webhook-signature";

pub fn signature(key: &hmac::Key, body: &[u8], nonce: &str, timestamp: &str) -> String {
    let mut signing = hmac::Context::with_key(key);
    signing.update(body);
    signing.update(format!(".{nonce}.{timestamp}").as_bytes());
    BASE64_STANDARD.encode(signing.sign())
}

struct Sinch {
    client: SinchClient,
    /// Guards the links to customers' files, which come in callbacks.
    guard: Guard,
    hook_path: String,
}

fn set_up_number(
    number: &NumberSettings,
    environment: &ProviderEnvironment<'_>,
    hooks: &mut Hooks,
) -> anyhow::Result<Box<dyn Provider>> {
    let settings: &SinchSettings = number.provider_settings()?;
    let hook_path = hook::ROUTE.path_for(&number.id);
    hooks.insert(
        hook_path.clone(),
        &number.account,
        SinchHook::new(&number.id, settings),
    );

    // The operator has named the provider's host, so files may come from it even if it is private.
    let mut outbound = environment.settings.outbound.clone();
    if let Ok(url) = Url::parse(&settings.base_url)
        && let Some(host) = url.host_str()
    {
        outbound.private_hosts.push(host.into());
    }
    Ok(Box::new(Sinch {
        client: SinchClient::new(environment.http()?, settings.clone()),
        guard: Guard::new(&outbound),
        hook_path,
    }))
}

/// `what` begins the sentence.
fn not_supported(what: &str) -> SendFault {
    let details = format!("{what} not supported by this provider, Sinch.");
    SendFault::Refused(Refusal::like_meta(
        400,
        131_051,
        "Unsupported operation",
        &details,
    ))
}

fn recipient(to: Address<'_>) -> Value {
    let (Address::Phone(identity) | Address::UserId(identity)) = to;
    json!({ "identified_by": { "channel_identities": [{ "channel": CHANNEL, "identity": identity }] } })
}

impl Sinch {
    /// Returns the message with links in place of our files' ids, since Sinch takes no uploads.
    fn sendable_content(&self, message: &Outgoing<'_>) -> Result<Content, SendFault> {
        // Sinch itself cannot reach an address that the relay only listens on.
        let is_sinch_itself = self.client.settings.base_url.ends_with(".sinch.com");
        let has_our_files = message.content.our_files().next().is_some();
        if is_sinch_itself && has_our_files && !message.links.is_public {
            return Err(not_supported(
                "Without `public_url` in the settings, the relay's own files are",
            ));
        }
        let content = message
            .content
            .with_links(|file| message.links.to_file(message.account, file));
        // Both need WhatsApp's id for a message, and Sinch tells only its own.
        if content.kind == "reaction" || content.members.contains_key("context") {
            return Err(not_supported("Reactions and quotes are"));
        }
        if content
            .named_files()
            .iter()
            .any(|file| !matches!(file.source, FileName::Link(_)))
        {
            return Err(not_supported("Media ids other than the relay's are"));
        }
        Ok(content)
    }
}

#[async_trait]
impl Provider for Sinch {
    fn describe(&self) -> String {
        format!("sinch at {}", self.client.settings.base_url)
    }

    fn hook_path(&self) -> Option<String> {
        Some(self.hook_path.clone())
    }

    async fn check(&self, hook: &ExpectedHook<'_>) -> Vec<Finding> {
        checkup::check(&self.client, hook).await
    }

    async fn send(&self, message: &Outgoing<'_>) -> Result<Accepted, SendFault> {
        let content = self.sendable_content(message)?;
        let mut body = json!({
            "recipient": recipient(message.to),
            "message": app_message(&content),
            "channel_priority_order": [CHANNEL],
            // The id comes back in receipts, which settles a send whose answer was lost.
            "message_metadata": message.id,
        });
        if content.kind == "text" && content.text.contains("://") {
            let has_preview = content.part()["preview_url"] == true;
            body["channel_properties"] = json!({ "WHATSAPP_PREVIEW_URL": has_preview.to_string() });
        }
        let id = self
            .client
            .post("messages:send", body, "message_id")
            .await?;
        Ok(id.into())
    }

    async fn mark_read(
        &self,
        _message_id: &str,
        to: Option<Address<'_>>,
        is_typing: bool,
    ) -> Result<(), SendFault> {
        let to =
            to.ok_or_else(|| not_supported("A receipt without `conversationId` or `to` is"))?;
        let event = if is_typing {
            "composing_event"
        } else {
            "read_message_event"
        };
        let body = json!({ "recipient": recipient(to), "event": { event: {} } });
        self.client.post("events:send", body, "event_id").await?;
        Ok(())
    }

    /// The link comes from a callback, so it is given no credential.
    async fn download(&self, link: &str) -> Result<Download, SendFault> {
        if let Err(why) = self.guard.check(link) {
            return Err(SendFault::undownloadable(&format!("the file's link {why}")));
        }
        let response = self.guard.get(link).await;
        let response = response.map_err(|why| SendFault::Unknown {
            cause: format!("the file's link {why}"),
        })?;
        let content_type = response.headers().get("content-type");
        let mime_type = content_type
            .and_then(|value| value.to_str().ok())
            .map(Into::into);
        Ok(Download {
            mime_type,
            sha256: None,
            bytes: chunks_of(response),
        })
    }

    fn business(&self) -> Option<&dyn BusinessApi> {
        None
    }
}
