//! What the relay asks of a number's provider, whichever it is.

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use serde_json::{Map, Value};

use super::checkup::{ExpectedHook, Finding};
use super::retry::SendFault;
use crate::domain::calendar::Month;
use crate::domain::credential::Secret;
use crate::domain::failure::Failure;
use crate::domain::files::Attachment;
use crate::domain::identity::Address;
use crate::domain::ids::{AccountId, MessageId};
use crate::domain::message::{Accepted, Content};
use crate::domain::time::Timestamp;
use crate::domain::usage::PriceKind;
use crate::links::Links;
use crate::outbound::{Chunks, Guard};

pub const MAX_PHOTO_BYTES: usize = 5 * 1024 * 1024;

/// A message on its way to the provider. Its files have the ids that [`Provider::upload`] returned.
pub struct Outgoing<'a> {
    pub id: MessageId,
    /// The account that sends it, which on a shared number need not be the number's owner.
    pub account: &'a AccountId,
    pub to: Address<'a>,
    pub content: &'a Content,
    /// Makes links to the message's files, for a provider that fetches them from the relay.
    pub links: &'a Links,
}

/// A customer's file, ready to be read.
pub struct Download {
    pub mime_type: Option<String>,
    pub sha256: Option<[u8; 32]>,
    pub bytes: Chunks,
}

/// A provider's own figures for a month. The relay has no rates, and works out no amount itself.
pub struct Charges {
    pub currency: Option<String>,
    pub rows: Vec<ChargeRow>,
}

pub struct ChargeRow {
    /// When the row's day begins, in the business account's time zone.
    pub start: Timestamp,
    pub price: PriceKind,
    pub messages: i64,
    /// Meta withholds this from an account that is on a partner's credit line.
    pub cost: Option<f64>,
}

/// The client of one business number at its provider.
#[async_trait]
pub trait Provider: Send + Sync {
    /// Names the provider and the number's place there, for `replyline check`.
    fn describe(&self) -> String;

    /// Returns the path to which the provider must post this number's webhooks.
    fn hook_path(&self) -> Option<String>;

    /// Asks the provider whether the number is set up, for `replyline doctor`. It changes nothing.
    async fn check(&self, hook: &ExpectedHook<'_>) -> Vec<Finding>;

    /// Makes one attempt. The caller decides from the fault whether to make another.
    async fn send(&self, message: &Outgoing<'_>) -> Result<Accepted, SendFault>;

    /// Is called once an accepted send is recorded as such.
    fn after_send(&self, _accepted: &Accepted) {}

    /// Marks a customer's message as read. `to` is the customer, where the caller knows who that is.
    async fn mark_read(
        &self,
        message_id: &str,
        to: Option<Address<'_>>,
        is_typing: bool,
    ) -> Result<(), SendFault>;

    /// Gives the provider one of our files, and returns its id for the file. An upload may always be repeated.
    ///
    /// A provider that takes no uploads keeps our id, and never opens the file.
    async fn upload(
        &self,
        file: &Attachment,
        _open: BoxFuture<'_, Result<Chunks, SendFault>>,
    ) -> Result<String, SendFault> {
        Ok(file.id.to_string())
    }

    /// Starts to fetch a customer's file, by the id or the link that its webhook gave.
    async fn download(&self, id: &str) -> Result<Download, SendFault>;

    /// Blocks or unblocks a person on this number. Returns false if the provider has no such call.
    async fn set_blocked(
        &self,
        _person: Address<'_>,
        _is_blocked: bool,
    ) -> Result<bool, SendFault> {
        Ok(false)
    }

    /// Asks what the provider has charged for this number in a month. Returns `None` if it does not tell.
    async fn charges(&self, _month: Month) -> Result<Option<Charges>, Failure> {
        Ok(None)
    }

    /// Whether the provider blocks a number whose downloads fail often.
    fn limits_failed_downloads(&self) -> bool {
        false
    }

    /// Returns the provider's key for this number, if people may sign in to the inbox with it.
    fn sign_in_key(&self) -> Option<&Secret> {
        None
    }

    /// Returns `None` if the provider manages templates and the profile in another product.
    fn business(&self) -> Option<&dyn BusinessApi>;
}

/// The part of a provider that manages a number's templates, profile and health, in the Cloud API's shapes.
#[async_trait]
pub trait BusinessApi: Send + Sync {
    /// Lists every template that matches `filter`, which has the Cloud API's query parameters.
    async fn templates(&self, filter: &[(&str, &str)]) -> Result<Vec<Value>, Failure>;

    async fn create_template(&self, template: &Map<String, Value>) -> Result<Value, Failure>;

    /// Deletes every language of a template, or only the one with this id.
    async fn delete_template(&self, name: &str, id: Option<&str>) -> Result<(), Failure>;

    async fn profile(&self) -> Result<Value, Failure>;

    async fn update_profile(&self, changes: Map<String, Value>) -> Result<(), Failure>;

    /// Fetches the profile's photo. A link to it is followed only as far as `guard` allows.
    async fn photo(&self, guard: &Guard) -> Result<Option<Bytes>, Failure>;

    async fn set_photo(&self, photo: Bytes, mime_type: &str) -> Result<(), Failure>;

    /// Returns false if the provider can only replace the photo.
    async fn remove_photo(&self) -> Result<bool, Failure>;

    /// Returns an object with `health_status`, and whatever else the provider tells of the number.
    async fn health(&self) -> Result<Value, Failure>;
}
