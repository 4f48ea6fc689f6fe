//! What can be asked of a number's provider, whichever it is.

use std::sync::Arc;

use serde_json::{Map, Value};

use super::registry::Number;
use super::sandbox::Sandbox;
use crate::conversations::Messages;
use crate::domain::failure::{Code, Failure};
use crate::domain::identity::Address;
use crate::domain::ids::{AccountId, MediaId, NumberId};
use crate::domain::message::Accepted;
use crate::domain::outgoing::{check_new_template, check_profile};
use crate::ingest::Ingest;
use crate::links::Links;
use crate::media::{FileRecords, Files};
use crate::providers::cloud::{Client, Located};
use crate::providers::retry::SendFault;
use crate::providers::sandbox::state::SandboxState;
use crate::providers::{Outgoing, Provider, sinch};
use crate::sending::SendRecords;

pub struct ProviderClient<'a> {
    pub number: Arc<Number>,
    pub(super) context: &'a ProviderClients,
}

enum Via<'a> {
    Cloud(&'a Client),
    Sinch(&'a sinch::Client),
    Sandbox(Sandbox<'a>),
}

/// Makes a call about the business, which Sinch keeps in other products.
macro_rules! call {
    ($carrier:ident.$method:ident($($argument:expr),*)) => {
        match $carrier.via() {
            Via::Cloud(client) => client.$method($($argument),*).await,
            Via::Sandbox(sandbox) => Box::pin(sandbox.$method($($argument),*)).await,
            Via::Sinch(_) => Err(Failure::invalid("Managing templates, the profile and health are not supported by this provider, Sinch.")),
        }
    };
}

/// For a fault on our own side, before the provider has seen anything.
pub fn not_begun(cause: impl ToString) -> SendFault {
    SendFault::Unreachable {
        cause: cause.to_string(),
    }
}

impl ProviderClient<'_> {
    fn via(&self) -> Via<'_> {
        match &self.number.provider {
            Provider::Cloud(client) => Via::Cloud(client),
            Provider::Sinch(client) => Via::Sinch(client),
            Provider::Sandbox => Via::Sandbox(Sandbox(self)),
        }
    }

    /// Where the sandbox keeps this number's state.
    pub fn sandbox_place(&self) -> (AccountId, NumberId) {
        (self.number.account.clone(), self.number.id.clone())
    }

    /// Makes one attempt.
    pub async fn send(
        &self,
        account: &AccountId,
        message: &Outgoing<'_>,
    ) -> Result<Accepted, SendFault> {
        match self.via() {
            Via::Cloud(client) => client.send(message).await,
            Via::Sandbox(sandbox) => Box::pin(sandbox.send(message)).await,
            // Sinch takes no uploads, and fetches our files from us.
            Via::Sinch(client)
                if client.is_remote()
                    && !self.context.links.is_public
                    && message.content.our_files().next().is_some() =>
            {
                Err(sinch::not_supported(
                    "Without `public_url` in the settings, the relay's own files are",
                ))
            }
            Via::Sinch(client) => {
                let content = &message
                    .content
                    .with_links(|file| self.context.links.to_file(account, file));
                Box::pin(client.send(&Outgoing {
                    content,
                    ..*message
                }))
                .await
            }
        }
    }

    /// Call it once an accepted send is recorded as such.
    pub fn after_send(&self, accepted: &Accepted) {
        if let Via::Sandbox(sandbox) = self.via() {
            sandbox.report_first_statuses(&accepted.provider_id);
        }
    }

    pub async fn mark_read(
        &self,
        (message_id, to): (&str, Option<Address<'_>>),
        is_typing: bool,
    ) -> Result<(), Failure> {
        let marked = match self.via() {
            Via::Cloud(client) => client.mark_read(message_id, is_typing).await,
            Via::Sandbox(sandbox) => sandbox.mark_read(message_id, is_typing).await,
            Via::Sinch(client) => client.mark_read(to, is_typing).await,
        };
        marked.map_err(SendFault::of_other_request)
    }

    /// Gives the provider one of our files, and notes its id for it. This may always be repeated.
    pub async fn upload(&self, account: &AccountId, id: &MediaId) -> Result<(), SendFault> {
        let stored = self
            .context
            .file_records
            .get(account, id, None)
            .await
            .map_err(not_begun)?;
        let file = stored.ok_or_else(|| not_begun("the file is gone"))?.file;
        let provider_id = match self.via() {
            Via::Sandbox(_) | Via::Sinch(_) => id.to_string(),
            Via::Cloud(client) => {
                let bytes = self.context.files.read(id, 0..file.byte_size).await;
                let bytes = bytes
                    .map_err(|error| not_begun(format!("the file cannot be read ({error})")))?;
                client
                    .upload(&file, bytes)
                    .await
                    .map_err(|fault| match fault {
                        SendFault::Unknown { cause } => {
                            not_begun(format!("while the file was uploaded, {cause}"))
                        }
                        other => other,
                    })?
            }
        };
        (self
            .context
            .file_records
            .save_upload(id.clone(), self.number.id.clone(), provider_id)
            .await)
            .map_err(not_begun)
    }

    pub async fn download(&self, provider_id: &str) -> Result<Located, SendFault> {
        match self.via() {
            Via::Cloud(client) => client.download(provider_id).await,
            Via::Sandbox(sandbox) => sandbox.download(provider_id).await,
            Via::Sinch(client) => client.download(provider_id).await,
        }
    }

    /// `filter` has the Cloud API's query parameters.
    pub async fn templates(&self, filter: &[(&str, &str)]) -> Result<Vec<Value>, Failure> {
        call!(self.templates(filter))
    }

    /// Every language of it. The provider's own filter also finds names that only contain this one.
    pub async fn templates_named(&self, name: &str) -> Result<Vec<Value>, Failure> {
        let mut found = self.templates(&[("name", name)]).await?;
        found.retain(|template| template["name"] == name);
        Ok(found)
    }

    pub async fn create_template(&self, template: &Map<String, Value>) -> Result<Value, Failure> {
        check_new_template(template)?;
        call!(self.create_template(template))
    }

    pub async fn delete_template(&self, name: &str, id: Option<&str>) -> Result<(), Failure> {
        call!(self.delete_template(name, id))
    }

    pub async fn profile(&self) -> Result<Value, Failure> {
        call!(self.profile())
    }

    pub async fn update_profile(&self, changes: Map<String, Value>) -> Result<(), Failure> {
        check_profile(&changes)?;
        call!(self.update_profile(changes))
    }

    pub async fn health(&self) -> Result<Value, Failure> {
        call!(self.health())
    }
}

/// What the providers' clients need of the relay.
pub struct ProviderClients {
    pub(super) files: Arc<Files>,
    pub(super) file_records: Arc<FileRecords>,
    pub(super) links: Arc<Links>,
    pub(super) messages: Arc<Messages>,
    pub(super) sends: Arc<SendRecords>,
    pub(super) ingest: Arc<Ingest>,
    pub(super) sandbox_state: Arc<SandboxState>,
}

impl ProviderClients {
    pub fn new(
        files: &Arc<Files>,
        file_records: &Arc<FileRecords>,
        links: &Arc<Links>,
        messages: &Arc<Messages>,
        sends: &Arc<SendRecords>,
        ingest: &Arc<Ingest>,
        sandbox_state: &Arc<SandboxState>,
    ) -> Self {
        Self {
            files: files.clone(),
            file_records: file_records.clone(),
            links: links.clone(),
            messages: messages.clone(),
            sends: sends.clone(),
            ingest: ingest.clone(),
            sandbox_state: sandbox_state.clone(),
        }
    }

    pub fn client(&self, number: Arc<Number>) -> ProviderClient<'_> {
        ProviderClient {
            number,
            context: self,
        }
    }

    /// For a number's templates, profile and health, which stay its owner's when it is shared.
    pub fn own_client(
        &self,
        account: &AccountId,
        number: Arc<Number>,
    ) -> Result<ProviderClient<'_>, Failure> {
        let message = "On a shared number, templates, the profile and health are its owner's.";
        (number.account == *account)
            .then(|| self.client(number))
            .ok_or_else(|| Failure::new(Code::Forbidden, message))
    }
}
